"""London days and their half hours."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, Span, from_minute, london_at, london_date, to_minute
from flexledger.core.series import Ints, Run, Series
from flexledger.rules.baselines.case import HALF_HOUR, HALF_HOURS_PER_DAY

SATURDAY = 5


def day_of(minute: int) -> date:
    return london_date(from_minute(minute))


@lru_cache(maxsize=16_384)
def clock_span(day: date, start: int = 0, end: int = MINUTES_PER_DAY) -> Span:
    """Between two times of the London clock: by default, the whole day."""
    return Span(to_minute(london_at(day, start)), to_minute(london_at(day, end)))


def changes_clock(day: date) -> bool:
    start, end = clock_span(day)
    return end - start != MINUTES_PER_DAY


def dates(first: date, last: date) -> Iterator[date]:
    return (first + timedelta(days=offset) for offset in range((last - first).days + 1))


def days_in(span: Span) -> Iterator[tuple[date, Span]]:
    """Each day that the span touches, with the part of the span that is in it."""
    for day in dates(day_of(span.start), day_of(span.end - 1)):
        start, end = clock_span(day)
        yield day, Span(max(start, span.start), min(end, span.end))


def clock_half_hours(day: date) -> Ints:
    """Which of the clock's 48 half hours each of the day's 46, 48 or 50 is."""
    if not changes_clock(day):
        return np.arange(HALF_HOURS_PER_DAY)
    clocks = (from_minute(minute).astimezone(LONDON) for minute in range(*clock_span(day), HALF_HOUR))
    return np.array([(clock.hour * 60 + clock.minute) // HALF_HOUR for clock in clocks])


def by_clock(span: Span, profile: Callable[[date], Ints]) -> Series:
    """Lay each day's 48 values on the clock. An hour that the clock shows twice has its values twice."""
    days = [day for day, _ in days_in(span)]
    watts = np.concatenate([profile(day)[clock_half_hours(day)] for day in days])
    return Series(Run(clock_span(days[0]).start, HALF_HOUR, watts).cut(*span))
