"""Choosing the like days behind one London day's baseline."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import Span, date_text
from flexledger.core.series import GAP, Ints
from flexledger.core.text import count
from flexledger.rules.baselines.case import HALF_HOUR, BaselineCase
from flexledger.rules.baselines.days import clock_span
from flexledger.rules.baselines.result import (
    EVENT,
    HIGH_TOTAL,
    LOW_TOTAL,
    MISSING_READINGS,
    DayLeftOut,
    TooLittleHistory,
)


class Search(NamedTuple):
    """What the calendar and the parameters decide, which is the same for every unit."""

    day: date
    kind: str
    """For messages, such as "working day"."""
    reach: str
    """Likewise, such as "60 days"."""
    candidates: tuple[date, ...]
    """Latest first. The clock changes on none of them."""
    ruled_out: tuple[DayLeftOut, ...]
    most: int
    least: int
    extremes: int = 0
    """How many of the highest daily totals to drop, and as many of the lowest."""


class LikeDayMean(NamedTuple):
    """The exact baseline for each half hour of the clock is its sum over the divisor."""

    sums: Ints
    divisor: int
    days: list[date]
    left_out: list[DayLeftOut]


def like_day_mean(case: BaselineCase, search: Search) -> LikeDayMean:
    eligible, left_out = _eligible_days(case, search)
    if len(eligible) < search.least:
        raise _shortage(search, len(eligible), left_out)
    days = list(eligible)
    if drop := search.extremes:
        # Of two equal totals, the earlier day ranks lower.
        days.sort(key=lambda day: (int(eligible[day].sum()), day))
        left_out += [DayLeftOut(day, LOW_TOTAL) for day in days[:drop]]
        left_out += [DayLeftOut(day, HIGH_TOTAL) for day in days[-drop:]]
        days = days[drop:-drop]
    sums = np.sum([eligible[day] for day in days], axis=0).reshape(-1, HALF_HOUR).sum(axis=1)
    return LikeDayMean(sums, HALF_HOUR * len(days), days, left_out)


def has_event(case: BaselineCase, span: Span) -> bool:
    return any(start < span.end and span.start < end for start, end in case.events)


def _eligible_days(case: BaselineCase, search: Search) -> tuple[dict[date, Ints], list[DayLeftOut]]:
    """The latest ones, each with its watts by the minute, and the days that were passed over to reach them."""
    eligible, left_out = {}, []
    for day in search.candidates:
        if has_event(case, span := clock_span(day)):
            left_out.append(DayLeftOut(day, EVENT))
        elif (watts := case.history.by_minute(*span)).min() == GAP:
            left_out.append(DayLeftOut(day, MISSING_READINGS))
        else:
            eligible[day] = watts
            if len(eligible) == search.most:
                return eligible, [*left_out, *(item for item in search.ruled_out if item.day > day)]
    return eligible, [*left_out, *search.ruled_out]


def _shortage(search: Search, eligible: int, left_out: Sequence[DayLeftOut]) -> TooLittleHistory:
    reasons = ", ".join(f"{times} for {reason}" for reason, times in Counter(x.reason for x in left_out).most_common())
    return TooLittleHistory(
        f"too little history for {date_text(search.day)}: the {search.reach} before it have "
        f"{count(eligible, f'eligible {search.kind}')}, of the {search.least} needed"
        + (f" (left out: {reasons})" if reasons else "")
    )
