"""Event reports and follow-ups in plain words."""

from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.dispatch.history import INSTRUCTION
from flexledger.eventlog.history import DECISION, POSITION, REASON, Kind, Names, gathers, job, tell
from flexledger.eventlog.history.phrases import month, percent
from flexledger.reports import events
from flexledger.reports.models import EventReport, FollowUp
from flexledger.reports.operations.due_reports import MAKE_REPORTS
from flexledger.trades.history import AWARD

REPORT = Kind("report", EventReport, ref="INS{instruction_id:0>8}", path="events/{instruction_id}/report/")
FOLLOW_UP = Kind("follow-up", FollowUp, "the follow-up to event INS{pk:08d}", path="follow-ups/{pk}/")

gathers(EventReport, lambda report: REPORT.where(instruction_id=report.instruction_id))
job(MAKE_REPORTS, "Report on events", lambda asked, n: f"{n.few(AWARD, asked['award_ids'])}, {month(asked['month'])}")


def _made(event: events.ReportMade, names: Names) -> str:
    figures = [f"{percent(event.delivery)} delivered"] if event.delivery else []
    if event.earned_pence is not None:
        figures.append(f"{pounds(event.earned_pence)} earned of {pounds(event.in_full_pence)}")
    found = ", ".join(figures) or EventReport.State(event.state).label.lower()
    return f"Made version {event.version} of the report on {names(INSTRUCTION, event.instruction_id)}: {found}"


_DECIDED = {"test-called": "Called a repeat test in", "closed": "Closed", "lapsed": "Recorded the lapse of"}

tell(events.ReportMade, _made, {REPORT: POSITION, INSTRUCTION: "instruction_id"}, why=lambda e: e.hold_reason)
tell(
    events.FollowUpOpened,
    lambda e, n: f"Opened {n(FOLLOW_UP, e.instruction_id)}, with its form due by {london_text(e.form_due_at)}",
    {FOLLOW_UP: "instruction_id", INSTRUCTION: "instruction_id"},
    why=lambda e: "Its performance factor is zero",
)
tell(
    events.FollowUpFormSent,
    lambda e, n: f"Sent the form for {n(FOLLOW_UP, e.instruction_id)}",
    {FOLLOW_UP: "instruction_id"},
    why=REASON,
)
tell(
    events.FollowUpDecided,
    lambda e, n: f"{_DECIDED.get(e.state, 'Decided')} {n(FOLLOW_UP, e.instruction_id)}",
    {FOLLOW_UP: "instruction_id", INSTRUCTION: "instruction_id"},
    why=DECISION,
)
