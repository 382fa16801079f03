"""Adding a bank holiday that is proclaimed at short notice, or cancelling one that is moved."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Annotated

from flexledger.core.calendar import date_text, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken
from flexledger.core.inputs import checked
from flexledger.core.values import Reason, choice
from flexledger.core.working_days import REGIONS, Holidays, is_bank_holiday, is_working_day
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import HolidayChanged, HolidayChangeWithdrawn
from flexledger.registry.models import HolidayChange
from flexledger.registry.parameter_labels import region_name

Region = Annotated[str, choice(REGIONS, "region")]

EARLIEST = timedelta(days=366)
"""Every baseline since the day is checked again."""
_USUAL_FURTHEST = timedelta(days=2 * 366)


def _doubts(region: str, day: date, today: date) -> Iterator[Problem]:
    if day <= today:
        cause = f"baselines since {date_text(day)} will be recalculated, which may change statements"
        yield Problem("day", cause, "date-past")
    if day - today > _USUAL_FURTHEST:
        yield Problem("day", f"{date_text(day)} is over two years from today", "date-far")
    if region != (own := queries.parameters().holiday_region):
        cause = f"the operator follows the bank holidays of {region_name(own)}, and not {region_name(region)}"
        yield Problem("region", cause, "holiday-region")


def _refuse_if_long_ago(day: date, today: date) -> None:
    if today - day > EARLIEST:
        raise broken("date-past", f"{date_text(day)} is over a year ago", "day")


@checked
def change_holiday(
    *,
    region: Region,
    day: date,
    is_holiday: bool,
    reason: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    """A holiday that is moved is two changes: one cancels it, and one adds its new day."""
    today, usual, named = london_date(now), Holidays(region), f"{day:%A} {date_text(day)}"
    _refuse_if_long_ago(day, today)
    is_usual, is_working = is_bank_holiday(day, usual), is_working_day(day, usual)
    with log.locked(log.MARKET):
        if HolidayChange.objects.filter(region=region, day=day, withdrawn_at=None).exists():
            raise broken("holiday-changed", f"{named} has been changed already; withdraw that change to undo it", "day")
        if is_holiday and not is_working:
            raise broken("holiday-day", f"{named} is already not a working day in {region_name(region)}", "day")
        if not is_holiday and not is_usual:
            raise broken("holiday-day", f"{named} is not a bank holiday in {region_name(region)}", "day")
        confirmed.require(_doubts(region, day, today))
        log.append([HolidayChanged(region=region, day=day, is_holiday=is_holiday, reason=reason)], by=by, at=now)


@checked
def withdraw_holiday_change(
    *, change: HolidayChange, reason: Reason, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    today = london_date(now)
    _refuse_if_long_ago(change.day, today)
    with log.locked(log.MARKET):
        if HolidayChange.objects.get(id=change.id).withdrawn_at:
            raise broken("holiday-withdrawn", "this change has been withdrawn already")
        confirmed.require(doubt for doubt in _doubts(change.region, change.day, today) if doubt.rule == "date-past")
        event = HolidayChangeWithdrawn(change_id=change.id, region=change.region, day=change.day, reason=reason)
        log.append([event], by=by, at=now)
