"""Many units' histories as one table of units, days and half hours."""

from collections.abc import Iterable, Sequence
from itertools import chain
from operator import getitem
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.rules.baselines.case import HALF_HOUR, HALF_HOURS_PER_DAY

Flags = NDArray[np.bool_]

_NO_READINGS = np.full(HALF_HOURS_PER_DAY, GAP, dtype=np.int64)
_NO_RUNS = [Run(0, HALF_HOUR, _NO_READINGS)]


class DayTable(NamedTuple):
    sums: Ints
    """For each unit, day and half hour. They mean nothing for a day that is not complete."""
    readings: Ints
    """For each unit, how many values make each sum: 1 if its history is half-hourly, and otherwise 30."""
    is_complete: Flags
    """For each unit and day."""


def day_table(histories: Sequence[Series], starts: Ints) -> DayTable:
    """The 24 hours from each of a unit's starts, which are one row of `starts` and lie on half hours."""
    # Readings are stored by the UTC day. Copying those whole is faster than cutting London's days out of them.
    firsts, lasts = starts // MINUTES_PER_DAY, (starts + MINUTES_PER_DAY - 1) // MINUTES_PER_DAY
    origin, units = firsts.min(), np.arange(len(histories))[:, None]
    is_needed = np.zeros((len(histories), lasts.max() - origin + 1), dtype=bool)
    is_needed[units, firsts - origin] = is_needed[units, lasts - origin] = True
    owners, days = np.nonzero(is_needed)
    pieces, finer = _utc_days(histories, owners, (days + origin) * MINUTES_PER_DAY)
    places = is_needed.cumsum().reshape(is_needed.shape)[units, firsts - origin] - 1
    offsets = places * HALF_HOURS_PER_DAY + starts % MINUTES_PER_DAY // HALF_HOUR
    sums = sliding_window_view(_joined(pieces), HALF_HOURS_PER_DAY)[offsets]
    table = DayTable(sums, np.ones(len(histories), dtype=np.int64), sums.min(axis=2) != GAP)
    for unit in finer:
        minutes = np.array([histories[unit].by_minute(at, at + MINUTES_PER_DAY) for at in starts[unit].tolist()])
        table.sums[unit] = np.einsum("dhm->dh", minutes.reshape(-1, HALF_HOURS_PER_DAY, HALF_HOUR))
        table.readings[unit], table.is_complete[unit] = HALF_HOUR, minutes.min(axis=1) != GAP
    return table


def _joined(pieces: list[Ints]) -> Ints:
    try:
        # Twice as fast as `concatenate` for thousands of small arrays, but only for those with no stride.
        return np.frombuffer(b"".join(pieces), dtype=np.int64)  # type: ignore[arg-type]
    except TypeError:
        return np.concatenate(pieces)


def _utc_days(histories: Sequence[Series], owners: Ints, starts: Ints) -> tuple[list[Ints], set[int]]:
    """The 48 values from each start in its owner's history, and the owners whose histories are not of half hours."""
    # Counting finds the right run where there is one for each day, as stored, or one in all. Passes of `map` over
    # every unit's runs take less than half the time of one Python loop.
    runs = [history.runs or _NO_RUNS for history in histories]
    origins, counts = _column(own[0].start for own in runs), _column(map(len, runs))
    indices = (starts // MINUTES_PER_DAY - origins[owners] // MINUTES_PER_DAY).clip(0, counts[owners] - 1)
    guesses: list[Run] = list(map(getitem, map(runs.__getitem__, owners.tolist()), indices.tolist()))
    pieces = [run.watts for run in guesses]
    skips, skews = np.divmod(starts - _column([run.start for run in guesses]), HALF_HOUR)
    lengths, steps = _column(map(len, pieces)), _column([run.minutes for run in guesses])
    is_right = (steps == HALF_HOUR) & (skews == 0) & (skips >= 0) & (skips + HALF_HOURS_PER_DAY <= lengths)
    longer = np.flatnonzero(is_right & (lengths > HALF_HOURS_PER_DAY))
    for place, skip in zip(longer.tolist(), skips[longer].tolist(), strict=True):
        pieces[place] = pieces[place][skip : skip + HALF_HOURS_PER_DAY]
    finer, wrong = set(), np.flatnonzero(~is_right)
    for place, owner, start in zip(wrong.tolist(), owners[wrong].tolist(), starts[wrong].tolist(), strict=True):
        watts = None if owner in finer else _utc_day(histories[owner], start)
        pieces[place] = _NO_READINGS if watts is None else watts
        if watts is None:
            finer.add(owner)
    return pieces, finer


def _column(values: Iterable[int]) -> Ints:
    return np.fromiter(values, dtype=np.int64)


def _utc_day(history: Series, start: int) -> Ints | None:
    end = start + MINUTES_PER_DAY
    runs = history.runs_touching(start, end)
    if not runs:
        return _NO_READINGS
    if (runs[0].start, runs[0].minutes, runs[0].end) == (start, HALF_HOUR, end):
        return runs[0].watts
    if any(run.minutes % HALF_HOUR or run.start % HALF_HOUR for run in runs):
        return None
    return history.by_minute(start, end)[::HALF_HOUR].copy()


def touched_days(events: Sequence[Sequence[tuple[int, int]]], starts: Ints) -> Flags:
    """For each unit, whether one of its events touches the 24 hours from each start. The starts come latest first."""
    edges = _column(chain.from_iterable(chain.from_iterable(events))).reshape(-1, 2)
    width = len(starts) + 1
    rows = np.arange(len(events)).repeat(list(map(len, events))) * width
    first = rows + np.searchsorted(-starts, -edges[:, 1], side="right")
    beyond = rows + np.searchsorted(-starts, MINUTES_PER_DAY - edges[:, 0], side="left")
    changes = np.bincount(first, minlength=len(events) * width) - np.bincount(beyond, minlength=len(events) * width)
    return changes.cumsum().reshape(-1, width)[:, :-1] > 0
