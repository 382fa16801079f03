from collections.abc import Sequence

import msgspec
from msgspec.structs import asdict

from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events import oversight as events
from flexledger.settlement.models import Amendment, AwardResult, Estimate, Revision


@projects(events.RevisionProposed)
def add_revisions(records: Sequence[Recorded[events.RevisionProposed]]) -> None:
    waiting = Revision.objects.filter(state=Revision.State.WAITING)
    earlier = list(waiting.among("award_id", (record.event.award_id for record in records)))
    latest, rows = {(row.award_id, row.month): row for row in earlier}, []
    for record in records:
        values = msgspec.to_builtins(record.event)
        del values["fingerprint"]
        row = Revision(id=values.pop("revision_id"), proposed_at=record.recorded_at, position=record.position, **values)
        if previous := latest.get((row.award_id, row.month)):
            previous.state = Revision.State.OVERTAKEN
        latest[row.award_id, row.month] = row
        rows.append(row)
    Revision.objects.overwrite(earlier, "state")
    Revision.objects.insert(rows)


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


@projects_each(events.EstimateWithdrawn)
def withdraw_estimate(event: events.EstimateWithdrawn, record: Recorded) -> None:
    Estimate.objects.filter(id=event.estimate_id).update(withdrawn_by=record.position)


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
