"""Which bills are due to be settled again."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.db.models import Max

from flexledger.baselines.models import Profile
from flexledger.baselines.queries.changes import may_have_changed
from flexledger.core.calendar import MINUTES_PER_DAY, Month, Span
from flexledger.core.lists import chunks
from flexledger.dispatch.events import availability, instructions
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import assessed
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.metering.models import Backfill
from flexledger.rules.payments.scope import Stretch
from flexledger.settlement.cases import needed_span
from flexledger.settlement.events import oversight
from flexledger.settlement.models import Bill, BillCheck, Statement
from flexledger.settlement.queries.statements import awards_in

OPEN_CHECKED_EVERY, FINAL_CHECKED_EVERY = timedelta(hours=1), timedelta(days=1)
"""For changes that nothing below looks for, such as an operator's parameter."""
FINAL_CHECKED_MONTHS = 12

_GROUPS_AT_ONCE = 5_000

_CHANGES_THE_PAST = (
    availability.ProvingTestCancelled,
    availability.ProvingTestDecided,
    availability.UnavailabilityChanged,
    availability.UnavailabilityNotified,
    availability.UnavailabilityRecorded,
    instructions.InstructionRecorded,
    instructions.InstructionRuledUnsent,
    oversight.EstimateWithdrawn,
    oversight.ReadingsEstimated,
)


def _last_events(after: int) -> dict[int | None, int]:
    """By provider, the position of its last market event, if that is after a position."""
    return dict(
        Record.objects.in_chain(log.MARKET, after=after).order_by().values_list("provider_id").annotate(Max("position"))
    )


def _is_due(bill: Bill, check: BillCheck, now: datetime) -> bool:
    if not bill.finalised_at:
        return now - check.checked_at >= OPEN_CHECKED_EVERY
    is_recent = bill.period >= Month.containing(now).plus(-FINAL_CHECKED_MONTHS)
    return is_recent and now - check.checked_at >= FINAL_CHECKED_EVERY


def _has_readings(bill: Bill, check: BillCheck, *, is_held: bool) -> bool:
    """A week that ends in the month may begin in the one before, and a missing baseline may need any history."""
    month = bill.period
    new = Backfill.after(bill.provider_id, check.readings_position).filter(
        starts_at__lt=month.ends_at + timedelta(days=1)
    )
    return (new if is_held else new.filter(ends_at__gt=month.starts_at - timedelta(days=7))).exists()


def _has_an_event_ended(bill: Bill, check: BillCheck, now: datetime) -> bool:
    events = Instruction.objects.owned_by(bill.provider_id).filter(starts_at__lt=bill.period.ends_at)
    return events.filter(ends_at__gt=check.checked_at, ends_at__lte=now).exists()


def _has_market_changed(bill: Bill, since: int, *, is_held: bool) -> bool:
    if (is_held or not bill.finalised_at) and log.any_since(since, _CHANGES_THE_PAST, provider_id=bill.provider_id):
        return True
    groups = dict(awards_in(bill.period).filter(provider_id=bill.provider_id).values_list("id", "dispatch_group"))
    needed = needed_span(list(groups), bill.period)
    during = Span(needed.start, needed.end + MINUTES_PER_DAY)  # An event may run on into the next month.
    return may_have_changed(provider_id=bill.provider_id, since=since, during=during) or any(
        assessed.changed_since(since, group_ids=some, during=Stretch(*needed))
        for some in chunks(list(groups.values()), _GROUPS_AT_ONCE)
    )


def stale_among(bills: Sequence[Bill], now: datetime) -> set[int]:
    """The ids of those that have never been checked, are due to be, or whose inputs may have changed since."""
    checks = BillCheck.objects.in_bulk([bill.id for bill in bills])
    stale = {bill.id for bill in bills if bill.id not in checks or _is_due(bill, checks[bill.id], now)}
    if not (others := [(bill, checks[bill.id]) for bill in bills if bill.id not in stale]):
        return stale
    last_events = _last_events(after=min(check.market_position for _, check in others))
    last_profile = Profile.objects.aggregate(last=Max("id"))["last"] or 0
    held = set(Statement.objects.filter(superseded_by=None, held_awards__gt=0).values_list("provider_id", "month"))
    for bill, check in others:
        is_held, since = (bill.provider_id, bill.month) in held, check.market_position
        has_news = max(last_events.get(bill.provider_id, 0), last_profile) > since
        if (
            _has_readings(bill, check, is_held=is_held)
            or (is_held and _has_an_event_ended(bill, check, now))
            or (has_news and _has_market_changed(bill, since, is_held=is_held))
        ):
            stale.add(bill.id)
    return stale
