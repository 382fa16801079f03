"""Running totals, such as a meter's register: noticing one, and reading it by its differences."""

from dataclasses import replace

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.text import count
from flexledger.metering.submission import Submission, UnitReadings

ADVICE = "give --readings running-total to read it by its differences"

_RISES_FOR_EACH_RESET = 8
_FEWEST_RISES = 2


def refuse_running_totals(found: Submission, *, is_energy: bool, is_hinted: bool) -> None:
    """A few readings may climb by chance, as some among thousands of meters will. So they count only if half do."""
    if not found.units:
        return
    edges = np.cumsum([0, *(len(own.watts) for own in found.units)])
    sizes = np.concatenate([own.watts for own in found.units])
    np.abs(sizes, out=sizes)
    rises, falls = (_count_within(moves, edges) for moves in (sizes[1:] > sizes[:-1], sizes[1:] < sizes[:-1]))
    climbs = (rises >= _FEWEST_RISES) & (falls <= np.maximum(rises // _RISES_FOR_EACH_RESET, 1))
    trust_few = bool(is_energy and 2 * climbs.sum() >= (rises + falls > 0).sum())
    for index in np.flatnonzero(climbs).tolist():
        if _is_running_total(own := found.units[index], trust_few=trust_few, is_hinted=is_hinted):
            cause = (
                f"the values of {quote(own.ref)} keep climbing from {format_instant(int(own.starts[0]))}, so they "
                f"look like a running total; if they are one, {ADVICE}. If the site truly used that much in each "
                "interval, see 'Running totals' in the manual's page on meter files"
            )
            raise Unclear([Problem(own.place, cause)])


def _count_within(moves: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each meter's moves, without the one from its last value to the next meter's first."""
    moves = np.append(moves, False)
    moves[edges[1:] - 1] = False
    return np.add.reduceat(moves, edges[:-1], dtype=np.int32)


def _is_running_total(own: UnitReadings, *, trust_few: bool, is_hinted: bool) -> bool:
    """The longer that it climbs, the less its level need dwarf its steps.

    A total that starts from nothing differs from a rising load only in lasting all day, at an uneven pace.
    """
    sizes = np.abs(own.watts)
    steps = np.diff(sizes)
    rises = steps[steps > 0]
    slips = (steps < 0) & (2 * sizes[1:] > sizes[:-1])  # A reset falls by half or more.
    if 50 * slips.sum() > len(rises):
        return False
    level = int(sizes[0]) // int(np.sort(rises)[len(rises) // 2])  # In usual steps.
    hours_rising = len(rises) * own.minutes / 60
    hours_since_first_rise = (len(steps) - int(np.argmax(steps > 0))) * own.minutes / 60
    is_varied = len(np.unique(rises)) > 2
    is_uneven = is_varied and 4 * rises.min() < 3 * rises.max()
    if hours_rising >= 4 and (level >= 30 or (is_uneven and hours_since_first_rise >= 11)):
        return True
    return trust_few and (
        level >= 500
        or (level >= 100 and len(rises) >= 4 and (is_varied or hours_since_first_rise >= 4))
        or (level >= 20 and len(rises) >= 7 and is_uneven)
        or (is_hinted and len(rises) >= 3 and (level >= 5 or is_uneven))
    )


def by_differences(found: Submission) -> Submission:
    """Each total includes its own interval, so an interval's value is that total less the one before."""
    units, lost, resets = [], 0, 0
    for own in found.units:
        sizes = np.abs(own.watts)
        steps = np.diff(sizes)
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
        # A register that drops out for a while, or is exchanged, comes back with its whole level in one step.
        highest = np.maximum.accumulate(sizes)[:-1]
        is_back = (sizes[:-1] < highest) & (highest <= sizes[1:])
        is_reset = (steps < 0) | ((2 * steps > sizes[1:]) & (is_back | (steps > 1_000 * usual)))
        is_kept = (np.diff(own.starts) == own.minutes) & ~is_reset
        lost, resets = lost + len(sizes) - int(is_kept.sum()), resets + int(is_reset.sum())
        if is_kept.any():
            units.append(replace(own, starts=own.starts[1:][is_kept], watts=np.diff(own.watts)[is_kept]))
    notes = ["it was read by its differences, so each meter's first total, and any after a gap, gave no reading"]
    if resets:
        notes.append(f"a total was reset or jumped {count(resets, 'time')}, and those intervals are gaps")
    return replace(found, units=units, gaps=found.gaps + lost, notes=[*found.notes, *notes])
