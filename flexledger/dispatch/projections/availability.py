from collections.abc import Sequence
from typing import Any

import msgspec

from flexledger.dispatch.events import availability as events
from flexledger.dispatch.models import ProvingTest, Unavailability, UnitStop
from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.schema import Recorded


def _notice(record: Recorded[Any], **more: object) -> Unavailability:
    values = msgspec.structs.asdict(record.event)
    keys = {"id": values.pop("unavailability_id"), "group_id": values.pop("dispatch_group_id")}
    return Unavailability(**values, **keys, **more, position=record.position)


@projects(events.UnavailabilityRecorded)
def add_recorded(records: Sequence[Recorded[events.UnavailabilityRecorded]]) -> None:
    Unavailability.objects.insert(map(_notice, records))


@projects(events.UnavailabilityNotified)
def add_notified(records: Sequence[Recorded[events.UnavailabilityNotified]]) -> None:
    Unavailability.objects.insert(_notice(record, notified_at=record.recorded_at) for record in records)


@projects_each(events.UnavailabilityFormSent)
def add_form(event: events.UnavailabilityFormSent, record: Recorded) -> None:
    notice = Unavailability.objects.filter(id=event.unavailability_id)
    notice.update(
        asset_ids=event.asset_ids, reason=event.reason, mitigation=event.mitigation, signatory_id=event.signatory_id
    )
    notice.filter(form_sent_at=None).update(form_sent_at=record.recorded_at)


@projects_each(events.UnavailabilityChanged)
def change_notice(event: events.UnavailabilityChanged, record: Recorded) -> None:
    Unavailability.objects.filter(id=event.unavailability_id).update(
        state=event.state,
        ends_at=event.ends_at,
        decision=event.decision,
        rejected_at=record.recorded_at if event.state == Unavailability.State.REJECTED else None,
        position=record.position,
    )


@projects_each(events.UnitStopped)
def stop_unit(event: events.UnitStopped, record: Recorded) -> None:
    values = msgspec.structs.asdict(event)
    UnitStop.objects.create(id=values.pop("stop_id"), position=record.position, **values)


@projects_each(events.UnitRestored)
def restore_unit(event: events.UnitRestored, record: Recorded) -> None:
    UnitStop.objects.filter(id=event.stop_id).update(ends_at=event.ends_at, position=record.position)


@projects_each(events.ProvingTestDecided)
def decide_test(event: events.ProvingTestDecided, record: Recorded) -> None:
    ProvingTest.objects.filter(id=event.instruction_id).update(
        outcome=ProvingTest.Outcome.PASSED if event.has_passed else ProvingTest.Outcome.FAILED,
        delivery=event.delivery,
        event_factor=event.event_factor,
        missing_minutes=event.missing_minutes,
        decided_at=record.recorded_at,
        position=record.position,
    )
