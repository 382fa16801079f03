"""Regulatory years, and any run of London days as the fewest years, months and days."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Self

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, Month, date_text
from flexledger.core.errors import quote
from flexledger.core.inputs import Format

ONE_DAY = timedelta(days=1)
YEAR, MONTH, DAY = "year", "month", "day"


def year_of(day: date) -> int:
    """A regulatory year runs from April to March, and goes by the year in which it starts."""
    return day.year - (day.month < 4)


def year_name(year: int) -> str:
    return f"{year}/{(year + 1) % 100:02d}"


def parse_year(value: object) -> int:
    match = re.fullmatch(r"([0-9]{4})(?:[/-]([0-9]{2}|[0-9]{4}))?", str(value).strip())
    if match and FIRST_YEAR <= (year := int(match[1])) < LAST_YEAR and str(year + 1).endswith(match[2] or ""):
        return year
    raise ValueError(f"{quote(value)} is not a regulatory year, such as 2026/27")


RegulatoryYear = Annotated[int, Format(parse_year, year_name)]


def month_of(day: date) -> Month:
    return Month(day.year, day.month)


def first_day_of(month: Month) -> date:
    return date(month.year, month.number, 1)


def months_between(first: Month, last: Month) -> Iterator[Month]:
    """Both included."""
    while first <= last:
        yield first
        first = first.plus(1)


@dataclass(frozen=True)
class DateRange:
    """Both days are included."""

    first: date
    last: date

    @classmethod
    def of_year(cls, year: int) -> Self:
        return cls(date(year, 4, 1), date(year + 1, 3, 31))

    @classmethod
    def of_month(cls, month: Month) -> Self:
        return cls(first_day_of(month), first_day_of(month.plus(1)) - ONE_DAY)

    @classmethod
    def recent(cls, today: date) -> Self:
        """This month and the eleven before it."""
        return cls(first_day_of(month_of(today).plus(-11)), cls.of_month(month_of(today)).last)

    @property
    def whole_years(self) -> range:
        """Empty unless it is nothing but whole regulatory years."""
        first, last = year_of(self.first), year_of(self.last)
        is_whole = (self.first, self.last) == (self.of_year(first).first, self.of_year(last).last)
        return range(first, last + 1) if is_whole else range(0)

    def within(self, other: "DateRange") -> "DateRange":
        return DateRange(max(self.first, other.first), min(self.last, other.last))

    def pieces(self, *, longest: str = YEAR) -> list[tuple[str, date, date]]:
        """Runs of whole years, months or days that make it up: each one's length, first day and last day."""
        found: list[tuple[str, date, date]] = []
        day = self.first
        while day <= self.last:
            wholes = [(YEAR, self.of_year(year_of(day)))] if longest == YEAR else []
            wholes += [(MONTH, self.of_month(month_of(day)))]
            fitting = ((length, each.last) for length, each in wholes if each.first == day and each.last <= self.last)
            length, last = next(fitting, (DAY, day))
            found.append((length, found.pop()[1] if found and found[-1][0] == length else day, last))
            day = last + ONE_DAY
        return found

    def __str__(self) -> str:
        return f"{date_text(self.first)} to {date_text(self.last)}"
