from collections.abc import Iterable

from flexledger.core.working_days import Holidays
from flexledger.registry.models import HolidayChange
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries.providers import parameters


def changed(region: str, changes: Iterable[HolidayChange]) -> Holidays:
    own = sorted((row.day, row.is_holiday) for row in changes if row.region == region)
    return Holidays(region, tuple(day for day, on in own if on), tuple(day for day, on in own if not on))


def holidays_in(region: str) -> Holidays:
    return changed(region, HolidayChange.objects.filter(region=region, withdrawn_at=None))


def bank_holidays(in_force: OperatorParameters | None = None) -> Holidays:
    """The operator's own, by which deadlines are counted."""
    return holidays_in((in_force or parameters()).holiday_region)
