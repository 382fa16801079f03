"""Putting the demo's steps in order, for a new home or for the time since it was last used."""

from datetime import date, datetime, timedelta

from django.db.models import Max

from flexledger.core.calendar import Month, london_at, london_date
from flexledger.core.errors import Refusal
from flexledger.demo import auctioning, billing, cast, contracts, control, curtailing, meters, onboarding, trading
from flexledger.demo.logins import BY
from flexledger.demo.script import Script
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import seal_heads
from flexledger.insight.operations.summarising import summarise
from flexledger.registry.models import AccountRequest, Provider
from flexledger.settlement.models import Statement
from flexledger.trades.models import Opportunity

_DAY = timedelta(days=1)


class NotADemoDatabase(Refusal):
    code = "not-a-demo-database"


def _ends_at() -> datetime | None:
    """When the visitor's zone runs out of contracts. It goes by the trades, because a visitor may end their awards."""
    traded = Opportunity.objects.filter(zone__ref="HARBOUR", stage="awarded")
    ends_at: datetime | None = traded.aggregate(last=Max("ends_at"))["last"]
    return ends_at


def is_living(*, now: datetime) -> bool:
    ends_at = _ends_at()
    return ends_at is not None and now + 21 * _DAY < ends_at


def _refuse_if_real() -> None:
    others = Provider.objects.exclude(ref__in=cast.PROVIDERS)
    if _ends_at():  # A visitor may have approved an account.
        others = others.exclude(id__in=AccountRequest.objects.exclude(approved_as=None).values("approved_as"))
    if others.exists():
        raise NotADemoDatabase(
            "this database holds other providers, and the demo could never be taken out of its log; "
            "unset DATABASE_URL, and unset FLEXLEDGER_HOME or point it at an empty folder"
        )


def _write_routine(script: Script, *, first_date: date) -> None:
    # A unit needs readings from the last week to trade, and a month needs all of its own to close.
    everyone = {"only": cast.SITES} if script.is_first else {}
    silent_at = script.days_ago(2, 4)
    for day in script.days():
        is_recent = day > script.today - 21 * _DAY and (script.today - day).days % 6 == 2
        if day >= first_date and (day.day == 1 or is_recent):
            at = london_at(day, 30)
            script.at(at, meters.send, **everyone if at < silent_at else {})
    script.at(silent_at, meters.send, **everyone)
    trading.write_weeks(script)
    trading.write_today(script)
    auctioning.write(script)
    control.write_days(script)
    control.write_today(script)
    curtailing.write(script, first_date=first_date)
    billing.write(script, first_date=first_date)
    for step in (auctioning.advance, trading.advance, control.advance, meters.send):
        script.near(script.now, step)
    billing.write_today(script)
    script.near(script.now, seal_heads, by=BY)


def _from_the_start(now: datetime) -> Script:
    """Far enough back for two months to have been invoiced, which happens on the 15th of the next."""
    month = Month.containing(now)
    starts_at = month.plus(-2).starts_at if now >= month.at(day=15, hour=6) else month.plus(-3).at(day=22)
    days = london_date(starts_at), london_date(month.plus(10).starts_at) - _DAY
    script = Script(since=london_at(days[0] - 35 * _DAY), now=now, is_first=True)
    onboarding.write(script)
    script.at(london_at(days[0] - 15 * _DAY), meters.send, only=cast.SITES)
    trading.write_year(script, days=days)
    script.at(london_at(days[0] - 5 * _DAY, 11 * 60), contracts.load, days=days, held_month=month.plus(-1))
    script.at(starts_at, curtailing.set_up)
    script.at(starts_at, billing.set_up, days=days)
    _write_routine(script, first_date=days[0])
    return script


def _since_last_used(now: datetime) -> Script:
    script = Script(since=min(Record.objects.latest("recorded_at").recorded_at, now), now=now, is_first=False)
    script.near(script.since, meters.send)
    _write_routine(script, first_date=london_date(script.since))
    return script


def play(*, now: datetime) -> Month:
    """Make the market, or bring it up to `now`, and give the latest month that has statements."""
    # One transaction, so that a run that is interrupted leaves nothing, and a second at once waits its turn.
    with log.locked(log.MARKET):
        _refuse_if_real()
        if not Provider.objects.exists():
            _from_the_start(now).play()
        elif is_living(now=now):
            _since_last_used(now).play()
    summarise(now=now)
    return Month.parse(Statement.objects.latest("month").month)
