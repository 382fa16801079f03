import msgspec
from msgspec.structs import asdict

from flexledger.eventlog.readmodels import projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events import oversight as events
from flexledger.settlement.models import Amendment, AwardResult, Estimate, Revision


@projects_each(events.RevisionProposed)
def add_revision(event: events.RevisionProposed, record: Recorded) -> None:
    waiting = Revision.objects.filter(award_id=event.award_id, month=event.month, state=Revision.State.WAITING)
    waiting.update(state=Revision.State.OVERTAKEN)
    values = msgspec.to_builtins(event)
    Revision.objects.create(
        id=values.pop("revision_id"), proposed_at=record.recorded_at, position=record.position, **values
    )


@projects_each(events.RevisionDecided)
def decide_revision(event: events.RevisionDecided, record: Recorded) -> None:
    Revision.objects.filter(id=event.revision_id).update(
        state=event.state, reason=event.reason, accepted_through=event.accepted_through, position=record.position
    )


@projects_each(events.GapsAccepted)
def accept_gaps(event: events.GapsAccepted, record: Recorded) -> None:
    AwardResult.objects.filter(id=event.result_id).update(gaps_accepted_for=event.reason)


@projects_each(events.ReadingsEstimated)
def add_estimate(event: events.ReadingsEstimated, record: Recorded) -> None:
    Estimate.objects.create(id=record.position, **asdict(event))


@projects_each(events.AmendmentProposed)
def add_amendment(event: events.AmendmentProposed, record: Recorded) -> None:
    values = asdict(event)
    Amendment.objects.create(
        id=values.pop("amendment_id"),
        proposed_by=record.actor,
        proposed_at=record.recorded_at,
        position=record.position,
        **values,
    )


@projects_each(events.AmendmentDecided)
def decide_amendment(event: events.AmendmentDecided, record: Recorded) -> None:
    Amendment.objects.filter(id=event.amendment_id).update(
        state=Amendment.State.APPROVED if event.is_approved else Amendment.State.REJECTED,
        decided_by=record.actor,
        decision=event.decision,
        position=record.position,
    )
