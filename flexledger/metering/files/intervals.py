"""How long each reading lasts, and the half hours that shorter ones make."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.core.text import count
from flexledger.metering.submission import Mask, Submission

PARTS = (5, 10, 15)
"""Readings of these lengths are stored as the half hours that they make."""
LENGTHS = (1, *PARTS, 30)
MUST_LAST = "a reading must last 1, 5, 10, 15 or 30"

_STEPS_THAT_PROVE_A_SPACING = 3


def stored_as(minutes: int) -> int:
    return 30 if minutes in PARTS else minutes


def minutes_by_row(
    owners: Column,
    instants: Ints,
    usable: Mask,
    *,
    given: int | None,
    is_energy: bool,
    usual: int,
    assume_usual: bool,
    place: Callable[[int], str],
) -> np.ndarray:
    """Its owner's commonest step between readings. `usual` breaks a tie, and may stand in for too few readings.

    A length that is `given` settles what the steps leave open. Readings may be sparse, but energy that comes at
    another pace throughout would be spread over the wrong time.
    """
    steps = _steps(owners, instants, usable)
    found = {owner: _spacing(own, given or usual) for owner, own in steps.items()}
    if given and _may_be_sparse(set(found.values()), given, is_energy=is_energy):
        found = {owner: spacing if spacing in PARTS and given == 30 else given for owner, spacing in found.items()}
    for owner, spacing in found.items():
        is_unlike = spacing not in LENGTHS or (given and stored_as(spacing or 0) != given)
        if spacing and is_unlike and (steps[owner] == spacing).sum() >= _STEPS_THAT_PROVE_A_SPACING:
            own = usable & (owners.codes == owner)
            row = int(np.argmax(own & np.isin(instants - spacing, instants[own])))
            but = f"--minutes says {given}" if spacing in LENGTHS else MUST_LAST
            cause = f"has readings of {quote(owners.texts[owner])} {spacing:,} minutes apart, but {but}"
            raise Unclear([Problem(place(row), cause)])
        found[owner] = None if is_unlike else spacing
    shown = set(found.values()) - {None}
    fallback = shown.pop() if len(shown) == 1 else given or (usual if assume_usual else None)
    minutes = np.full(len(owners.texts), usual, dtype=np.int8)
    for owner, spacing in found.items():
        if (length := spacing or fallback) is None:
            whose = quote(owners.texts[owner])
            raise Unclear(f"has too few readings of {whose} in a row to show how long each lasts; give --minutes 1|30")
        minutes[owner] = length
    by_row: np.ndarray = minutes[owners.codes]
    return by_row


def _may_be_sparse(spacings: set[int | None], given: int, *, is_energy: bool) -> bool:
    """Whether wider steps are only gaps. Power every quarter or half hour is the mean of that time, not of a minute."""
    if given in spacings:
        return True
    return not is_energy and (given == 30 or not spacings & {*PARTS, 30})


def _steps(owners: Column, instants: Ints, usable: Mask) -> dict[int, np.ndarray]:
    keys = owners.codes.astype(np.int64)
    keys <<= 32
    keys |= instants
    keys = keys if usable.all() else keys[usable]
    if (keys[1:] < keys[:-1]).any():
        keys.sort()
    edges = np.searchsorted(keys, np.arange(len(owners.texts) + 1) << 32).tolist()
    steps = np.diff(keys).astype(np.int32)
    return {owner: steps[edges[owner] : edges[owner + 1] - 1] for owner in np.flatnonzero(np.diff(edges)).tolist()}


def _spacing(steps: np.ndarray, usual: int) -> int | None:
    if len(steps) and (steps == usual).all():
        return usual
    lengths, counts = (each.tolist() for each in np.unique(steps[steps > 0], return_counts=True))
    times = dict(zip(lengths, counts, strict=True))
    best = max(LENGTHS, key=lambda minutes: (times.get(minutes, 0), minutes == usual))
    if times and max(counts) >= _STEPS_THAT_PROVE_A_SPACING and max(counts) > 2 * times.get(best, 0):
        return int(lengths[counts.index(max(counts))])
    return best if best in times else None


def into_half_hours(found: Submission) -> Submission:
    """The mean of a half hour's parts, if it has them all. It is cut towards zero, so give it finer than watts."""
    units, incomplete = [], 0
    for own in found.units:
        if own.minutes not in PARTS:
            units.append(own)
            continue
        halves, firsts, parts = np.unique(own.starts // 30, return_index=True, return_counts=True)
        is_whole = parts == 30 // own.minutes
        sums = np.add.reduceat(own.watts, firsts)[is_whole]
        incomplete += int((~is_whole).sum())
        if len(sums):
            means = np.sign(sums) * (np.abs(sums) // (30 // own.minutes))
            units.append(replace(own, minutes=30, starts=halves[is_whole] * 30, watts=means))
    lengths = sorted({own.minutes for own in found.units} & set(PARTS))
    notes = [f"its readings of {minutes} minutes were made into half hours" for minutes in lengths]
    if incomplete:
        notes.append(f"{count(incomplete, 'half hour')} lacked some of those readings, and so had no value")
    return replace(found, units=units, gaps=found.gaps + incomplete, notes=[*found.notes, *notes])
