"""The market's deadlines, on the London clock. Each is the first instant that is too late."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self

from flexledger.core.calendar import Month, Span, date_text, london_at, london_date, parse_date, to_minute
from flexledger.core.errors import Problem, quote

MONDAY, TUESDAY = 0, 1


def standstill_ends_at(awarded_at: datetime, *, days: int) -> datetime:
    """Whole calendar days, not counting the day of the award."""
    return london_at(london_date(awarded_at) + timedelta(days=days + 1)) if days else awarded_at


@dataclass(frozen=True, order=True)
class Week:
    """An operational week, Monday to Sunday."""

    monday: date

    @classmethod
    def containing(cls, day: date) -> Self:
        return cls(day - timedelta(days=day.weekday()))

    @classmethod
    def parse(cls, value: object) -> Self:
        week = cls(parse_date(value))
        for problem in week.problems():
            raise ValueError(problem.cause)
        return week

    def problems(self) -> Iterator[Problem]:
        if self.monday.weekday() != MONDAY:
            yield Problem("", f"{quote(self)} is not a Monday")

    def plus(self, weeks: int) -> "Week":
        return Week(self.monday + timedelta(weeks=weeks))

    @property
    def starts_at(self) -> datetime:
        return london_at(self.monday)

    @property
    def ends_at(self) -> datetime:
        return self.plus(1).starts_at

    @property
    def span(self) -> Span:
        return Span(to_minute(self.starts_at), to_minute(self.ends_at))

    @property
    def cut_off_at(self) -> datetime:
        """Midnight at the end of the Wednesday before."""
        return london_at(self.monday - timedelta(days=4))

    def accept_by(self, *, hour: int) -> datetime:
        """On the Thursday before."""
        return london_at(self.monday - timedelta(days=4), hour * 60)

    @property
    def name(self) -> str:
        return f"the week of {date_text(self.monday)}"

    def __str__(self) -> str:
        return self.monday.isoformat()


@dataclass(frozen=True)
class UpdateCycle:
    """When changes to the assets and units of an award are asked for, decided and made."""

    submit_by: datetime
    decide_by: datetime
    effective_at: datetime

    @classmethod
    def of(cls, month: Month) -> Self:
        first_of_next = london_date(month.ends_at)
        last_tuesday = first_of_next - timedelta(days=(first_of_next.weekday() - TUESDAY - 1) % 7 + 1)
        first_monday = first_of_next + timedelta(days=-first_of_next.weekday() % 7)
        decide_by = last_tuesday + timedelta(days=1)
        return cls(london_at(decide_by - timedelta(weeks=1)), london_at(decide_by), london_at(first_monday))

    @classmethod
    def taking(cls, *, submitted_at: datetime, decided_at: datetime) -> Self:
        """The first cycle that a change is in time for. One that misses either deadline waits for the next."""
        month = Month.containing(decided_at)
        while (cycle := cls.of(month)).submit_by <= submitted_at or cycle.decide_by <= decided_at:
            month = month.plus(1)
        return cycle


def next_midnight(now: datetime) -> datetime:
    return london_at(london_date(now) + timedelta(days=1))


def takes_effect_at(*, submitted_at: datetime, decided_at: datetime, last_award_ends_at: datetime | None) -> datetime:
    """For a change that follows the update cycle. The cycle protects awards, so nothing waits beyond the last."""
    if last_award_ends_at is None:
        return decided_at
    return min(UpdateCycle.taking(submitted_at=submitted_at, decided_at=decided_at).effective_at, last_award_ends_at)
