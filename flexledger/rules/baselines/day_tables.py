"""Many units' histories as one table of units, days and half hours."""

from collections.abc import Sequence
from datetime import date
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import Span
from flexledger.core.series import GAP, Ints, Series
from flexledger.rules.baselines.case import HALF_HOUR, HALF_HOURS_PER_DAY
from flexledger.rules.baselines.days import clock_span

Flags = NDArray[np.bool_]


class DayTable(NamedTuple):
    sums: Ints
    """For each unit, day and half hour. They mean nothing for a day that is not complete."""
    readings: Ints
    """For each unit, how many values make each sum: 1 if its history is half-hourly, and otherwise 30."""
    is_complete: Flags
    """For each unit and day."""


def day_table(histories: Sequence[Series], days: Sequence[date]) -> DayTable:
    """The days come latest first, and none of them changes the clock."""
    starts = [clock_span(day).start for day in days]
    start, end = starts[-1], clock_span(days[0]).end
    gaps = np.full((end - start) // HALF_HOUR, GAP, dtype=np.int64)
    pieces: list[Ints] = []
    finer = []
    for unit, history in enumerate(histories):
        before = len(pieces)
        if not _add_half_hours(pieces, history, start, end, gaps):
            pieces[before:] = [gaps]
            finer.append(unit)
    grid = np.concatenate(pieces).reshape(len(histories), -1)
    every_day = np.lib.stride_tricks.sliding_window_view(grid, HALF_HOURS_PER_DAY, axis=1)
    sums = every_day[:, (np.array(starts) - start) // HALF_HOUR]
    table = DayTable(sums, np.ones(len(histories), dtype=np.int64), sums.min(axis=2) != GAP)
    for unit in finer:
        minutes = np.concatenate([histories[unit].by_minute(*clock_span(day)) for day in days]).reshape(len(days), -1)
        table.sums[unit] = np.einsum("dhm->dh", minutes.reshape(len(days), HALF_HOURS_PER_DAY, HALF_HOUR))
        table.readings[unit], table.is_complete[unit] = HALF_HOUR, minutes.min(axis=1) != GAP
    return table


def _add_half_hours(pieces: list[Ints], history: Series, start: int, end: int, gaps: Ints) -> bool:
    """Add arrays that together have one value for each half hour, unless the history is not of clock half hours."""
    runs = history.runs_touching(start, end)
    if not runs:
        pieces.append(gaps)
        return True
    first, at = len(pieces), min(runs[0].start, start)
    if at % HALF_HOUR:
        return False
    early = (start - at) // HALF_HOUR
    for run in runs:
        if run.minutes != HALF_HOUR:
            return False
        if run.start != at:
            if run.start % HALF_HOUR:
                return False
            pieces.append(gaps[: (run.start - at) // HALF_HOUR])
        pieces.append(run.watts)
        at = run.end
    if at < end:
        pieces.append(gaps[: (end - at) // HALF_HOUR])
    elif at > end:
        pieces[-1] = pieces[-1][: (end - at) // HALF_HOUR]
    if early:
        pieces[first] = pieces[first][early:]
    return True


def touched_days(events: Sequence[Sequence[Span]], days: Sequence[date]) -> Flags:
    """For each unit and day, whether one of the unit's events touches it."""
    touched = np.zeros((len(events), len(days)), dtype=bool)
    edges = np.fromiter(chain.from_iterable(chain.from_iterable(events)), dtype=np.int64).reshape(-1, 2)
    spans = np.array([clock_span(day) for day in days])
    rows, columns = np.nonzero((edges[:, :1] < spans[:, 1]) & (edges[:, 1:] > spans[:, 0]))
    touched[np.arange(len(events)).repeat([len(own) for own in events])[rows], columns] = True
    return touched
