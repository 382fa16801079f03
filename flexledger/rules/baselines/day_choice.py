"""Choosing the like days behind one London day's baseline, for many units at once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import date_text
from flexledger.core.series import Ints
from flexledger.core.text import count
from flexledger.rules.baselines import result
from flexledger.rules.baselines.case import HALF_HOURS_PER_DAY, BaselineCase
from flexledger.rules.baselines.day_tables import DayTable, day_table, touched_days
from flexledger.rules.baselines.result import DayLeftOut

_UNSEEN, _USED, _EVENT, _MISSING, _LOW, _HIGH = range(6)
_REASONS = {_EVENT: result.EVENT, _MISSING: result.MISSING_READINGS, _LOW: result.LOW_TOTAL, _HIGH: result.HIGH_TOTAL}

_SPARE_DAYS = 4
"""Few units lose more days than this, and only those need their older history read."""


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
    sums = np.zeros((len(cases), HALF_HOURS_PER_DAY), dtype=np.int64)
    divisors = np.ones(len(cases), dtype=np.int64)
    verdicts = np.full((len(cases), len(search.candidates)), _UNSEEN, dtype=np.uint8)
    pending, depth = np.arange(len(cases)), search.most + _SPARE_DAYS
    while len(pending) and (days := search.candidates[:depth]):
        own = [cases[unit] for unit in pending.tolist()]
        table = day_table([case.history for case in own], days)
        found = _judge(table, touched_days([case.events for case in own], days), search.most)
        is_full = (found == _USED).sum(axis=1) == search.most
        if search.extremes and is_full.any():
            _drop_extremes(found, table, np.flatnonzero(is_full), search.extremes)
        is_used = found == _USED
        sums[pending] = np.einsum("ud,udh->uh", is_used.astype(np.int64), table.sums)
        divisors[pending] = np.maximum(is_used.sum(axis=1), 1) * table.readings
        verdicts[pending, : len(days)] = found
        if len(days) == len(search.candidates):
            break
        pending, depth = pending[~is_full], depth * 2
    packed, width = verdicts.tobytes(), len(search.candidates)
    return Means(sums, divisors, [_choice(search, packed[u * width : (u + 1) * width]) for u in range(len(cases))])


def _judge(table: DayTable, has_event: NDArray[np.bool_], most: int) -> NDArray[np.uint8]:
    verdicts = np.where(has_event, _EVENT, np.where(table.is_complete, _USED, _MISSING)).astype(np.uint8)
    is_eligible = verdicts == _USED
    verdicts[is_eligible.cumsum(axis=1) - is_eligible >= most] = _UNSEEN
    return verdicts


def _drop_extremes(verdicts: NDArray[np.uint8], table: DayTable, units: NDArray[np.intp], extremes: int) -> None:
    # Earliest first, so that of two equal totals the earlier day ranks lower.
    columns = np.nonzero(verdicts[units] == _USED)[1].reshape(len(units), -1)[:, ::-1]
    rows = units[:, None]
    ranks = table.sums[rows, columns].sum(axis=2).argsort(axis=1, kind="stable")
    ranked = np.take_along_axis(columns, ranks, axis=1)
    verdicts[rows, ranked[:, :extremes]] = _LOW
    verdicts[rows, ranked[:, -extremes:]] = _HIGH


@lru_cache(maxsize=4_096)
def _choice(search: Search, verdicts: bytes) -> Choice:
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
