"""Providers' VAT numbers and self-billing agreements."""

from datetime import date, datetime, timedelta

from flexledger.core.calendar import date_text, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import InvalidInput, Problem, broken
from flexledger.core.inputs import checked
from flexledger.core.values import Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.registry.events import SelfBillingCarriedOver, SelfBillingEnded, SelfBillingRecorded, VatNumberChanged
from flexledger.registry.models import Provider, SelfBillingAgreement
from flexledger.registry.queries import vat
from flexledger.registry.values import Blank, VatNumber
from flexledger.rules.billing import agreement_last_date
from flexledger.rules.identifiers import is_same_vat_number, parse_vat_number

_USUAL_LONGEST_AGREEMENT = timedelta(days=5 * 366)
_USUAL_MOST_BACKDATED = timedelta(days=366)


def stored_number(number: str) -> str:
    """One in supplier details may have been stored unchecked. Blank means that there is none."""
    try:
        return number and parse_vat_number(number)
    except ValueError as error:
        raise InvalidInput([Problem("vat_number", str(error), "vat-number")]) from None


def number_change(
    provider: Provider,
    vat_number: str,
    first_date: date | None,
    *,
    reason: str,
    keeps_acceptances: bool = False,
    confirmed: Confirmed = UNCONFIRMED,
    now: datetime,
) -> list[Event]:
    """For supplies from `first_date`, or else from today. An agreement is for one registration, so ends with it."""
    today = london_date(now)
    if (first_date := first_date or today) > today:
        raise broken("vat-date", "must not be in the future; make the change on that day", "first_date")
    if today - first_date > _USUAL_MOST_BACKDATED:
        confirmed.require([Problem("first_date", f"{date_text(first_date)} is over a year ago", "vat-date")])
    changed = VatNumberChanged(
        provider_id=provider.id,
        previous=provider.vat_number,
        vat_number=vat_number,
        first_date=first_date,
        reason=reason,
    )
    in_force = vat.agreements_in_force(provider_id=provider.id, today=today)
    ids = [row.id for row in in_force if row.reference or not keeps_acceptances]
    if not ids or is_same_vat_number(vat_number, provider.vat_number):
        return [changed]
    return [changed, SelfBillingEnded(provider_id=provider.id, agreement_ids=ids, reason="The VAT number changed")]


@checked
def change_number(
    *,
    provider: Provider,
    vat_number: Blank | VatNumber,
    first_date: date,
    reason: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    """Staff's own change. The same number with an earlier day only moves the day from which it applies."""
    with log.locked(log.MARKET):
        provider, own = Provider.objects.get(id=provider.id), vat.registration(provider.id)
        if all(is_same_vat_number(vat_number, each) for each in (own.number, own.number_on(first_date))):
            raise broken("no-change", "this is already the provider's number", "vat_number")
        events = number_change(provider, vat_number, first_date, reason=reason, confirmed=confirmed, now=now)
        log.append(events, by=by, at=now)


@checked
def record_agreement(
    *,
    provider: Provider,
    last_date: date,
    reference: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    """One that was made outside the portal, for the VAT number that is in force."""
    today = london_date(now)
    if last_date < today:
        raise broken("agreement-date", "has passed, so the agreement is not in force", "last_date")
    with log.locked(log.MARKET):
        if vat.agreements_in_force(provider_id=provider.id, today=today).filter(last_date=last_date).exists():
            raise broken("agreement-repeated", "an agreement until that day is already in force", "last_date")
        if last_date - today > _USUAL_LONGEST_AGREEMENT:
            cause = f"{date_text(last_date)} is over five years away, and most agreements run for 12 months"
            confirmed.require([Problem("last_date", cause, "agreement-date")])
        event = SelfBillingRecorded(provider_id=provider.id, last_date=last_date, reference=reference)
        log.append([event], by=by, at=now)


@checked
def end_agreement(*, provider: Provider, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        ids = [row.id for row in vat.agreements_in_force(provider_id=provider.id, today=london_date(now))]
        if not ids:
            raise broken("self-billing-agreement", "the provider has no self-billing agreement in force")
        log.append([SelfBillingEnded(provider_id=provider.id, agreement_ids=ids, reason=reason)], by=by, at=now)


def carry_over_agreements(*, by: Actor, now: datetime) -> None:
    """Acceptances that an earlier release stored run for 12 months from the first time that this is called."""
    undated = SelfBillingAgreement.objects.filter(last_date=None)
    if undated.exists():
        with log.locked(log.MARKET):
            if undated.exists():
                log.append([SelfBillingCarriedOver(last_date=agreement_last_date(london_date(now)))], by=by, at=now)
