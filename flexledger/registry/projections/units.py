from collections.abc import Sequence

from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.registry.events import UnitChangeApproved, UnitChangeDropped, UnitChangeRequested, UnitRegistered
from flexledger.registry.models import Membership, Unit, UnitChange


@projects(UnitRegistered)
def add_units(records: Sequence[Recorded[UnitRegistered]]) -> None:
    Unit.objects.insert(
        Unit(id=e.unit_id, provider_id=e.provider_id, ref=e.ref, name=e.name, zone_id=e.zone_id, minutes=e.minutes)
        for e in (r.event for r in records)
    )


@projects_each(UnitChangeRequested)
def add_change(event: UnitChangeRequested, record: Recorded) -> None:
    UnitChange.objects.create(
        id=event.change_id,
        provider_id=event.provider_id,
        unit_id=event.unit_id,
        add=event.add,
        remove=event.remove,
        requested_at=record.recorded_at,
    )


@projects_each(UnitChangeApproved)
def make_change(event: UnitChangeApproved, record: Recorded) -> None:
    UnitChange.objects.filter(id=event.change_id).update(
        state=UnitChange.State.APPROVED, effective_at=event.effective_at
    )
    change = UnitChange.objects.get(id=event.change_id)
    Membership.objects.filter(unit_id=change.unit_id, asset_id__in=change.remove, ends_at=None).update(
        ends_at=event.effective_at
    )
    Membership.objects.insert(
        Membership(
            id=child_id(change.id, index),
            provider_id=event.provider_id,
            unit_id=change.unit_id,
            asset_id=asset_id,
            starts_at=event.later_starts.get(asset_id, event.effective_at),
        )
        for index, asset_id in enumerate(change.add)
    )


@projects_each(UnitChangeDropped)
def drop_change(event: UnitChangeDropped, record: Recorded) -> None:
    UnitChange.objects.filter(id=event.change_id).update(state=event.state, reason=event.reason)
