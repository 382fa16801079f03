"""Working days: Monday to Friday, less the bank holidays of one region."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import cache
from itertools import count, islice
from typing import NamedTuple

from flexledger.core.calendar import london_at, london_date

ENGLAND_AND_WALES, SCOTLAND, NORTHERN_IRELAND = REGIONS = ("england-and-wales", "scotland", "northern-ireland")

_SUBDIVISIONS = {ENGLAND_AND_WALES: "ENG", SCOTLAND: "SCT", NORTHERN_IRELAND: "NIR"}
_SATURDAY = 5


class Holidays(NamedTuple):
    """A region's usual bank holidays, with any that have been proclaimed or moved since. Dates are in order."""

    region: str
    added: tuple[date, ...] = ()
    cancelled: tuple[date, ...] = ()


@cache
def usual_holidays(region: str, year: int) -> frozenset[date]:
    import holidays  # Here, since loading it would slow the start of every command.

    return frozenset(holidays.country_holidays("GB", subdiv=_SUBDIVISIONS[region], years=year))


def is_bank_holiday(day: date, holidays: Holidays) -> bool:
    return day in holidays.added or (day in usual_holidays(holidays.region, day.year) and day not in holidays.cancelled)


def is_working_day(day: date, holidays: Holidays) -> bool:
    return day.weekday() < _SATURDAY and not is_bank_holiday(day, holidays)


def _working_days_after(day: date, holidays: Holidays) -> Iterator[date]:
    return (later for step in count(1) if is_working_day(later := day + timedelta(days=step), holidays))


def working_days_later(day: date, days: int, holidays: Holidays) -> date:
    return next(islice(_working_days_after(day, holidays), days - 1, None))


def within_working_days(at: datetime, days: int, holidays: Holidays) -> datetime:
    """The first instant that is too late: the midnight that ends the last of the days. The day of `at` is not one."""
    return london_at(working_days_later(london_date(at), days, holidays) + timedelta(days=1))
