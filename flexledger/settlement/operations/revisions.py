"""Staff's decisions on revisions, and on gaps in readings."""

from collections.abc import Callable
from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.core.errors import Conflict, broken
from flexledger.core.money import pounds
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.oversight import GapsAccepted, RevisionDecided
from flexledger.settlement.models import AwardResult, Revision
from flexledger.settlement.operations.awards import CalculatedAwards, calculate_and_record, settle_awards
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.operations.proposals import shows
from flexledger.settlement.operations.statements import issue_statement

State = Revision.State


class RevisionOvertaken(Conflict):
    code = "revision-overtaken"


def _decided(revision: Revision, state: Revision.State, reason: str, through: int | None = None) -> RevisionDecided:
    return RevisionDecided(
        provider_id=revision.provider_id,
        revision_id=revision.id,
        state=state.value,
        reason=reason,
        accepted_through=through,
    )


def _refuse_unless_waiting(revision: Revision) -> None:
    if (state := Revision.objects.get(id=revision.id).state) != State.WAITING:
        raise broken("revision-decided", f"it is {state}")


def _settle_again(provider_id: int, award_id: int, month: Month, by: Actor, now: datetime) -> None:
    settle_awards(provider_id=provider_id, award_ids=[award_id], month=month, by=by, now=now)
    issue_statement(provider_id=provider_id, month=month, by=by, now=now)


def approve_revision(*, revision: Revision, reason: str, by: Actor, now: datetime) -> None:
    """Exactly what staff were shown. It reissues the statement, and after the final invoice is an adjustment."""
    provider_id, month = revision.provider_id, Month.parse(revision.month)

    def plan(calculated: CalculatedAwards) -> Callable[[], None]:
        _refuse_unless_waiting(revision)
        [position] = calculated.awards
        if not shows(revision, position.standing, position.figures.in_full):
            raise RevisionOvertaken("more has changed since this was worked out; look at the award's latest revision")

        def write() -> None:
            log.append([_decided(revision, State.APPROVED, reason, calculated.inputs.readings_position)], by=by, at=now)
            calculated.record(position, position.figures.in_full, reason=reason, by=by, now=now)
            issue_statement(provider_id=provider_id, month=month, by=by, now=now)

        return write

    try:
        calculate_and_record(
            provider_id=provider_id, award_ids=[revision.award_id], month=month, plan=plan, by=by, now=now
        )
    except RevisionOvertaken:
        _settle_again(provider_id, revision.award_id, month, by, now)
        raise


def reject_revision(*, revision: Revision, reason: str, by: Actor, now: datetime) -> None:
    """The readings are kept. Its corrections never count for this award and month."""
    month = Month.parse(revision.month)
    with log.locked(log.MARKET):
        _refuse_unless_waiting(revision)
        log.append([_decided(revision, State.REJECTED, reason)], by=by, at=now)
        text = f"A change of {pounds(revision.difference_pence)} to {revision} was not accepted: {reason}"
        notify(provider_id=revision.provider_id, kind="revision-rejected", month=month, text=text, by=by, now=now)


def accept_gaps(*, result: AwardResult, reason: str, by: Actor, now: datetime) -> None:
    """Let the result go on the invoice as it stands. One that is settled again needs accepting again."""
    with log.locked(log.MARKET):
        result = AwardResult.objects.get(id=result.id)
        if result.superseded_by or not result.needs_review:
            raise broken("gaps-not-in-review", "only a latest result whose gaps need review can be accepted")
        if not result.gaps_accepted_for:
            log.append(
                [GapsAccepted(provider_id=result.provider_id, result_id=result.id, reason=reason)], by=by, at=now
            )
