"""Meterable units and their dated membership."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import count

from django.db.models import Max

from flexledger.core.errors import Problem, Unknown, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Name, Reason, Ref
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.registry import queries
from flexledger.registry.events import (
    UnitChangeApproved,
    UnitChangeBroughtForward,
    UnitChangeDropped,
    UnitChangeRequested,
    UnitRegistered,
)
from flexledger.registry.models import Asset, AssetVersion, Provider, Unit, UnitChange, Zone
from flexledger.registry.operations.memberships import Timing, change_units
from flexledger.registry.queries import assets as asset_queries
from flexledger.registry.queries import units as unit_queries
from flexledger.registry.queries.qualification import before_asset_work
from flexledger.registry.queries.units import Joiner, Members
from flexledger.registry.values import Resolution
from flexledger.rules.cycles import takes_effect_at

MAX_ASSETS_IN_CHANGE = 10_000


class NewUnit(Input):
    name: Name
    zone: Ref
    minutes: Resolution
    assets: Sequence[Ref]


@checked
def create_unit(*, provider: Provider, new: NewUnit, by: Actor, now: datetime) -> Unit:
    """It can be sent readings at once. It has its domestic assets at once too, and others when staff approve them.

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
        request = ChangeRequest(Unit(id=0, provider_id=provider.id, zone=zone), new.assets, (), now)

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
            request.store(unit, Timing(now, {}), by=by)
            return unit

        return Checked(watching(provider.id, request.adding, position), write)

    return optimistic.record_one(check)


class ChangeRequest:
    """One unit's change, as a snapshot allowed it. Domestic assets need no approval, and the rest wait for staff."""

    def __init__(self, unit: Unit, add: Sequence[str], remove: Sequence[str], now: datetime) -> None:
        refuse_if_any(before_asset_work(Provider.objects.get(id=unit.provider_id)))
        if not 0 < len(add) + len(remove) <= MAX_ASSETS_IN_CHANGE:
            raise broken("change-size", f"a change must add or remove from 1 to {MAX_ASSETS_IN_CHANGE:,} assets")
        ids = {asset.ref: asset.id for asset in Asset.objects.owned_by(unit.provider_id).among("ref", [*add, *remove])}
        unknown = (ref for ref in (*add, *remove) if ref not in ids)
        refuse_if_any(Problem(f"asset {ref}", "is unknown", "unknown-asset") for ref in unknown)
        self.now, self._domestic = now, asset_queries.domestic_among(ids.values(), now=now)
        self.adding, self.removing = (sorted({ids[ref] for ref in refs}) for refs in (add, remove))
        self._needs_approval = len(self._domestic) < len(ids)
        if self._needs_approval:
            _refuse_if_one_waits(unit)
        problems_of = _change_problems if self._needs_approval else _asset_problems
        refuse_if_any(problems_of(unit, self.adding, self.removing, now))
        refs, lasting = {key: ref for ref, key in ids.items()}, _lasting_versions(self.adding)
        self.joiners = [
            Joiner(f"asset {refs[key]}", unit, Members.of(lasting[key])) for key in self.adding if key in self._domestic
        ]
        refuse_if_any(unit_queries.grouping_with(self.joiners, table=queries.parameters().baseline_table))
        self._memberships = asset_queries.memberships(self._domestic, beyond=now)

    def store(self, unit: Unit, timing: Timing, *, by: Actor) -> UnitChange:
        """Gives the part that waits, if any does. Hold the market's lock."""
        refuse_if_any(before_asset_work(Provider.objects.get(id=unit.provider_id)))
        homes = dict.fromkeys(self.removing) | dict.fromkeys(self.adding, unit.id)
        # A joiner that has yet to leave another unit was held there by an award, so cannot be hurried out of it.
        elsewhere = (m for own in self._memberships.values() for m in own if m.unit_id != unit.id)
        timing = replace(timing, award_ends={**{m.unit_id: self.now for m in elsewhere}, **timing.award_ends})
        change_units(
            provider_id=unit.provider_id,
            homes={key: home for key, home in homes.items() if key in self._domestic},
            memberships=self._memberships,
            timing=timing,
            by=by,
        )
        if self._needs_approval:
            _refuse_if_one_waits(unit)
            add, remove = ([key for key in own if key not in self._domestic] for own in (self.adding, self.removing))
            change_id = UnitChange.objects.next_id()
            event = UnitChangeRequested(
                provider_id=unit.provider_id, change_id=change_id, unit_id=unit.id, add=add, remove=remove
            )
            log.append([event], by=by, at=self.now)
        return unit.changes.latest("id")


