"""The billing cycle, as beat runs it. Everything is decided from what is stored, so it catches up after downtime."""

from contextlib import suppress
from datetime import datetime, timedelta

from django.db.models import Min

from flexledger.core.calendar import Month
from flexledger.core.errors import RuleBroken
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.values import CalendarMonth
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.rules import billing
from flexledger.settlement.models import Adjustment, Bill, BillCheck, Invoice, Query
from flexledger.settlement.operations import bills, invoices
from flexledger.settlement.operations.awards import settle_awards
from flexledger.settlement.operations.close import AWARDS_PER_JOB, CATCH_UP_MONTHS
from flexledger.settlement.operations.statements import issue_statements
from flexledger.settlement.queries.bills import blockers, find_bill
from flexledger.settlement.queries.staleness import stale_among
from flexledger.settlement.queries.statements import awards_in, is_closed, statement_of

ADVANCE = "billing.advance"
BY = Actor.system("billing")


def _can_finalise(bill: Bill, now: datetime) -> bool:
    if bill.finalised_at or now < bill.final_due_at or blockers(bill, now=now):
        return False
    statement = statement_of(provider_id=bill.provider_id, month=bill.period)
    return bill.mode == billing.SELF_BILLING or not statement.total_pence


@checked
def refresh(*, bill: Bill, by: Actor, now: datetime) -> None:
    """Settle the provider's month again, and reissue its statement if that has changed."""
    market_position, readings_position = log.heads(log.MARKET, bill.provider_id)
    awards = awards_in(bill.period).filter(provider_id=bill.provider_id).order_by("id")
    for some in chunks(list(awards.values_list("id", flat=True)), AWARDS_PER_JOB):
        settle_awards(provider_id=bill.provider_id, award_ids=some, month=bill.period, by=by, now=now)
    issue_statements(provider_ids=[bill.provider_id], month=bill.period, by=by, now=now)
    seen = {"checked_at": now, "market_position": market_position, "readings_position": readings_position}
    BillCheck.objects.bulk_create(
        [BillCheck(id=bill.id, **seen)], update_conflicts=True, update_fields=list(seen), unique_fields=["id"]
    )


def advance_bill(*, bill_id: int, by: Actor, now: datetime) -> None:
    refresh(bill=Bill.objects.get(id=bill_id), by=by, now=now)
    if _can_finalise(bill := Bill.objects.get(id=bill_id), now):
        with suppress(RuleBroken, invoices.StatementMoved):  # Something came first, and the next tick will see it.
            invoices.finalise(bill=bill, by=by, now=now)


@checked
def take_own_invoice(
    *, provider_id: int, month: CalendarMonth | None, own: invoices.OwnInvoice, by: Actor, now: datetime
) -> Invoice:
    """Against the month as it now stands, so that nothing sent just before it is missed."""
    bill = find_bill(provider_id=provider_id, month=month) if month else None
    if bill and not bill.finalised_at and stale_among([bill], now):
        refresh(bill=bill, by=BY, now=now)
    return invoices.record_own_invoice(provider_id=provider_id, month=month, own=own, by=by, now=now)


def _defer_unresolved(by: Actor, now: datetime) -> None:
    """A query that outlasts its own days, and its bill's, sends the bill to the next cycle."""
    days = registry.parameters().query_days
    overdue = Query.objects.filter(state=Query.State.OPEN, raised_at__lte=now - timedelta(days=days))
    due = Bill.objects.filter(id__in=overdue.values("bill_id"), mode=billing.SELF_BILLING, final_due_at__lte=now)
    for bill_id in due.filter(finalised_at=None).order_by("id").values_list("id", flat=True):
        with log.locked(log.MARKET):
            if bill := due.filter(id=bill_id, finalised_at=None).first():  # The query may since have been resolved.
                bills.defer(bill=bill, reason=f"a query has been open for {days} days", by=by, now=now)


def _invoice_stranded_adjustments(by: Actor, now: datetime) -> None:
    """A provider with no month to be invoiced gets its adjustments alone, on the day that it would have been."""
    parameters = registry.parameters()
    waiting = Adjustment.objects.filter(invoice=None).values_list("provider_id").annotate(Min("made_at"))
    for provider_id, made_at in waiting.order_by("provider_id") if parameters.invoicing == billing.SELF_BILLING else ():
        due_at = billing.next_cycle_at(made_at, days=parameters.query_days)
        last = Month.containing(now).plus(-1)
        is_closing = not is_closed(last) and awards_in(last).filter(provider_id=provider_id).exists()
        has_bill = Bill.objects.owned_by(provider_id).filter(finalised_at=None).exists()
        if now >= due_at and not has_bill and not is_closing:
            with suppress(RuleBroken):
                invoices.invoice_adjustments(provider_id=provider_id, by=by, now=now)


def advance_billing(*, by: Actor, now: datetime) -> None:
    _defer_unresolved(by, now)
    recent = str(Month.containing(now).plus(-2 * CATCH_UP_MONTHS))
    watched = list((Bill.objects.filter(finalised_at=None) | Bill.objects.filter(month__gte=recent)).order_by("id"))
    [position] = log.heads(log.MARKET)
    stale = stale_among(watched, now)
    # The next look need not go through the same events again.
    unchanged = BillCheck.objects.filter(id__among=[bill.id for bill in watched if bill.id not in stale])
    unchanged.filter(market_position__lt=position).update(market_position=position)
    for bill in watched:
        if (bill.id in stale or _can_finalise(bill, now)) and not jobs.is_unfinished(run := f"bill {bill.id}"):
            jobs.enqueue(ADVANCE, [{"bill_id": bill.id}], run=run, due_at=now)
    _invoice_stranded_adjustments(by, now)
