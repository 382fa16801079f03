from collections.abc import Sequence

from flexledger.core.calendar import london_date
from flexledger.eventlog.actors import is_provider
from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, changes_row, field, row_of, store_row
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events import billing as events
from flexledger.settlement.models import (
    Adjustment,
    Bill,
    Invoice,
    Notification,
    Payment,
    Query,
    QueryMessage,
    Statement,
)

adds_row(events.BillOpened, Bill, id=field("bill_id"), opened_at=RECORDED_AT)
adds_row(
    events.QueryRaised,
    Query,
    id=field("query_id"),
    raised_at=RECORDED_AT,
    is_from_provider=lambda record: is_provider(record.actor),
)
adds_row(events.QueryMessageAdded, QueryMessage, id=POSITION, body_id=field("text_id"), sent_at=RECORDED_AT)
changes_row(events.QueryClosed, Query, "query_id", "state", closed_at=RECORDED_AT)
changes_row(events.InvoicePrinted, Invoice, "invoice_id", "sha256")
adds_row(events.AdjustmentMade, Adjustment, id=field("adjustment_id"), made_at=RECORDED_AT)
adds_row(events.ProviderNotified, Notification, id=POSITION, sent_at=RECORDED_AT)


@projects_each(events.BillPutOff)
def put_off(event: events.BillPutOff, record: Recorded) -> None:
    deferral = {"is_deferred": True} if event.is_deferral else {}
    Bill.objects.filter(id=event.bill_id).update(final_due_at=event.final_due_at, **deferral)


@projects_each(events.BillFinalised)
def finalise(event: events.BillFinalised, record: Recorded) -> None:
    Bill.objects.filter(id=event.bill_id).update(
        finalised_at=record.recorded_at, statement_id=event.statement_id, invoice_id=event.invoice_id
    )
    Statement.objects.filter(id=event.statement_id).update(status=Statement.FINAL)


@projects_each(events.InvoiceIssued)
def add_invoice(event: events.InvoiceIssued, record: Recorded) -> None:
    store_row(
        Invoice,
        event,
        id=event.invoice_id,
        recorded_date=london_date(record.recorded_at),
        is_paid=not event.net_pence + event.vat_pence,
        position=record.position,
    )
    Adjustment.objects.filter(id__among=event.adjustment_ids).update(invoice_id=event.invoice_id)


@projects(events.PaymentRecorded)
def add_payments(records: Sequence[Recorded[events.PaymentRecorded]]) -> None:
    payments = [row_of(Payment, each.event, id=each.event.payment_id) for each in records]
    invoices = {each.id: each for each in Invoice.objects.among("id", (each.invoice_id for each in payments))}
    for payment in payments:
        invoice = invoices[payment.invoice_id]
        invoice.paid_pence += payment.amount_pence
        invoice.is_paid = not invoice.outstanding_pence
    Payment.objects.insert(payments)
    Invoice.objects.overwrite(invoices.values(), "paid_pence", "is_paid")
