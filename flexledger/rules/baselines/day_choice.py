"""Choosing the like days behind one London day's baseline, for many units at once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import date_text
from flexledger.core.series import Ints
from flexledger.core.text import count
from flexledger.rules.baselines import result
from flexledger.rules.baselines.case import HALF_HOURS_PER_DAY, BaselineCase
from flexledger.rules.baselines.day_tables import DayTable, Flags, day_table, touched_days
from flexledger.rules.baselines.days import clock_span
from flexledger.rules.baselines.result import DayLeftOut

_UNSEEN, _USED, _EVENT, _MISSING, _LOW, _HIGH = range(6)
_REASONS = {_EVENT: result.EVENT, _MISSING: result.MISSING_READINGS, _LOW: result.LOW_TOTAL, _HIGH: result.HIGH_TOTAL}


@dataclass(frozen=True, eq=False)
class Search:
    """What the calendar and the parameters decide, which is the same for every unit."""

    day: date
    kind: str
    """For messages, such as "working day"."""
    reach: str
    """Likewise, such as "60 days"."""
    candidates: tuple[date, ...]
    """Latest first."""
    ruled_out: tuple[DayLeftOut, ...]
    most: int
    least: int
    extremes: int = 0
    """How many of the highest daily totals to drop, and as many of the lowest."""

    @cached_property
    def starts(self) -> Ints:
        return np.array([clock_span(day).start for day in self.candidates], dtype=np.int64)


class Choice(NamedTuple):
    days: tuple[date, ...]
    left_out: tuple[DayLeftOut, ...]
    shortage: str
    """Why there is no baseline, if there is none."""


class Means(NamedTuple):
    """A unit's exact baseline for each half hour of the clock is its row of `sums` over its divisor."""

    sums: Ints
    divisors: Ints
    choices: list[Choice]


def like_day_means(cases: Sequence[BaselineCase], search: Search) -> Means:
    units, width = len(cases), len(search.candidates)
    sums, divisors = np.zeros((units, HALF_HOURS_PER_DAY), dtype=np.int64), np.ones(units, dtype=np.int64)
    if not width:
        return Means(sums, divisors, [choice_from(search, b"")] * units)
    has_event = touched_days([case.events for case in cases], search.starts)
    verdicts = has_event * np.uint8(_EVENT)
    reading_order = has_event.argsort(axis=1, kind="stable")
    # One spare day is enough for most units. Only the rest have their older history read.
    pending, depth = np.arange(units), search.most + 1
    while len(pending):
        rows, columns = pending[:, None], reading_order[pending, :depth]
        table = day_table([cases[unit].history for unit in pending.tolist()], search.starts[columns])
        found, is_full = _judge(table, has_event[rows, columns], search)
        is_used = found == _USED
        sums[pending] = np.einsum("ud,udh->uh", is_used.astype(np.int64), table.sums)
        divisors[pending] = np.maximum(is_used.sum(axis=1), 1) * table.readings
        verdicts[rows, columns] = found
        pending, depth = pending[~is_full & (depth < width)], depth * 2
    is_eligible = (verdicts == _USED) | (verdicts == _LOW) | (verdicts == _HIGH)
    verdicts[is_eligible.cumsum(axis=1) - is_eligible >= search.most] = _UNSEEN
    packed = verdicts.tobytes()
    return Means(sums, divisors, [choice_from(search, packed[at : at + width]) for at in range(0, len(packed), width)])


def _judge(table: DayTable, has_event: Flags, search: Search) -> tuple[NDArray[np.uint8], Flags]:
    """A verdict on each day of the table, and whether each unit has all the days that it can use."""
    verdicts = np.where(has_event, _EVENT, np.where(table.is_complete, _USED, _MISSING)).astype(np.uint8)
    is_eligible = verdicts == _USED
    so_far = is_eligible.cumsum(axis=1)
    verdicts[is_eligible & (so_far > search.most)] = _UNSEEN
    is_full = so_far[:, -1] >= search.most
    if search.extremes and is_full.any():
        _drop_extremes(verdicts, table, np.flatnonzero(is_full), search.extremes)
    return verdicts, is_full


def _drop_extremes(verdicts: NDArray[np.uint8], table: DayTable, units: NDArray[np.intp], extremes: int) -> None:
    # Earliest first, so that of two equal totals the earlier day ranks lower.
    columns = np.nonzero(verdicts[units] == _USED)[1].reshape(len(units), -1)[:, ::-1]
    rows = units[:, None]
    ranks = table.sums[rows, columns].sum(axis=2).argsort(axis=1, kind="stable")
    ranked = np.take_along_axis(columns, ranks, axis=1)
    verdicts[rows, ranked[:, :extremes]] = _LOW
    verdicts[rows, ranked[:, -extremes:]] = _HIGH


@lru_cache(maxsize=4_096)
def choice_from(search: Search, verdicts: bytes) -> Choice:
    """Cached, since units that are called together lose the same days."""
    seen = list(zip(search.candidates, verdicts.rstrip(bytes([_UNSEEN])), strict=False))
    days = tuple([day for day, verdict in reversed(seen) if verdict == _USED])
    eligible = len(days) + verdicts.count(_LOW) + verdicts.count(_HIGH)
    earliest = seen[-1][0] if eligible == search.most else date.min
    left_out = [DayLeftOut(day, _REASONS[verdict]) for day, verdict in seen if verdict != _USED]
    left_out += [item for item in search.ruled_out if item.day > earliest]
    return Choice(
        days, tuple(sorted(left_out)), _shortage(search, eligible, left_out) if eligible < search.least else ""
    )


def _shortage(search: Search, eligible: int, left_out: Sequence[DayLeftOut]) -> str:
    reasons = ", ".join(f"{times} for {reason}" for reason, times in Counter(x.reason for x in left_out).most_common())
    return (
        f"too little history for {date_text(search.day)}: the {search.reach} before it have "
        f"{count(eligible, f'eligible {search.kind}')}, of the {search.least} needed"
        + (f" (left out: {reasons})" if reasons else "")
    )
