"""The sales invoices that collect a provider's charges."""

from collections.abc import Collection, Iterator
from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.core.money import format_pence
from flexledger.curtailment.events import ChargesInvoiced
from flexledger.curtailment.models import Charges
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.rules import billing
from flexledger.settlement.events.billing import InvoiceLine
from flexledger.settlement.invoices.lines import CHARGE
from flexledger.settlement.models import Bill
from flexledger.settlement.operations.sales import issue_sales_invoice
from flexledger.settlement.queries import bills

KINDS = {
    "share": "Share of curtailment payments",
    "raised_export": "Cost of raised export",
    "penalty": "Penalty for under-delivery",
    "fee": "Operating fee for trades",
    "standing_fee": "Standing operating fee",
}


def _lines(row: Charges) -> Iterator[InvoiceLine]:
    for kind, name in KINDS.items():
        if pence := row.amounts.get(kind, 0) - row.invoiced.get(kind, 0):
            description = f"{name}, {Month.parse(row.month).name}{', adjusted' if row.invoiced else ''}"
            yield InvoiceLine(
                kind=CHARGE,
                award=row.connection.award.ref,
                description=description,
                quantity="1",
                unit="",
                price=format_pence(pence),
                net_pence=pence,
                month=row.month,
            )


def _due_since(bill: Bill, now: datetime) -> datetime | None:
    """Charges go with their month's bill, so that the same queries hold them."""
    if bill.mode != billing.PROVIDER_INVOICE:
        return bill.finalised_at
    if bill.finalised_at:
        return min(bill.finalised_at, bill.final_due_at)
    # A provider that never sends its own invoice must not put off its charges.
    return bill.final_due_at if now >= bill.final_due_at and not bills.blockers(bill) else None


def _to_invoice(provider_id: int, stale: Collection[tuple[int, str]], now: datetime) -> list[Charges]:
    own = Charges.objects.owned_by(provider_id)
    waiting = own.filter(is_latest=True, is_invoiced=False)
    billed = bills.bills_of(provider_id=provider_id).filter(month__in=waiting.values("month"))
    since = {bill.month: at for bill in billed if (at := _due_since(bill, now))}
    if not since or any(bills.missing_details(provider_id)):
        return []
    # A version that charged nothing counts as invoiced.
    invoiced = set(own.filter(month__in=list(since), is_invoiced=True).values_list("connection_id", "month"))
    days = registry.parameters().query_days

    def is_due(row: Charges) -> bool:
        """A later change waits for the next cycle, and a rise for no less than the days for queries."""
        if row.assessed_at <= since[row.month]:
            return True
        if row.total_pence > sum(row.invoiced.values()) and now < billing.queries_close_at(row.assessed_at, days=days):
            return False
        is_a_change = (row.connection_id, row.month) in invoiced
        return not is_a_change or now >= billing.next_cycle_at(row.assessed_at, days=days)

    rows = waiting.filter(month__in=list(since)).select_related("connection__award").order_by("month", "connection_id")
    due = [row for row in rows if is_due(row)]
    return [] if any((row.connection.constraint_id, row.month) in stale for row in due) else due


def invoice_charges(*, provider_id: int, stale: Collection[tuple[int, str]], by: Actor, now: datetime) -> None:
    """All that are due, unless any is for a constraint and month in `stale`, and so is about to be assessed again."""
    if not _to_invoice(provider_id, stale, now):  # They wait for weeks, and beat asks every minute.
        return
    with log.locked(log.MARKET):
        if due := _to_invoice(provider_id, stale, now):
            lines, month = [line for row in due for line in _lines(row)], Month.parse(due[-1].month)
            invoice = issue_sales_invoice(provider_id=provider_id, lines=lines, month=month, by=by, now=now)
            event = ChargesInvoiced(provider_id=provider_id, invoice_id=invoice.id, charges_ids=[row.id for row in due])
            log.append([event], by=by, at=now)
