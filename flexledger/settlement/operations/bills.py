"""Opening a provider's bill for a month, and putting off the day on which it becomes final."""

from collections.abc import Sequence
from datetime import datetime

from flexledger.core.calendar import Month, london_text
from flexledger.core.errors import Problem, broken
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.money import pounds
from flexledger.core.values import CalendarMonth, Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.rules import billing
from flexledger.settlement.events.billing import BillOpened, BillPutOff
from flexledger.settlement.models import Bill, Statement
from flexledger.settlement.operations.notifications import notify, notify_each
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.bills import AwardFaults
from flexledger.settlement.queries.statements import is_closed, latest_statements

BILLS_AT_ONCE = 5


def _what_next(bill: Bill, blockers: Sequence[Problem]) -> str:
    causes = "; ".join(problem.cause for problem in blockers if problem.rule != "query-open")
    held = f" It cannot be invoiced yet: {causes}." if causes else ""
    if bill.mode == billing.PROVIDER_INVOICE:
        return held.strip() or "Send your invoice for it, or raise a query."
    verb = "is due to become" if held else "becomes"
    return f"It {verb} final at {london_text(bill.final_due_at)}, unless a query is open.{held}"


def open_bills(
    statements: Sequence[Statement], month: Month, *, faults: AwardFaults | None, by: Actor, now: datetime
) -> None:
    """Hold the market's lock."""
    if not statements:
        return
    parameters, first_id = registry.parameters(), Bill.objects.next_id()
    cut_off_at = bills.cut_off_at(month, first_issued_at=now)
    events = [
        BillOpened(
            provider_id=statement.provider_id,
            bill_id=bill_id,
            month=str(month),
            mode=parameters.invoicing,
            cut_off_at=cut_off_at,
            final_due_at=max(billing.queries_close_at(now, days=parameters.query_days), cut_off_at),
        )
        for bill_id, statement in enumerate(statements, first_id)
    ]
    log.append(events, by=by, at=now)
    opened = list(Bill.objects.filter(id__gte=first_id).order_by("id"))
    blockers = bills.blockers_of_each(opened, now=now, faults=faults)
    texts = {
        bill.provider_id: f"Your statement for {month.name} is {pounds(statement.total_pence)} before VAT. Readings "
        f"count until {london_text(cut_off_at)}. {_what_next(bill, blockers[bill.id])}"
        for statement, bill in zip(statements, opened, strict=True)
    }
    notify_each(texts, kind="statement-issued", month=month, by=by, now=now)


def _put_off(bill: Bill, until: datetime, *, is_deferral: bool, reason: str, by: Actor, now: datetime) -> Bill:
    event = BillPutOff(
        provider_id=bill.provider_id, bill_id=bill.id, final_due_at=until, is_deferral=is_deferral, reason=reason
    )
    log.append([event], by=by, at=now)
    return Bill.objects.get(id=bill.id)


def restart_queries(bill: Bill, *, reason: str, by: Actor, now: datetime) -> Bill:
    """Give its provider the whole time for queries again, unless it is final. Hold the market's lock."""
    restarted = billing.queries_close_at(now, days=registry.parameters().query_days)
    if bill.finalised_at or restarted <= bill.final_due_at:
        return bill
    return _put_off(bill, restarted, is_deferral=False, reason=reason, by=by, now=now)


def tell_of_reissue(
    statement: Statement, previous: Statement, bill: Bill, *, faults: AwardFaults | None, by: Actor, now: datetime
) -> None:
    """Unless the bill is final. Hold the market's lock."""
    if bill.finalised_at:
        return
    if statement.total_pence < previous.total_pence:
        bill = restart_queries(bill, reason="a reissue lowered it", by=by, now=now)
    text = (
        f"Version {statement.version} of your statement for {bill.period.name} is {pounds(statement.total_pence)} "
        f"before VAT, where the last was {pounds(previous.total_pence)}. "
        + _what_next(bill, bills.blockers(bill, now=now, faults=faults))
    )
    notify(provider_id=bill.provider_id, kind="statement-reissued", month=bill.period, text=text, by=by, now=now)


@checked
def start_billing(*, month: CalendarMonth, by: Actor, now: datetime) -> int:
    """Put a month that was loaded as history into the cycle, as if its statements were issued now.

    If it is cut short, doing it again opens the rest.
    """
    if not is_closed(month):
        raise broken("month-not-closed", f"{month.name} has not been closed", "month")
    billed = Bill.objects.filter(month=str(month)).values("provider_id")
    waiting, opened = latest_statements(month).exclude(provider_id__in=billed), 0
    for some in chunks(list(waiting.values_list("provider_id", flat=True)), BILLS_AT_ONCE):
        faults = bills.award_faults(some)
        with log.locked(log.MARKET):
            statements = list(waiting.filter(provider_id__in=some))
            open_bills(statements, month, faults=faults, by=by, now=now)
        opened += len(statements)
    return opened


@checked
def defer(*, bill: Bill, reason: Reason, by: Actor, now: datetime) -> Bill:
    """To the next cycle after the one that it is due in. Deferring it again within that cycle changes nothing."""
    with log.locked(log.MARKET):
        bill = Bill.objects.get(id=bill.id)
        if bill.finalised_at:
            raise broken("bill-final", "it is already final")
        if bill.is_deferred and now < bill.final_due_at:
            return bill
        until = billing.next_cycle_at(max(now, bill.final_due_at), days=registry.parameters().query_days)
        bill = _put_off(bill, until, is_deferral=True, reason=reason, by=by, now=now)
        text = f"Your bill for {bill.period.name} is deferred to the cycle of {london_text(until)}: {reason}"
        notify(provider_id=bill.provider_id, kind="bill-deferred", month=bill.period, text=text, by=by, now=now)
        return bill
