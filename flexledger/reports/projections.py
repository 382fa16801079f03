from collections.abc import Sequence

from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.rows import row_of
from flexledger.eventlog.schema import Recorded
from flexledger.reports import events
from flexledger.reports.models import EventReport, FollowUp


@projects(events.ReportMade)
def add_reports(records: Sequence[Recorded[events.ReportMade]]) -> None:
    rows = [row_of(EventReport, r.event, id=r.position, is_latest=True, made_at=r.recorded_at) for r in records]
    earlier = list(EventReport.objects.filter(is_latest=True).among("instruction_id", (r.instruction_id for r in rows)))
    latest = {row.instruction_id: row for row in earlier}
    for row in rows:
        if previous := latest.get(row.instruction_id):
            previous.is_latest = False
        latest[row.instruction_id] = row
    EventReport.objects.overwrite(earlier, "is_latest")
    EventReport.objects.insert(rows)


@projects_each(events.FollowUpOpened)
def open_follow_up(event: events.FollowUpOpened, record: Recorded) -> None:
    key = event.instruction_id
    row = FollowUp.objects.filter(id=key).first() or FollowUp(
        id=key, provider_id=event.provider_id, instruction_id=key, award_id=event.award_id
    )
    row.state, row.decision, row.position = FollowUp.State.OPEN, "", record.position
    row.opened_at, row.form_due_at = record.recorded_at, event.form_due_at
    row.save()


@projects_each(events.FollowUpFormSent)
def add_form(event: events.FollowUpFormSent, record: Recorded) -> None:
    row = FollowUp.objects.filter(id=event.instruction_id)
    row.update(
        asset_ids=event.asset_ids,
        reason=event.reason,
        mitigation=event.mitigation,
        signatory_id=event.signatory_id,
        position=record.position,
    )
    row.filter(form_sent_at=None).update(form_sent_at=record.recorded_at)


@projects_each(events.FollowUpDecided)
def decide(event: events.FollowUpDecided, record: Recorded) -> None:
    test = {} if event.proving_test_id is None else {"proving_test_id": event.proving_test_id}
    FollowUp.objects.filter(id=event.instruction_id).update(
        state=event.state, decision=event.decision, position=record.position, **test
    )
