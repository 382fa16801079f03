"""Providers, zones and units that come from elsewhere, in bulk."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import count

from flexledger.core.calendar import date_text, london_date
from flexledger.core.errors import broken, quote
from flexledger.core.inputs import checked
from flexledger.core.values import Name, Reason, Ref
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, Objections
from flexledger.registry import queries
from flexledger.registry.events import (
    ContractRecorded,
    ProviderRegistered,
    ProviderRenamed,
    SelfBillingRecorded,
    UnitRegistered,
    ZoneDefined,
)
from flexledger.registry.models import Provider, ProviderContact, SelfBillingAgreement, Unit, Zone
from flexledger.registry.values import Address, Blank, CompanyNumber, Resolution, VatNumber
from flexledger.rules.identifiers import is_same_vat_number, is_vat_number


@dataclass(frozen=True, kw_only=True)
class ProviderDraft(Draft):
    ref: Ref
    name: Name
    address: Blank | Address = ""
    vat_number: Blank | VatNumber = ""
    company_number: Blank | CompanyNumber = ""
    self_billing_until: date | None = None
    contracted: date | None = None
    """The date of its overarching contract elsewhere."""


@dataclass(frozen=True, kw_only=True)
class ZoneDraft(Draft):
    ref: Ref
    name: Name
    licence_area: Blank | Name = ""
    grid_supply_point: Blank | Name = ""
    constraint_trigger: Blank | Name = ""


@dataclass(frozen=True, kw_only=True)
class UnitDraft(Draft):
    ref: Ref
    provider: Ref
    zone: Ref
    minutes: Resolution


def _may_be_erased(provider: Provider) -> bool:
    """Erasure, which waits for termination, leaves the address blank."""
    if not hasattr(provider, "contact"):
        return True
    return provider.status == Provider.Status.TERMINATED and not provider.contact.address


def _has_same_number(provider: Provider, draft: ProviderDraft) -> bool:
    """Words that were stored in place of a number cannot be sent again, so they match a blank."""
    if draft.vat_number:
        return is_same_vat_number(provider.vat_number, draft.vat_number)
    return not is_vat_number(provider.vat_number)


def _new_agreements(drafts: Sequence[ProviderDraft]) -> list[SelfBillingRecorded]:
    """One that the portal has had is not added again, even if it has since been ended."""
    days = {draft.ref: draft.self_billing_until for draft in drafts if draft.self_billing_until}
    ids = queries.provider_ids(days)
    known = {
        (row.provider_id, row.last_date) for row in SelfBillingAgreement.objects.among("provider_id", ids.values())
    }
    return [
        SelfBillingRecorded(provider_id=ids[ref], last_date=day, reference="From a book")
        for ref, day in days.items()
        if (ids[ref], day) not in known
    ]


def _has_had_name(provider: Provider, name: str) -> bool:
    return name == provider.name or any(e.previous == name for e in log.every(ProviderRenamed, provider_id=provider.id))


def _new_contracts(drafts: Sequence[ProviderDraft]) -> list[ContractRecorded]:
    """A provider that has qualified here, or has been terminated, stays as it is."""
    days = {draft.ref: draft.contracted for draft in drafts if draft.contracted}
    qualifying = Provider.objects.filter(status=Provider.Status.QUALIFYING).order_by("id").among("ref", days)
    return [ContractRecorded(provider_id=each.id, contracted_date=days[each.ref]) for each in qualifying]


@checked
def rename_provider(*, provider: Provider, name: Name, reason: Reason, by: Actor, now: datetime) -> None:
    """Its ref stays, and an issued invoice has its own copy of the name."""
    with log.locked(log.MARKET):
        previous = Provider.objects.get(id=provider.id).name
        if name == previous:
            raise broken("no-change", "this is already the provider's name", "name")
        # Staff choose a provider by its name, as when they load its readings.
        if other := Provider.objects.exclude(id=provider.id).filter(name__iexact=name).first():
            raise broken("name-taken", f"this is already the name of provider {other.ref}", "name")
        log.append(
            [ProviderRenamed(provider_id=provider.id, previous=previous, name=name, reason=reason)], by=by, at=now
        )


@checked
def register_providers(*, drafts: Sequence[ProviderDraft], by: Actor, now: datetime) -> int:
    """Gives the number that were new, as do the operations below."""
    with log.locked(log.MARKET):
        stored = {p.ref: p for p in Provider.objects.select_related("contact").among("ref", (d.ref for d in drafts))}
        objections, ids, events, contacts = Objections(), count(Provider.objects.next_id()), [], []
        for draft in drafts:
            if objections.is_repeated(draft, draft.ref):
                continue
            if draft.contracted and draft.contracted > london_date(now):
                objections.add(draft, f"its contract's date, {date_text(draft.contracted)}, is in the future")
            if old := stored.get(draft.ref):
                # An erased address is no reason to refuse, and is not restored.
                address = draft.address if _may_be_erased(old) else old.contact.address
                compared = {
                    "name": (True, _has_had_name(old, draft.name)),
                    "contracted": (old.contracted_date or draft.contracted, draft.contracted or old.contracted_date),
                    "address": (address, draft.address),
                    "vat_number": (True, _has_same_number(old, draft)),
                }
                objections.unless_same(draft, f"provider {quote(draft.ref)}", compared)
                continue
            new_id = next(ids)
            events.append(
                ProviderRegistered(
                    provider_id=new_id,
                    ref=draft.ref,
                    name=draft.name,
                    vat_number=draft.vat_number,
                    company_number=draft.company_number,
                )
            )
            contacts.append(ProviderContact(provider_id=new_id, address=draft.address))
        objections.refuse_if_any()
        log.append(events, by=by, at=now)
        log.open_chains(event.provider_id for event in events)
        ProviderContact.objects.bulk_create(contacts)
        log.append([*_new_contracts(drafts), *_new_agreements(drafts)], by=by, at=now)
    return len(events)


@checked
def define_zones(*, drafts: Sequence[ZoneDraft], by: Actor, now: datetime) -> int:
    with log.locked(log.MARKET):
        stored = {zone.ref: zone for zone in Zone.objects.among("ref", (draft.ref for draft in drafts))}
        objections, ids, events = Objections(), count(Zone.objects.next_id()), []
        for draft in drafts:
            if objections.is_repeated(draft, draft.ref):
                continue
            given = {name: value for name in ("name", *Zone.NETWORK_FIELDS) if (value := getattr(draft, name))}
            if old := stored.get(draft.ref):
                pairs = {name: (getattr(old, name), value) for name, value in given.items()}
                objections.unless_same(draft, f"zone {quote(draft.ref)}", pairs)
            else:
                events.append(ZoneDefined(zone_id=next(ids), ref=draft.ref, **given))
        objections.refuse_if_any()
        log.append(events, by=by, at=now)
    return len(events)


@checked
def register_units(*, drafts: Sequence[UnitDraft], by: Actor, now: datetime) -> int:
    with log.locked(log.MARKET):
        stored = {unit.ref: unit for unit in Unit.objects.among("ref", (draft.ref for draft in drafts))}
        providers = queries.provider_ids(draft.provider for draft in drafts)
        zones = {zone.ref: zone.id for zone in Zone.objects.among("ref", (draft.zone for draft in drafts))}
        objections, ids, events = Objections(), count(Unit.objects.next_id()), []
        for draft in drafts:
            provider_id, zone_id = providers.get(draft.provider), zones.get(draft.zone)
            if objections.is_repeated(draft, draft.ref):
                continue
            if provider_id is None:
                objections.add(draft, f"unknown provider {quote(draft.provider)}")
            elif zone_id is None:
                objections.add(draft, f"unknown zone {quote(draft.zone)}")
            elif old := stored.get(draft.ref):
                compared = {
                    "provider": (old.provider_id, provider_id),
                    "zone": (old.zone_id, zone_id),
                    "minutes": (old.minutes, draft.minutes),
                }
                objections.unless_same(draft, f"unit {quote(draft.ref)}", compared)
            else:
                events.append(
                    UnitRegistered(
                        provider_id=provider_id,
                        unit_id=next(ids),
                        ref=draft.ref,
                        zone_id=zone_id,
                        minutes=draft.minutes,
                    )
                )
        objections.refuse_if_any()
        log.append(events, by=by, at=now)
    return len(events)
