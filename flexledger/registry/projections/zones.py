from collections.abc import Sequence

from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.registry.events import (
    ParametersPlanCancelled,
    ParametersPlanned,
    ParametersSet,
    PostcodesAssigned,
    ZoneChanged,
    ZoneDefined,
)
from flexledger.registry.models import ParameterChange, Postcode, Zone


def _zone(e: ZoneDefined) -> Zone:
    return Zone(id=e.zone_id, ref=e.ref, name=e.name, type=e.type, voltage_v=e.voltage_v, products=e.products)


@projects(ZoneDefined)
def add_zones(records: Sequence[Recorded[ZoneDefined]]) -> None:
    Zone.objects.insert(_zone(record.event) for record in records)


@projects(ZoneChanged)
def change_zones(records: Sequence[Recorded[ZoneChanged]]) -> None:
    Zone.objects.overwrite((_zone(record.event) for record in records), "name", "type", "voltage_v", "products")


@projects_each(PostcodesAssigned)
def assign_postcodes(event: PostcodesAssigned, record: Recorded) -> None:
    rows = [
        Postcode(
            id=Postcode.id_of(e.postcode), postcode=e.postcode, hv_zone_ids=e.hv_zone_ids, lv_zone_ids=e.lv_zone_ids
        )
        for e in event.postcodes
    ]
    Postcode.objects.filter(id__in=[row.id for row in rows]).delete()
    Postcode.objects.insert(row for row in rows if row.hv_zone_ids or row.lv_zone_ids)


@projects_each(ParametersSet)
def note_parameters(event: ParametersSet, record: Recorded) -> None:
    made = {"state": ParameterChange.State.MADE, "position": record.position}
    if event.plan_id:
        ParameterChange.objects.filter(id=event.plan_id).update(**made)
    else:
        _add_change(event, record, **made)


@projects_each(ParametersPlanned)
def plan_parameters(event: ParametersPlanned, record: Recorded) -> None:
    _add_change(event, record, state=ParameterChange.State.PLANNED, starts_at=event.starts_at)


def _add_change(event: ParametersSet | ParametersPlanned, record: Recorded, **more: object) -> None:
    ParameterChange.objects.create(
        id=record.position, changes=event.changes, reason=event.reason, set_at=record.recorded_at, **more
    )


@projects_each(ParametersPlanCancelled)
def cancel_plan(event: ParametersPlanCancelled, record: Recorded) -> None:
    ParameterChange.objects.filter(id=event.plan_id).update(state=ParameterChange.State.CANCELLED)
