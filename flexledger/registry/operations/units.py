"""Meterable units and their dated membership."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import count

from flexledger.core.errors import Problem, Unknown, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Name, Reason, Ref
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import UnitChangeApproved, UnitChangeDropped, UnitChangeRequested, UnitRegistered
from flexledger.registry.models import Asset, AssetVersion, Provider, Unit, UnitChange, Zone
from flexledger.registry.queries import assets as asset_queries
from flexledger.registry.queries import units as unit_queries
from flexledger.registry.queries.qualification import before_asset_work
from flexledger.registry.values import Resolution
from flexledger.rules.cycles import UpdateCycle

MAX_ASSETS_IN_CHANGE = 10_000


class NewUnit(Input):
    name: Name
    zone: Ref
    minutes: Resolution
    assets: Sequence[Ref]


@checked
def create_unit(*, provider: Provider, new: NewUnit, by: Actor, now: datetime) -> Unit:
    """It can be sent readings at once, and has its assets when staff approve them.

    The portal gives the ref, since one that the provider chose could be found to be another's.
    """
    with log.locked(log.MARKET):
        found = Zone.objects.filter(ref=new.zone).first()
        if found is None:
            raise broken("unit-zone", f"unknown zone {quote(new.zone)}", "zone")
        if same := Unit.objects.owned_by(provider.id).filter(name=new.name).first():
            raise broken("unit-name", f"your unit {same.ref} already has this name", "name")
        unit_id = Unit.objects.next_id()
        ref = next(ref for number in count(unit_id) if not Unit.objects.filter(ref=(ref := f"MU{number:06d}")).exists())
        event = UnitRegistered(
            provider_id=provider.id, unit_id=unit_id, ref=ref, name=new.name, zone_id=found.id, minutes=new.minutes
        )
        log.append([event], by=by, at=now)
        unit = Unit.objects.get(id=unit_id)
        request_change(unit=unit, add=new.assets, remove=(), by=by, now=now)
        return unit


@checked
def request_change(*, unit: Unit, add: Sequence[Ref], remove: Sequence[Ref], by: Actor, now: datetime) -> UnitChange:
    with log.locked(log.MARKET):
        refuse_if_any(before_asset_work(Provider.objects.get(id=unit.provider_id)))
        if not 0 < len(add) + len(remove) <= MAX_ASSETS_IN_CHANGE:
            raise broken("change-size", f"a change must add or remove from 1 to {MAX_ASSETS_IN_CHANGE:,} assets")
        if unit_queries.waiting_change(unit):
            raise broken(
                "one-change-at-a-time", "a change to this unit is waiting; withdraw it, or wait for the operator"
            )
        ids = {asset.ref: asset.id for asset in Asset.objects.owned_by(unit.provider_id).among("ref", [*add, *remove])}
        refuse_if_any(
            Problem(f"asset {ref}", "is unknown", "unknown-asset") for ref in (*add, *remove) if ref not in ids
        )
        adding, removing = (sorted({ids[ref] for ref in refs}) for refs in (add, remove))
        refuse_if_any(_change_problems(unit, adding, removing, now))
        change_id = UnitChange.objects.next_id()
        event = UnitChangeRequested(
            provider_id=unit.provider_id, change_id=change_id, unit_id=unit.id, add=adding, remove=removing
        )
        log.append([event], by=by, at=now)
        return UnitChange.objects.get(id=change_id)


def _lasting_versions(asset_ids: Sequence[int]) -> dict[int, AssetVersion]:
    lasting = AssetVersion.objects.filter(state=AssetVersion.State.VALID, ends_at=None)
    return {version.asset_id: version for version in lasting.among("asset_id", asset_ids)}


def _change_problems(unit: Unit, add: Sequence[int], remove: Sequence[int], now: datetime) -> Iterator[Problem]:
    places = {asset.id: f"asset {asset.ref}" for asset in Asset.objects.among("id", [*add, *remove])}
    lasting = _lasting_versions(add)
    memberships = asset_queries.memberships(places, beyond=now)
    homes = {key: member.unit for key, found in memberships.items() for member in found if member.ends_at is None}
    found = [Problem(places[key], "is not in this unit", "not-a-member") for key in remove if homes.get(key) != unit]
    for key in add:
        if key not in lasting:
            found.append(Problem(places[key], "is not valid, or is ending", "asset-not-valid"))
        elif key in homes:
            found.append(Problem(places[key], f"is already in unit {homes[key].ref}", "one-unit-for-an-asset"))
        elif unit.zone_id not in (lasting[key].hv_zone_id, lasting[key].lv_zone_id):
            found.append(Problem(places[key], f"is not in zone {unit.zone.ref}", "unit-zone"))
    members = unit_queries.lasting_members(unit, add=add, remove=remove)
    yield from found or unit_queries.membership_problems(unit, members, table=queries.parameters().baseline_table)


def _waiting(change: UnitChange) -> UnitChange:
    change = UnitChange.objects.select_related("unit__zone").get(id=change.id)
    if change.state != UnitChange.State.WAITING:
        raise broken("already-decided", f"the change was {change.state}", str(change.unit))
    return change


def approve_change(*, change: UnitChange, is_in_award: bool, by: Actor, now: datetime) -> datetime:
    """Gives the time at which it takes effect. `trades` knows whether the unit is in an award, and calls this."""
    with log.locked(log.MARKET):
        change = _waiting(change)
        # An asset that has ended since the request has left the unit already.
        staying = set(change.unit.memberships.filter(ends_at=None).values_list("asset_id", flat=True))
        refuse_if_any(_change_problems(change.unit, change.add, [key for key in change.remove if key in staying], now))
        effective_at = now
        if is_in_award:
            effective_at = UpdateCycle.taking(submitted_at=change.requested_at, decided_at=now).effective_at
        busy_until = asset_queries.memberships(change.add, beyond=effective_at)
        later = {key: max(member.ends_at or now for member in found) for key, found in busy_until.items()}
        event = UnitChangeApproved(
            provider_id=change.provider_id, change_id=change.id, effective_at=effective_at, later_starts=later
        )
        log.append([event], by=by, at=now)
        return effective_at


def take_out(*, unit: Unit, asset_id: int, effective_at: datetime, by: Actor, now: datetime) -> None:
    """A change that staff make unasked. Any that the provider has waiting is left as it is."""
    with log.locked(log.MARKET):
        change_id, provider_id = UnitChange.objects.next_id(), unit.provider_id
        events = [
            UnitChangeRequested(
                provider_id=provider_id, change_id=change_id, unit_id=unit.id, add=[], remove=[asset_id]
            ),
            UnitChangeApproved(
                provider_id=provider_id, change_id=change_id, effective_at=effective_at, later_starts={}
            ),
        ]
        log.append(events, by=by, at=now)


def _drop(change: UnitChange, state: UnitChange.State, reason: str, by: Actor, now: datetime) -> None:
    event = UnitChangeDropped(
        provider_id=change.provider_id, change_id=_waiting(change).id, state=state.value, reason=reason
    )
    log.append([event], by=by, at=now)


@checked
def reject_change(*, change: UnitChange, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        _drop(change, UnitChange.State.REJECTED, reason, by, now)


@checked
def withdraw_change(*, unit: Unit, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        change = unit_queries.waiting_change(unit)
        if change is None:
            raise Unknown("no change to this unit is waiting")
        _drop(change, UnitChange.State.WITHDRAWN, "", by, now)
