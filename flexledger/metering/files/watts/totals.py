"""Running totals, such as a meter's register: noticing one, and reading it by its differences."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.text import count
from flexledger.metering.files.columns.layout import Layout
from flexledger.metering.files.conventions import AS_A_TOTAL
from flexledger.metering.files.roles import Role
from flexledger.metering.submission import Submission, UnitReadings

_RISES_FOR_EACH_RESET = 8


class Rating(NamedTuple):
    """What a meter's registered assets can do."""

    capacity_w: int
    most_w: int
    """With the rest of their sites, and a margin."""


Ratings = Callable[[Role, list[str]], Mapping[str, Rating]]
"""For those that are known among some refs of units, of assets or of meter points."""


class Climb:
    """The shape of one meter's values, which seldom fall."""

    def __init__(self, own: UnitReadings) -> None:
        sizes = np.abs(own.watts)
        steps = np.diff(sizes)
        rises = steps[steps > 0]
        self.readings, self.rises, self.peak = own, len(rises), int(sizes.max())
        self.slips = int(((steps < 0) & (2 * sizes[1:] > sizes[:-1])).sum())  # A reset falls by half or more.
        self.step = int(np.sort(rises)[len(rises) // 2])
        self.level = int(sizes[0]) // self.step
        self.hours = len(rises) * own.minutes / 60
        self.hours_unfallen = (len(steps) - int(np.argmax(steps > 0))) * own.minutes / 60
        self.is_varied = len(np.unique(rises)) > 2
        self.is_uneven = self.is_varied and 4 * rises.min() < 3 * rises.max()
        changes = np.sign(np.diff(rises))
        turns = np.count_nonzero(np.diff(changes[changes != 0]))
        self.is_jagged = self.is_varied and turns >= max(2, len(rises) // 4)
        """A total's steps are the load, which goes up and down. A rising load gathers pace and slows, once."""

    def is_long(self) -> bool:
        """No load climbs so."""
        return self.hours >= 4 and (self.level >= 30 or (self.is_uneven and self.hours_unfallen >= 11))

    def is_high(self, layout: Layout) -> bool:
        """The fewer its rises, the more its level must dwarf them."""
        if self.rises == 1:
            return self.level >= (20 if layout.hints_at_a_total else 5_000 if layout.says_intervals else 500)
        return (
            self.level >= 500
            or (self.level >= 100 and self.rises >= 4 and (self.is_varied or self.hours_unfallen >= 4))
            or (self.level >= 20 and self.rises >= 7 and self.is_uneven)
            or (layout.hints_at_a_total and self.rises >= 3 and (self.level >= 5 or self.is_uneven))
        )

    def is_from_nothing(self, layout: Layout) -> bool:
        """Even steps look just like a ramp, so there it matters whether the times are the starts of intervals."""
        if self.is_jagged:
            return self.hours >= (6 if layout.says_intervals else 3.5)
        is_interval = layout.says_intervals or layout.conventions.stamp == "start"
        return not self.is_varied and not is_interval and self.hours >= 6

    def is_total(self, layout: Layout, rating: Rating | None) -> bool:
        """For energy that is not `is_long`."""
        if rating and self.rises >= 3 and self.step <= rating.most_w < self.peak:
            return True
        can_do_it = rating and 4 * self.peak <= 5 * rating.capacity_w
        if can_do_it and self.rises < 7 and layout.says_intervals and not layout.hints_at_a_total:
            return False
        return self.is_high(layout) or self.is_from_nothing(layout)


def refuse_running_totals(
    found: Submission, layout: Layout, *, is_energy: bool, ratings: Callable[[list[str]], Mapping[str, Rating]]
) -> None:
    climbs, are_usual = _climbs(found)
    doubted = climbs if is_energy and are_usual else []
    known = ratings([climb.readings.ref for climb in doubted]) if doubted else {}
    for climb in climbs:
        own = climb.readings
        if climb.is_long() or (doubted and climb.is_total(layout, known.get(own.ref))):
            cause = (
                f"the values of {quote(own.ref)} keep climbing from {format_instant(int(own.starts[0]))}, so they "
                f"look like a running total; if they are one, {AS_A_TOTAL}. If the site truly used that much in each "
                "interval, see 'Running totals' in the manual's page on meter files"
            )
            raise Unclear([Problem(own.place, cause)])


def _climbs(found: Submission) -> tuple[list[Climb], bool]:
    """And whether half of the meters climb, since among thousands some will by chance.

    Half will rise once, so one rise counts only if nothing in the file falls.
    """
    if not found.units:
        return [], False
    edges = np.cumsum([0, *(len(own.watts) for own in found.units)])
    sizes = np.concatenate([own.watts for own in found.units])
    np.abs(sizes, out=sizes)
    rises, falls = (_count_within(moves, edges) for moves in (sizes[1:] > sizes[:-1], sizes[1:] < sizes[:-1]))
    may_climb = (rises >= 1 + falls.any()) & (falls <= np.maximum(rises // _RISES_FOR_EACH_RESET, 1))
    climbs = (Climb(found.units[index]) for index in np.flatnonzero(may_climb).tolist())
    are_usual = bool(2 * may_climb.sum() >= (rises + falls > 0).sum())
    return [climb for climb in climbs if 50 * climb.slips <= climb.rises], are_usual


def _count_within(moves: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each meter's moves, without the one from its last value to the next meter's first."""
    moves = np.append(moves, False)
    moves[edges[1:] - 1] = False
    return np.add.reduceat(moves, edges[:-1], dtype=np.int32)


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
