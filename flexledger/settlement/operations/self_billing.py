"""Warning a provider and staff before a self-billing agreement runs out, and once it has."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime

from flexledger.core.calendar import date_text, london_date
from flexledger.core.lists import chunks
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.registry.operations.vat import carry_over_agreements
from flexledger.registry.queries import vat
from flexledger.rules import billing
from flexledger.rules.identifiers import is_uk_vat_number
from flexledger.settlement.models import Notification
from flexledger.settlement.operations.notifications import notify

EMAIL_STAFF = "billing.email-staff"
WARNINGS_AT_ONCE = 10
ENDING, ENDED = "self-billing-ending", "self-billing-ended"

_REMEDY = "Accept the agreement again, or sign a new one with the operator."


def _warning(own: vat.Registration, today: date) -> tuple[str, str] | None:
    if (until := own.agreed_until(today)) is None:
        return ENDED, f"You have no self-billing agreement in force, so your VAT invoices must wait. {_REMEDY}"
    if until - today <= billing.AGREEMENT_WARNING:
        return (
            ENDING,
            f"Your self-billing agreement runs out on {date_text(until)}. Your VAT invoices need one. {_REMEDY}",
        )
    return None


def _untold(today: date, among: Sequence[int] = ()) -> Iterator[tuple[int, str, str]]:
    """Each warning is given once for each agreement. A provider that never had one is told with its statement."""
    if registry.parameters().invoicing != billing.SELF_BILLING:
        return
    trading = Provider.objects.exclude(status=Provider.Status.TERMINATED).values_list("id", flat=True)
    for provider_id, own in sorted(vat.registrations(list(trading.filter(id__in=among) if among else trading)).items()):
        if own.agreements and is_uk_vat_number(own.number) and (warning := _warning(own, today)):
            kind, text = warning
            told = Notification.objects.owned_by(provider_id).filter(kind=kind, text=text)
            if not told.filter(id__gt=own.agreements[-1].id).exists():
                yield provider_id, kind, text


def watch_agreements(*, by: Actor, now: datetime) -> None:
    carry_over_agreements(by=by, now=now)
    today, is_emailing = london_date(now), mail.is_set_up()
    for some in chunks([provider_id for provider_id, _, _ in _untold(today)], WARNINGS_AT_ONCE):
        with log.locked(log.MARKET):
            due = list(_untold(today, some))
            for provider_id, kind, text in due:
                notify(provider_id=provider_id, kind=kind, month=None, text=text, by=by, now=now)
            if due and is_emailing:
                [position], is_emailing = log.heads(log.MARKET), False
                jobs.enqueue(EMAIL_STAFF, [{}], run=f"self-billing agreements {position}", due_at=now)


def email_staff(*, now: datetime) -> None:
    """One message with all that needs attention, since agreements that were carried over all end on one day."""
    to, found = mail.staff_who_can("registry.change_supplierrecord"), vat.concerns(today=london_date(now))
    if to and found:
        lines = [f"{provider}: {concern}." for provider, concern in found]
        text = "\n".join([*lines, "", mail.link_to("/admin/")])
        sending.send(to, "Self-billing agreements need renewing", text, now=now)
