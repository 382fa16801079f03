"""Supplier details. Once there is a contract, money goes to a new account only if two members of staff agree."""

from datetime import date, datetime

from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import broken, refuse_if_any
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.registry.events import SupplierDetailsChecked, SupplierDetailsDecided, SupplierDetailsSubmitted
from flexledger.registry.models import Provider, SupplierDetails, SupplierRecord
from flexledger.registry.operations import vat
from flexledger.registry.queries import qualification as standing
from flexledger.rules.identifiers import is_same_vat_number


def submit_details(*, provider: Provider, details: SupplierDetails, vat_number: str, by: Actor, now: datetime) -> None:
    """With the same bank account and VAT number, they take effect at once. A terminated provider may still be owed."""
    vat_number = vat.checked_number(vat_number)
    with log.locked(log.MARKET):
        refuse_if_any(standing.pqq_problems(Provider.objects.get(id=provider.id)))
        in_force = standing.supplier_record(provider_id=provider.id, in_force=True)
        latest = standing.supplier_record(provider_id=provider.id, in_force=False) or in_force
        if latest and _substance(latest.details, latest.vat_number) == _substance(details, vat_number):
            return
        details.save()
        events: list[Event] = [
            SupplierDetailsSubmitted(provider_id=provider.id, details_id=details.pk, vat_number=vat_number)
        ]
        if in_force and in_force.details.bank == details.bank and is_same_vat_number(in_force.vat_number, vat_number):
            events.append(SupplierDetailsDecided(provider_id=provider.id, details_id=details.pk, is_accepted=True))
        log.append(events, by=by, at=now)


def _substance(details: SupplierDetails, vat_number: str) -> tuple[str, ...]:
    return *details.bank, details.address, details.remittance_email, vat_number


def _pending(record: SupplierRecord) -> SupplierRecord:
    record = SupplierRecord.objects.select_related("provider").get(id=record.id)
    if record.state not in SupplierRecord.PENDING:
        raise broken("already-decided", f"these details are {record.state}")
    return record


def approve_details(
    *,
    record: SupplierRecord,
    reason: str,
    first_date: date | None = None,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> bool:
    """Add one approval, and say whether the details are now in force.

    A change of bank needs two. A new VAT number applies to supplies from `first_date`, or else from today.
    """
    with log.locked(log.MARKET):
        record = _pending(record)
        provider, in_force = record.provider, standing.supplier_record(provider_id=record.provider_id, in_force=True)
        if not in_force:
            raise broken("overarching-contract", "a provider's first details are accepted by awarding its contract")
        if record.checked_by == by.name:
            raise broken("second-approver", "you have approved this; a different member of staff must approve it too")
        if is_new_number := not is_same_vat_number(provider.vat_number, record.vat_number):
            vat.checked_number(record.vat_number)
        if not record.checked_by and in_force.details.bank != record.details.bank:
            checked = SupplierDetailsChecked(provider_id=provider.id, details_id=record.id, reason=reason)
            log.append([checked], by=by, at=now)
            return False
        decided = SupplierDetailsDecided(provider_id=provider.id, details_id=record.id, is_accepted=True, reason=reason)
        changes = (
            vat.number_change(provider, record.vat_number, first_date, reason=reason, confirmed=confirmed, now=now)
            if is_new_number
            else []
        )
        log.append([decided, *changes], by=by, at=now)
        return True


def reject_details(*, record: SupplierRecord, reason: str, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        record = _pending(record)
        event = SupplierDetailsDecided(
            provider_id=record.provider_id, details_id=record.id, is_accepted=False, reason=reason
        )
        log.append([event], by=by, at=now)
