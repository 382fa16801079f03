"""What follows an event whose performance factor is zero (NIE sections 4.4.2 and 4.5)."""

from collections.abc import Sequence
from datetime import datetime

from flexledger.core.calendar import Span, london_text
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.values import Minute, Reason
from flexledger.core.working_days import within_working_days
from flexledger.dispatch.models import ProvingTest
from flexledger.dispatch.operations.notices import Form, assets_named
from flexledger.dispatch.operations.proving import arrange_test
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.models import Person
from flexledger.reports import events
from flexledger.reports.models import EventReport, FollowUp
from flexledger.settlement.operations.notifications import notify
from flexledger.trades.models import Award

State = FollowUp.State


def follow(reports: Sequence[events.ReportMade], *, by: Actor, now: datetime) -> None:
    """Open or lapse follow-ups as these new reports demand. Hold the market's lock."""
    known = {row.id: row for row in FollowUp.objects.among("id", (report.instruction_id for report in reports))}
    for report in reports:
        row = known.get(report.instruction_id)
        if report.finding == EventReport.Finding.ZERO_FACTOR:
            if row is None or row.state == State.LAPSED:
                _open(report, by, now)
        # Neither a missing baseline nor a notice that staff have yet to accept is a better factor.
        elif row and row.state in FollowUp.STANDING and not (report.hold_reason or report.caveat):
            cause = f"Version {report.version} of the event's report no longer finds a factor of zero."
            _decide(row, State.LAPSED, cause, by, now)


def _open(report: events.ReportMade, by: Actor, now: datetime) -> None:
    """The day runs from the finding, so that no form is overdue before it could be known to be owed."""
    if report.ends_at <= Award.objects.get(id=report.award_id).recorded_at:
        return  # It is the history of the system that the award came from.
    parameters = registry.parameters()
    opened = events.FollowUpOpened(
        provider_id=report.provider_id,
        instruction_id=report.instruction_id,
        award_id=report.award_id,
        form_due_at=within_working_days(now, parameters.unavailability_form_days, registry.bank_holidays(parameters)),
    )
    log.append([opened], by=by, at=now)
    ended, due = london_text(report.ends_at), london_text(opened.form_due_at)
    text = f"Your event that ended at {ended} has a performance factor of zero. Its form is due by {due}."
    notify(provider_id=report.provider_id, kind="form-due", month=None, text=text, by=by, now=now)


def _decide(row: FollowUp, state: str, decision: str, by: Actor, now: datetime, test_id: int | None = None) -> None:
    event = events.FollowUpDecided(
        provider_id=row.provider_id, instruction_id=row.id, state=str(state), decision=decision, proving_test_id=test_id
    )
    log.append([event], by=by, at=now)


def _standing(follow_up: FollowUp) -> FollowUp:
    row = FollowUp.objects.select_related("award", "instruction").get(id=follow_up.id)
    if row.state not in FollowUp.STANDING:
        raise broken("follow-up-ended", f"the follow-up has {'lapsed' if row.state == State.LAPSED else 'been closed'}")
    return row


@checked
def send_form(*, follow_up: FollowUp, form: Form, by: Actor, now: datetime) -> None:
    """It can be corrected until the follow-up ends, and counts as sent when it first came. It changes no amount."""
    asset_ids = assets_named(form, follow_up.provider_id, _standing(follow_up).instruction.group_id)
    with log.locked(log.MARKET):
        row = _standing(follow_up)
        sent = (row.asset_ids, row.reason, row.mitigation, row.signatory and row.signatory.name)
        if sent == (asset_ids, form.reason, form.mitigation, form.signed_by):
            return
        event = events.FollowUpFormSent(
            provider_id=row.provider_id,
            instruction_id=row.id,
            asset_ids=asset_ids,
            reason=form.reason,
            mitigation=form.mitigation,
            signatory_id=Person.objects.create(name=form.signed_by).id,
        )
        log.append([event], by=by, at=now)


@checked
def call_repeat_test(
    *,
    follow_up: FollowUp,
    start: Minute,
    end: Minute,
    at_discretion: bool = False,
    reason: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> ProvingTest:
    """The form is still owed."""
    with log.locked(log.MARKET):
        row = _standing(follow_up)
        test = arrange_test(
            award=row.award,
            period=Span(start, end),
            at_discretion=at_discretion,
            reason=reason,
            confirmed=confirmed,
            by=by,
            now=now,
        )
        _decide(row, State.TEST_CALLED, reason, by, now, test.id)
        return test


@checked
def close(*, follow_up: FollowUp, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        _decide(_standing(follow_up), State.CLOSED, reason, by, now)
