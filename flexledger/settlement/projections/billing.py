from msgspec.structs import asdict

from flexledger.core.calendar import london_date
from flexledger.eventlog.actors import is_provider
from flexledger.eventlog.readmodels import projects_each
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

_COPIED = "provider_id kind mode serial number month statement_id issue_date due_date net_pence vat_pence"


@projects_each(events.BillOpened)
def open_bill(event: events.BillOpened, record: Recorded) -> None:
    values = asdict(event)
    Bill.objects.create(id=values.pop("bill_id"), opened_at=record.recorded_at, **values)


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


@projects_each(events.QueryRaised)
def raise_query(event: events.QueryRaised, record: Recorded) -> None:
    values = asdict(event)
    Query.objects.create(
        id=values.pop("query_id"), raised_at=record.recorded_at, is_from_provider=is_provider(record.actor), **values
    )


@projects_each(events.QueryMessageAdded)
def add_message(event: events.QueryMessageAdded, record: Recorded) -> None:
    values = asdict(event)
    QueryMessage.objects.create(id=record.position, body_id=values.pop("text_id"), sent_at=record.recorded_at, **values)


@projects_each(events.QueryClosed)
def close_query(event: events.QueryClosed, record: Recorded) -> None:
    Query.objects.filter(id=event.query_id).update(state=event.state, closed_at=record.recorded_at)


@projects_each(events.InvoiceIssued)
def add_invoice(event: events.InvoiceIssued, record: Recorded) -> None:
    Invoice.objects.create(
        id=event.invoice_id,
        recorded_date=london_date(record.recorded_at),
        is_paid=not event.net_pence + event.vat_pence,
        position=record.position,
        **{name: getattr(event, name) for name in _COPIED.split()},
    )
    Adjustment.objects.filter(id__among=event.adjustment_ids).update(invoice_id=event.invoice_id)


@projects_each(events.InvoicePrinted)
def note_printed(event: events.InvoicePrinted, record: Recorded) -> None:
    Invoice.objects.filter(id=event.invoice_id).update(sha256=event.sha256)


@projects_each(events.PaymentRecorded)
def add_payment(event: events.PaymentRecorded, record: Recorded) -> None:
    values, invoice = asdict(event), Invoice.objects.get(id=event.invoice_id)
    Payment.objects.create(id=values.pop("payment_id"), **values)
    invoice.paid_pence += event.amount_pence
    invoice.is_paid = not invoice.outstanding_pence
    invoice.save(update_fields=["paid_pence", "is_paid"])


@projects_each(events.AdjustmentMade)
def add_adjustment(event: events.AdjustmentMade, record: Recorded) -> None:
    values = asdict(event)
    Adjustment.objects.create(id=values.pop("adjustment_id"), made_at=record.recorded_at, **values)


@projects_each(events.ProviderNotified)
def add_notification(event: events.ProviderNotified, record: Recorded) -> None:
    Notification.objects.create(id=record.position, sent_at=record.recorded_at, **asdict(event))
