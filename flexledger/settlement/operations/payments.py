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
from flexledger.settlement.models import Invoice, Payment, Remittance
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


def earliest_paid_date(invoice: Invoice) -> date:
    """The document that it replaces after a restore may have been paid before this one was issued."""
    lost_from = [each.event.backed_up_at for each in restores.every()] if invoice.document.caution else []
    return min([invoice.issue_date, *map(london_date, lost_from)])


def _refuse_if_in_a_run(invoice: Invoice, amount_pence: int) -> None:
    """A run that is only waiting is no bar: it can no longer be approved once its invoice is paid."""
    lines = list(invoice.remittance_lines.select_related("remittance"))
    for remittance in (each.remittance for each in lines if each.remittance.state == Remittance.State.APPROVED):
        cause = (
            f"it is in {remittance}, which is approved. Record that remittance as paid or, if this was paid another "
            "way, stop it at the bank and then cancel its run or record it as returned"
        )
        raise broken("invoice-in-run", cause)
    settled = [each for each in lines if each.remittance.state in Remittance.SETTLED]
    if abs(invoice.paid_pence + amount_pence) < abs(sum(each.amount_pence for each in settled)):
        cause = f"{settled[-1].remittance} settled this; if the bank sent it back, record that remittance as returned"
        raise broken("invoice-in-run", cause, "amount_pence")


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
        _refuse_if_in_a_run(invoice, amount_pence)
        earliest = earliest_paid_date(invoice)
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
