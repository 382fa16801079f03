"""Working days: Monday to Friday, less the bank holidays of one region."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import cache
from itertools import count, islice

from flexledger.core.calendar import london_at, london_date

ENGLAND_AND_WALES, SCOTLAND, NORTHERN_IRELAND = REGIONS = ("england-and-wales", "scotland", "northern-ireland")

_SUBDIVISIONS = {ENGLAND_AND_WALES: "ENG", SCOTLAND: "SCT", NORTHERN_IRELAND: "NIR"}
_SATURDAY = 5


@cache
def _bank_holidays(region: str, year: int) -> frozenset[date]:
    import holidays  # Here, since loading it would slow the start of every command.

    return frozenset(holidays.country_holidays("GB", subdiv=_SUBDIVISIONS[region], years=year))


def is_bank_holiday(day: date, region: str) -> bool:
    return day in _bank_holidays(region, day.year)


def is_working_day(day: date, region: str) -> bool:
    return day.weekday() < _SATURDAY and not is_bank_holiday(day, region)


def _working_days_after(day: date, region: str) -> Iterator[date]:
    return (later for step in count(1) if is_working_day(later := day + timedelta(days=step), region))


def working_days_later(day: date, days: int, region: str) -> date:
    return next(islice(_working_days_after(day, region), days - 1, None))


def within_working_days(at: datetime, days: int, region: str) -> datetime:
    """The first instant that is too late: the midnight that ends the last of the days. The day of `at` is not one."""
    return london_at(working_days_later(london_date(at), days, region) + timedelta(days=1))
