"""Where a month stands on its way to being paid, and what happens next."""

from collections.abc import Iterator
from datetime import datetime

from flexledger.core.calendar import date_text, london_date, london_text
from flexledger.core.money import pounds
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement.models import Bill, Invoice, Statement
from flexledger.settlement.queries import bills
from flexledger.website.base.blocks import Task, Tasks, Tone, tag
from flexledger.website.base.navigation import url_of

_STAGES: dict[str, tuple[str, Tone]] = {
    "provisional": ("To check", "warning"),
    "on-hold": ("Held by a query", "info"),
    "deferred": ("Put off", "info"),
    "adjustment-to-invoice": ("Adjustment to invoice", "info"),
    "invoiced": ("Invoiced", "info"),
    "award-held": ("An award is held", "warning"),
    "paid": ("Paid", "good"),
    "nothing-to-pay": ("Nothing to pay", "plain"),
}


def stage_tag(bill: Bill | None) -> str:
    """Of a bill from `with_stages`."""
    return tag(*_STAGES[bills.stage(bill)]) if bill else tag("Not billed here")


def payment_status(invoice: Invoice, now: datetime) -> tuple[str, Tone]:
    if (status := invoice.status_on(london_date(now))) == "due":
        return "Part paid" if invoice.paid_pence else "Not yet paid", "info"
    return ("Paid", "good") if status == "paid" else ("Overdue", "bad")


def next_steps(found: bills.BillInFull, statement: Statement, now: datetime) -> Tasks:
    if found.bill.finalised_at:
        return Tasks(list(_steps_taken(found.bill, now)), title="Payment")
    return Tasks(list(_steps_to_come(found, statement, now)), title="What happens next")


def _steps_taken(bill: Bill, now: datetime) -> Iterator[Task]:
    assert bill.finalised_at
    hint = "It can no longer be queried. If it is wrong, ask the operator for an adjustment."
    yield Task(f"The statement became final on {date_text(london_date(bill.finalised_at))}", "", "Done", "good", hint)
    if invoice := bill.invoice:
        name = f"{invoice.get_kind_display()} {invoice.number}, for {pounds(invoice.gross_pence)} with any VAT"
        due = "" if invoice.is_paid else f"{pounds(invoice.outstanding_pence)} is due on {date_text(invoice.due_date)}."
        yield Task(name, url_of("invoice", invoice.id), *payment_status(invoice, now), due)
    else:
        yield Task("There was nothing to invoice", "", "Done", "good")


def _steps_to_come(found: bills.BillInFull, statement: Statement, now: datetime) -> Iterator[Task]:
    bill, cut_off, due = found.bill, london_text(found.bill.cut_off_at), found.to_invoice
    if now < bill.cut_off_at:
        yield Task("Send any missing readings", "", "Open", "info", f"They count if they come before {cut_off}.")
    else:
        hint = f"Those sent after {cut_off} count only if the operator approves them."
        yield Task("Readings", "", "Closed", "plain", hint)
    assert due
    amounts = f"{pounds(due.net_pence)} plus {pounds(due.vat_pence)} VAT"
    amounts += ", including adjustments" if due.adjustments else ""
    is_own, final = bills.waits_for_own_invoice(bill, statement), london_text(bill.final_due_at)
    if is_own:
        until = "You can until you send your invoice."
    else:
        until = f"Do so before {final}." if now < bill.final_due_at else "You can until the statement is final."
    yield Task("Raise a query if anything is wrong", url_of("new-query", bill.month), "Open", "info", until)
    status: tuple[str, Tone] = ("Held up", "warning") if found.blockers else ("To come", "plain")
    if is_own:
        complete = (
            f" The operator must complete the statement by {london_text(at)}." if (at := found.statement_due_at) else ""
        )
        status = status if found.blockers else ("To do", "warning")
        yield Task(
            "Send your invoice", url_of("own-invoice", bill.month), *status, f"It must be for {amounts}.{complete}"
        )
    elif due.amounts and bill.mode != PROVIDER_INVOICE:
        hint = f"Due at {final}. As things stand it will be for {amounts}. You need not send one."
        yield Task("The operator issues the invoice for you", "", *status, hint)
    else:
        yield Task("The statement becomes final, with nothing to pay", "", *status, f"Due at {final}.")