def _refuse_if_one_waits(unit: Unit) -> None:
    if unit_queries.waiting_change(unit):
        raise broken("one-change-at-a-time", "a change to this unit is waiting; withdraw it, or wait for the operator")


def watching(provider_id: int, adding: Sequence[int], position: int) -> Callable[[], bool]:
    """Says whether a change that this snapshot allowed must be checked again. An upload of other assets is no cause."""
    newer = AssetVersion.objects.filter(id__gt=AssetVersion.objects.aggregate(last=Max("id"))["last"] or 0)
    return lambda: (
        optimistic.has_moved_for(provider_id, unit_queries.MEMBERS_MOVE_WITH, since=position)
        or newer.filter(asset_id__among=adding).exists()
    )


def _lasting_versions(asset_ids: Sequence[int]) -> dict[int, AssetVersion]:
    lasting = AssetVersion.objects.filter(state=AssetVersion.State.VALID, ends_at=None)
    return {version.asset_id: version for version in lasting.among("asset_id", asset_ids)}


def _asset_problems(unit: Unit, add: Sequence[int], remove: Sequence[int], now: datetime) -> list[Problem]:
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
    return found


def _change_problems(unit: Unit, add: Sequence[int], remove: Sequence[int], now: datetime) -> list[Problem]:
    if found := _asset_problems(unit, add, remove, now):
        return found
    members = unit_queries.lasting_members(unit, add=add, remove=remove)
    return list(unit_queries.membership_problems(unit, members, table=queries.parameters().baseline_table))


def _waiting(change: UnitChange) -> UnitChange:
    change = UnitChange.objects.select_related("unit__zone").get(id=change.id)
    if change.state != UnitChange.State.WAITING:
        raise broken("already-decided", f"the change was {change.state}", str(change.unit))
    return change


def approval(
    position: int, *, change: UnitChange, award_ends_at: datetime | None, by: Actor, now: datetime
) -> Checked[datetime]:
    """Its `write` gives the time at which the change takes effect. `trades` knows when the unit's last award ends."""
    change = _waiting(change)
    # An asset that has ended since the request has left the unit already.
    staying = set(change.unit.memberships.filter(ends_at=None).values_list("asset_id", flat=True))
    refuse_if_any(_change_problems(change.unit, change.add, [key for key in change.remove if key in staying], now))
    effective_at = takes_effect_at(submitted_at=change.requested_at, decided_at=now, last_award_ends_at=award_ends_at)
    busy_until = asset_queries.memberships(change.add, beyond=effective_at)
    later = {key: max(member.ends_at or now for member in found) for key, found in busy_until.items()}
    event = UnitChangeApproved(
        provider_id=change.provider_id, change_id=change.id, effective_at=effective_at, later_starts=later
    )

    def write() -> datetime:
        _waiting(change)
        log.append([event], by=by, at=now)
        return effective_at

    return Checked(watching(change.provider_id, change.add, position), write)


def bring_forward(*, change: UnitChange, effective_at: datetime, by: Actor, now: datetime) -> None:
    """A joiner still waits until it has left any earlier unit. Hold the market's lock."""
    starts = {}
    for asset_id, stays in asset_queries.memberships(change.add, beyond=effective_at).items():
        for index, stay in enumerate(stays):
            if stay.id >> CHILD_BITS == change.id:
                free_at = max([effective_at, *(earlier.ends_at or stay.starts_at for earlier in stays[:index])])
                starts[asset_id] = min(free_at, stay.starts_at)
    event = UnitChangeBroughtForward(
        provider_id=change.provider_id,
        change_id=change.id,
        unit_id=change.unit_id,
        effective_at=effective_at,
        leaving=change.remove,
        starts=starts,
    )
    log.append([event], by=by, at=now)


def replace_change(*, change: UnitChange, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        _drop(change, UnitChange.State.WITHDRAWN, "It was made as a change that needs no approval.", by, now)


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
def withdraw_change(*, unit: Unit, by: Actor, now: datetime) -> UnitChange:
    with log.locked(log.MARKET):
        change = unit_queries.waiting_change(unit)
        if change is None:
            raise Unknown("no change to this unit is waiting")
        _drop(change, UnitChange.State.WITHDRAWN, "", by, now)
        return UnitChange.objects.get(id=change.id)
