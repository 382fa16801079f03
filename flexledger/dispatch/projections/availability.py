from flexledger.dispatch.events import availability as events
from flexledger.dispatch.models import ProvingTest, Unavailability, UnitStop
from flexledger.eventlog.readmodels import projects_each
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, changes_row, field
from flexledger.eventlog.schema import Recorded

_NOTICE = {"id": field("unavailability_id"), "group_id": field("dispatch_group_id"), "position": POSITION}
adds_row(events.UnavailabilityRecorded, Unavailability, **_NOTICE)
adds_row(events.UnavailabilityNotified, Unavailability, **_NOTICE, notified_at=RECORDED_AT)
adds_row(events.UnitStopped, UnitStop, id=field("stop_id"), position=POSITION)
changes_row(events.UnitRestored, UnitStop, "stop_id", "ends_at", position=POSITION)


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
