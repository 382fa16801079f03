"""Supplier details. Once there is a contract, money goes to a new account only if two members of staff agree."""

from dataclasses import asdict
from datetime import date, datetime

from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import broken, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Name, Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.registry.events import SupplierDetailsChecked, SupplierDetailsDecided, SupplierDetailsSubmitted
from flexledger.registry.models import Provider, SupplierDetails, SupplierRecord
from flexledger.registry.operations import vat
from flexledger.registry.queries import qualification as standing
from flexledger.registry.values import AccountNumber, Address, Blank, Email, SortCode, VatNumber
from flexledger.rules.identifiers import is_same_vat_number


class Supplier(Input):
    address: Address
    vat_number: Blank | VatNumber = ""
    remittance_email: Email
    account_name: Name
    sort_code: SortCode
    account_number: AccountNumber


@checked
def submit_details(*, provider: Provider, supplier: Supplier, by: Actor, now: datetime) -> None:
    """With the same bank account and VAT number, they take effect at once. A terminated provider may still be owed."""
    given = asdict(supplier)
    vat_number, details = given.pop("vat_number"), SupplierDetails(**given)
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


@checked
def approve_details(
    *,
    record: SupplierRecord,
    reason: Reason,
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
        provider = record.provider
        if not (provider.contracted_date or standing.supplier_record(provider_id=provider.id, in_force=True)):
            raise broken("overarching-contract", "a provider's first details are accepted by awarding its contract")
        if record.checked_by == by.name:
            raise broken("second-approver", "you have approved this; a different member of staff must approve it too")
        if is_new_number := not is_same_vat_number(provider.vat_number, record.vat_number):
            vat.stored_number(record.vat_number)
        if not standing.needs_one_more_approval(record):
            first = SupplierDetailsChecked(provider_id=provider.id, details_id=record.id, reason=reason)
            log.append([first], by=by, at=now)
            return False
        decided = SupplierDetailsDecided(provider_id=provider.id, details_id=record.id, is_accepted=True, reason=reason)
        changes = (
            vat.number_change(provider, record.vat_number, first_date, reason=reason, confirmed=confirmed, now=now)
            if is_new_number
            else []
        )
        log.append([decided, *changes], by=by, at=now)
        return True


@checked
def reject_details(*, record: SupplierRecord, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        record = _pending(record)
        event = SupplierDetailsDecided(
            provider_id=record.provider_id, details_id=record.id, is_accepted=False, reason=reason
        )
        log.append([event], by=by, at=now)
