from collections.abc import Sequence

import msgspec

from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.rows import ACTOR, POSITION, RECORDED_AT, adds_row, changes_row, field
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events import oversight as events
from flexledger.settlement.models import Amendment, AwardResult, Estimate, Revision

changes_row(events.RevisionDecided, Revision, "revision_id", "state", "reason", "accepted_through", position=POSITION)
changes_row(events.GapsAccepted, AwardResult, "result_id", gaps_accepted_for=field("reason"))
adds_row(events.ReadingsEstimated, Estimate, id=POSITION)
changes_row(events.EstimateWithdrawn, Estimate, "estimate_id", withdrawn_by=POSITION)
adds_row(
    events.AmendmentProposed,
    Amendment,
    id=field("amendment_id"),
    proposed_by=ACTOR,
    proposed_at=RECORDED_AT,
    position=POSITION,
)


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


@projects_each(events.AmendmentDecided)
def decide_amendment(event: events.AmendmentDecided, record: Recorded) -> None:
    Amendment.objects.filter(id=event.amendment_id).update(
        state=Amendment.State.APPROVED if event.is_approved else Amendment.State.REJECTED,
        decided_by=record.actor,
        decision=event.decision,
        position=record.position,
    )
