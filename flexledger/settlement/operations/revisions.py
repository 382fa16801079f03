"""Staff's decisions on revisions, and on gaps in readings."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

from flexledger.core.calendar import Month
from flexledger.core.errors import Conflict, broken
from flexledger.core.inputs import checked
from flexledger.core.money import pounds
from flexledger.core.values import Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.oversight import GapsAccepted, RevisionDecided
from flexledger.settlement.models import AwardResult, Revision
from flexledger.settlement.operations.awards import CalculatedAwards, Commit, calculate_awards, commit_all, settle_again
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.operations.proposals import shows
from flexledger.settlement.operations.statements import issue_statements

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


def _record_approval(revision: Revision, calculated: CalculatedAwards, reason: str, by: Actor, now: datetime) -> None:
    [award] = calculated.awards
    log.append([_decided(revision, State.APPROVED, reason, calculated.inputs.readings_position)], by=by, at=now)
    calculated.record(award, award.figures.in_full, reason=reason, by=by, now=now)
    issue_statements(provider_ids=[revision.provider_id], month=calculated.inputs.month, by=by, now=now)


def _approval(revision: Revision, reason: str, by: Actor, now: datetime, award_ids: Sequence[int]) -> Iterator[Commit]:
    month = Month.parse(revision.month)
    [calculated] = calculate_awards(award_ids, provider_id=revision.provider_id, month=month, by=by, now=now)
    [award] = calculated.awards
    _refuse_unless_waiting(revision)
    if not shows(revision, award.standing, award.figures.in_full):
        raise RevisionOvertaken("more has changed since this was worked out; look at the award's latest revision")
    yield calculated.commit(partial(_record_approval, revision, calculated, reason, by, now))


@checked
def approve_revision(*, revision: Revision, reason: Reason, by: Actor, now: datetime) -> None:
    """Exactly what staff were shown. It reissues the statement, and after the final invoice is an adjustment."""
    try:
        commit_all([revision.award_id], Month.parse(revision.month), partial(_approval, revision, reason, by, now))
    except RevisionOvertaken:
        settle_again(row=revision, by=by, now=now)
        raise


@checked
def reject_revision(*, revision: Revision, reason: Reason, by: Actor, now: datetime) -> None:
    """The readings are kept. Its corrections never count for this award and month."""
    month = Month.parse(revision.month)
    with log.locked(log.MARKET):
        _refuse_unless_waiting(revision)
        log.append([_decided(revision, State.REJECTED, reason)], by=by, at=now)
        text = f"A change of {pounds(revision.difference_pence)} to {revision} was not accepted: {reason}"
        notify(provider_id=revision.provider_id, kind="revision-rejected", month=month, text=text, by=by, now=now)


@checked
def accept_gaps(*, result: AwardResult, reason: Reason, by: Actor, now: datetime) -> None:
    """Let the result go on the invoice as it stands. One that is settled again needs accepting again."""
    with log.locked(log.MARKET):
        result = AwardResult.objects.get(id=result.id)
        if result.superseded_by or not result.needs_review:
            raise broken("gaps-not-in-review", "only a latest result whose gaps need review can be accepted")
        if not result.gaps_accepted_for:
            log.append(
                [GapsAccepted(provider_id=result.provider_id, result_id=result.id, reason=reason)], by=by, at=now
            )
