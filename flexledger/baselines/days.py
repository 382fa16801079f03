"""Stretches of London days. A unit's baseline is calculated for each day apart."""

from datetime import date
from typing import NamedTuple, Self

from flexledger.core.calendar import Interval, Span
from flexledger.rules.baselines.days import clock_span, dates, day_of


class Days(NamedTuple):
    """Both are included."""

    first: date
    last: date

    @classmethod
    def touching(cls, interval: Interval) -> Self:
        return cls(day_of(interval.start), day_of(interval.end - 1))

    @property
    def span(self) -> Span:
        return Span(clock_span(self.first).start, clock_span(self.last).end)

    def each(self) -> list[date]:
        return list(dates(self.first, self.last))
