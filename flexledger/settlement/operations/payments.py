"""Recording what has been paid against an invoice."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Annotated

from flexledger.core import values
from flexledger.core.calendar import Month, date_text, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken
from flexledger.core.inputs import Input, checked
from flexledger.core.money import pounds
from flexledger.eventlog import log, restores
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events import billing as events
from flexledger.settlement.models import Invoice, Payment
from flexledger.settlement.operations.notifications import notify

BankReference = Annotated[str, values.text(100)]


class NewPayment(Input):
    amount_pence: values.Pence | None = None
    """By default, all that is outstanding. An amount of the other sign reverses a payment that was recorded wrongly."""
    paid_date: date
    reference: BankReference


def _is_recorded(invoice: Invoice, amount_pence: int, paid_date: date, reference: str) -> bool:
    """Once something has been reversed, a payment from before that can be entered again."""
    for row in invoice.payments.order_by("-id"):
        if (row.amount_pence, row.paid_date, row.reference) == (amount_pence, paid_date, reference):
            return True
        if row.amount_pence * amount_pence < 0:
            break
    return False


def _doubts(invoice: Invoice, amount_pence: int, paid_date: date, reference: str) -> Iterator[Problem]:
    """A part payment fits twice, so a second entry of it with a slip in its date or reference would get through."""
    last = invoice.payments.order_by("id").last()
    if last and last.amount_pence == amount_pence and (last.paid_date == paid_date or last.reference == reference):
        cause = f"{pounds(amount_pence)} is already recorded as paid on {date_text(last.paid_date)} ({last.reference})"
        yield Problem("amount_pence", cause, "payment-repeated")


@checked
def record_payment(
    *, invoice: Invoice, payment: NewPayment, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    paid_date, reference = payment.paid_date, payment.reference
    with log.locked(log.MARKET):
        invoice = Invoice.objects.get(id=invoice.id)
        amount_pence = invoice.outstanding_pence if payment.amount_pence is None else payment.amount_pence
        least, most = sorted((0, invoice.gross_pence))
        if not amount_pence or not least <= invoice.paid_pence + amount_pence <= most:
            cause = f"does not fit: {pounds(invoice.paid_pence)} of {pounds(invoice.gross_pence)} is paid"
            raise broken("payment-amount", cause, "amount_pence")
        lost_from = [each.event.backed_up_at for each in restores.every()] if invoice.document.caution else []
        earliest = min([invoice.issue_date, *map(london_date, lost_from)])  # The one that it replaces may be paid.
        if not earliest <= paid_date <= london_date(now):
            raise broken("payment-date", f"must be from {date_text(earliest)} to today", "paid_date")
        if _is_recorded(invoice, amount_pence, paid_date, reference):
            raise broken("payment-repeated", "this payment has already been recorded", "reference")
        confirmed.require(_doubts(invoice, amount_pence, paid_date, reference))
        event = events.PaymentRecorded(
            provider_id=invoice.provider_id,
            payment_id=Payment.objects.next_id(),
            invoice_id=invoice.id,
            amount_pence=amount_pence,
            paid_date=paid_date,
            reference=reference,
        )
        log.append([event], by=by, at=now)
        text = f"{pounds(amount_pence)} was paid against {invoice.number} on {date_text(paid_date)} ({reference})."
        if amount_pence * invoice.gross_pence < 0:
            text = f"A payment of {pounds(abs(amount_pence))} against {invoice.number} was reversed ({reference})."
        month = Month.parse(invoice.month) if invoice.month else None
        notify(provider_id=invoice.provider_id, kind="payment-recorded", month=month, text=text, by=by, now=now)
