"""Meterable units and their dated membership."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import count

from django.db.models import Max

from flexledger.core.errors import Problem, Unknown, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Name, Reason, Ref
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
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

    def refuse_unless_free() -> None:
        if same := Unit.objects.owned_by(provider.id).filter(name=new.name).first():
            raise broken("unit-name", f"your unit {same.ref} already has this name", "name")

    def check(position: int) -> Checked[Unit]:
        zone = Zone.objects.filter(ref=new.zone).first()
        if zone is None:
            raise broken("unit-zone", f"unknown zone {quote(new.zone)}", "zone")
        refuse_unless_free()
        adding, _ = _allowed_change(Unit(id=0, provider_id=provider.id, zone=zone), new.assets, (), now)

        def write() -> Unit:
            refuse_unless_free()
            unit_id = Unit.objects.next_id()
            refs = (f"MU{number:06d}" for number in count(unit_id))
            ref = next(ref for ref in refs if not Unit.objects.filter(ref=ref).exists())
            event = UnitRegistered(
                provider_id=provider.id, unit_id=unit_id, ref=ref, name=new.name, zone_id=zone.id, minutes=new.minutes
            )
            log.append([event], by=by, at=now)
            unit = Unit.objects.get(id=unit_id)
            _record_request(unit, adding, [], by, now)
            return unit

        return Checked(_watching(provider.id, adding, position), write)

    return optimistic.record_one(check)


@checked
def request_change(*, unit: Unit, add: Sequence[Ref], remove: Sequence[Ref], by: Actor, now: datetime) -> UnitChange:
    def check(position: int) -> Checked[UnitChange]:
        adding, removing = _allowed_change(unit, add, remove, now)
        has_moved = _watching(unit.provider_id, adding, position)
        return Checked(has_moved, lambda: _record_request(unit, adding, removing, by, now))

    return optimistic.record_one(check)


def _refuse_unless_it_may_change(unit: Unit) -> None:
    refuse_if_any(before_asset_work(Provider.objects.get(id=unit.provider_id)))
    if unit_queries.waiting_change(unit):
        raise broken("one-change-at-a-time", "a change to this unit is waiting; withdraw it, or wait for the operator")


def _allowed_change(
    unit: Unit, add: Sequence[str], remove: Sequence[str], now: datetime
) -> tuple[list[int], list[int]]:
    """The ids of the assets to add, and of those to remove."""
    _refuse_unless_it_may_change(unit)
    if not 0 < len(add) + len(remove) <= MAX_ASSETS_IN_CHANGE:
        raise broken("change-size", f"a change must add or remove from 1 to {MAX_ASSETS_IN_CHANGE:,} assets")
    ids = {asset.ref: asset.id for asset in Asset.objects.owned_by(unit.provider_id).among("ref", [*add, *remove])}
    refuse_if_any(Problem(f"asset {ref}", "is unknown", "unknown-asset") for ref in (*add, *remove) if ref not in ids)
    adding, removing = (sorted({ids[ref] for ref in refs}) for refs in (add, remove))
    refuse_if_any(_change_problems(unit, adding, removing, now))
    return adding, removing


def _watching(provider_id: int, adding: Sequence[int], position: int) -> Callable[[], bool]:
    """Says whether a change that this snapshot allowed must be checked again. An upload of other assets is no cause."""
    newer = AssetVersion.objects.filter(id__gt=AssetVersion.objects.aggregate(last=Max("id"))["last"] or 0)
    return lambda: (
        optimistic.has_moved_for(provider_id, unit_queries.MEMBERS_MOVE_WITH, since=position)
        or newer.filter(asset_id__among=adding).exists()
    )


def _record_request(unit: Unit, add: list[int], remove: list[int], by: Actor, now: datetime) -> UnitChange:
    _refuse_unless_it_may_change(unit)
    change_id = UnitChange.objects.next_id()
    event = UnitChangeRequested(
        provider_id=unit.provider_id, change_id=change_id, unit_id=unit.id, add=add, remove=remove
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


def approval(position: int, *, change: UnitChange, is_in_award: bool, by: Actor, now: datetime) -> Checked[datetime]:
    """Its `write` gives the time at which the change takes effect. `trades` knows whether the unit is in an award."""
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

    def write() -> datetime:
        _waiting(change)
        log.append([event], by=by, at=now)
        return effective_at

    return Checked(_watching(change.provider_id, change.add, position), write)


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
