from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from flexledger.core.calendar import MINUTES_PER_DAY, london_at, to_minute
from flexledger.core.errors import Problem
from flexledger.core.inputs import Input
from flexledger.core.money import format_price
from flexledger.core.power import format_kv, format_kw, format_mw
from flexledger.insight.periods import year_of
from flexledger.registry.models import Zone
from flexledger.rules.payments.scope import Stretch

FILE_TYPES = ("csv", "xlsx")
MOST_DAYS = 3_660

Row = dict[str, object]
"""By column. One that is left out is blank."""

NETWORK = {
    "Licence area": "The zone's licence area.",
    "Grid supply point": "The zone's grid supply point.",
    "Constraint trigger": "What makes flexibility necessary in the zone.",
    "Zone": "The zone's name.",
    "Zone reference": "The zone's ref.",
}


class Dates(Input):
    """London days, both included."""

    first: date
    last: date

    def problems(self) -> Iterator[Problem]:
        if self.last < self.first:
            yield Problem("last", "is before the first day")
        elif (self.last - self.first).days >= MOST_DAYS:
            yield Problem("last", f"a return covers at most {MOST_DAYS:,} days")

    @property
    def stretch(self) -> Stretch:
        return Stretch(to_minute(london_at(self.first)), to_minute(london_at(self.last, MINUTES_PER_DAY)))


def year_so_far(today: date) -> Dates:
    return Dates(first=date(year_of(today), 4, 1), last=today)


def next_week(today: date) -> Dates:
    monday = today + timedelta(days=7 - today.weekday())
    return Dates(first=monday, last=monday + timedelta(days=6))


@dataclass(frozen=True, kw_only=True)
class Return:
    name: str
    title: str
    about: str
    permission: str
    columns: Mapping[str, str]
    """Each with its meaning, which the page shows."""
    read: Callable[[Dates, datetime], Iterator[Row]]
    """A little at a time, so that neither a preview nor a national year holds much in memory."""
    sources: Callable[[Dates], list[tuple[QuerySet[Any], int]]]
    """The records behind it, each with about how many rows' work it is."""
    usual_dates: Callable[[date], Dates] = year_so_far

    @property
    def header(self) -> list[str]:
        return list(self.columns)

    def rows(self, dates: Dates, *, now: datetime) -> Iterator[list[object]]:
        return ([row.get(name) for name in self.columns] for row in self.read(dates, now))

    def filename(self, dates: Dates, file_type: str) -> str:
        return f"{self.name}-{dates.first}-to-{dates.last}.{file_type}"


def network_columns(zone: Zone) -> Row:
    cells = (zone.licence_area, zone.grid_supply_point, zone.constraint_trigger, zone.name, zone.ref)
    return dict(zip(NETWORK, cells, strict=True))


def _as_number(written: Callable[[int], str]) -> Callable[[int | None], Decimal | None]:
    return lambda value: None if value is None else Decimal(written(value))


kw, mw, kv, pounds = map(_as_number, (format_kw, format_mw, format_kv, format_price))
