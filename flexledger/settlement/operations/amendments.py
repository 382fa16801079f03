"""Changes by hand. One member of staff proposes, with a reason; another approves; and settlement follows."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from django.db import transaction

from flexledger.core.calendar import Month, Span, from_minute, to_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import InvalidInput, Problem, broken
from flexledger.core.inputs import Input, checked
from flexledger.core.values import CalendarMonth, Minute, Pence, Reason, Remark
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations import amending
from flexledger.dispatch.queries.instructions import sharing_units
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Provider
from flexledger.settlement.events.oversight import AmendmentDecided, AmendmentProposed
from flexledger.settlement.models import Amendment, ClosedMonth, Statement
from flexledger.settlement.operations import amendment_doubts
from flexledger.settlement.operations.adjustments import make_adjustment
from flexledger.settlement.operations.awards import settle_awards
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.operations.statements import issue_statements
from flexledger.settlement.queries.statements import awards_in
from flexledger.trades.models import Award

FOLLOW = "billing.follow-amendment"

Kind = Amendment.Kind


class NewAdjustment(Input):
    provider: Provider
    amount_pence: Pence
    month: CalendarMonth | None = None
    award: Award | None = None
    reason: Reason

    def problems(self) -> Iterator[Problem]:
        if not self.amount_pence:
            yield Problem("amount_pence", "must not be zero", "adjustment-amount")
        if self.award and self.award.provider_id != self.provider.id:
            yield Problem("award", "is another provider's", "adjustment-award")


def _apply(row: Amendment, by: Actor, now: datetime) -> None:
    if row.kind == Kind.ADJUSTMENT:
        month = Month.parse(row.month) if row.month else None
        if month and month > Month.containing(now):
            raise broken("adjustment-month", f"{month.name} has not begun, so there is nothing to adjust", "month")
        make_adjustment(
            provider_id=row.provider_id,
            amount_pence=row.amount_pence or 0,
            month=month,
            award_id=row.award_id,
            reason=row.reason,
            by=by,
            now=now,
        )
        return
    if row.instruction and row.starts_at and row.ends_at:
        amending.retime(
            instruction=row.instruction,
            period=Span(to_minute(row.starts_at), to_minute(row.ends_at)),
            reason=row.reason,
            by=by,
            now=now,
        )
    elif row.instruction:
        amending.void(instruction=row.instruction, reason=row.reason, by=by, now=now)
    else:
        assert row.award
        assert row.ends_at
        amending.end_award(award=row.award, end=to_minute(row.ends_at), reason=row.reason, by=by, now=now)
    text = f"The operator has made a change. {row}. The reason: {row.reason}"
    notify(provider_id=row.provider_id, kind="amendment-made", month=None, text=text, by=by, now=now)
    jobs.enqueue(FOLLOW, [{"amendment_id": row.id}], run=f"amendment {row.id}", due_at=now)


def _propose(
    provider_id: int,
    kind: Amendment.Kind,
    reason: str,
    doubts: Iterable[Problem],
    confirmed: Confirmed,
    by: Actor,
    now: datetime,
    **what: object,
) -> Amendment:
    with log.locked(log.MARKET):
        event = AmendmentProposed(
            provider_id=provider_id,
            amendment_id=Amendment.objects.next_id(),
            kind=kind.value,
            reason=reason,
            **what,  # type: ignore[arg-type]
        )
        log.append([event], by=by, at=now)
        row = Amendment.objects.get(id=event.amendment_id)
        with transaction.atomic():  # Try it and undo it, so that nobody is asked to approve what cannot be done.
            _apply(row, by, now)
            transaction.set_rollback(True)
        confirmed.require(doubts)
        return row


@checked
def propose_adjustment(
    *, adjustment: NewAdjustment, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> Amendment:
    provider, pence, month, award = adjustment.provider, adjustment.amount_pence, adjustment.month, adjustment.award
    what = {"amount_pence": pence, "month": str(month) if month else None, "award_id": award and award.id}
    with log.locked(log.MARKET):
        doubts = amendment_doubts.of_adjustment(provider, pence, month, award, now)
        return _propose(provider.id, Kind.ADJUSTMENT, adjustment.reason, doubts, confirmed, by, now, **what)


def _event_ids(instruction: Instruction) -> dict[str, int]:
    if instruction.group is None:
        raise broken("not-an-event", "it is not a paid event")
    return {"instruction_id": instruction.id, "award_id": instruction.group.award_id}


@checked
def propose_void(*, instruction: Instruction, reason: Reason, by: Actor, now: datetime) -> Amendment:
    return _propose(instruction.provider_id, Kind.VOID, reason, [], UNCONFIRMED, by, now, **_event_ids(instruction))


@checked
def propose_retiming(
    *,
    instruction: Instruction,
    start: Minute,
    end: Minute,
    reason: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> Amendment:
    what = {"starts_at": from_minute(start), "ends_at": from_minute(end), **_event_ids(instruction)}
    doubts = list(amendment_doubts.of_retiming(instruction, Span(start, end)))
    return _propose(instruction.provider_id, Kind.RETIME, reason, doubts, confirmed, by, now, **what)


@checked
def propose_award_end(
    *, award: Award, end: Minute, reason: Reason, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> Amendment:
    doubts = amendment_doubts.of_award_end(award, ends_at := from_minute(end), now)
    return _propose(
        award.provider_id, Kind.END_AWARD, reason, doubts, confirmed, by, now, award_id=award.id, ends_at=ends_at
    )


@checked
def decide_amendment(
    *, amendment: Amendment, is_approved: bool, decision: Remark = "", by: Actor, now: datetime
) -> None:
    """Whoever proposed it can reject it, but never approve it."""
    if not (is_approved or decision):
        raise InvalidInput([Problem("decision", "must not be empty")])
    with log.locked(log.MARKET):
        row = Amendment.objects.get(id=amendment.id)
        if row.state != Amendment.State.WAITING:
            raise broken("already-decided", f"it is {row.state}")
        if is_approved and row.proposed_by == by.name:
            raise broken("second-approver", "you proposed this, so a different member of staff must approve it")
        event = AmendmentDecided(
            provider_id=row.provider_id, amendment_id=row.id, is_approved=is_approved, decision=decision
        )
        log.append([event], by=by, at=now)
        if is_approved:
            _apply(row, by, now)


def follow(*, amendment_id: int, by: Actor, now: datetime) -> None:
    """Settle again each month that it can reach: later ones too, since weekly factors look back."""
    row = Amendment.objects.select_related("instruction", "award__dispatch_group").get(id=amendment_id)
    assert row.award
    groups = {row.award.dispatch_group.id}
    if Instruction.objects.filter(group_id__in=groups, is_restore=True).exists():
        groups = sharing_units(groups)[row.award.dispatch_group.id]
    since = min(filter(None, [row.starts_at, row.ends_at, row.instruction.starts_at if row.instruction else None]))
    # An event that began in the month before may be cut short.
    first = Month.containing(since - timedelta(days=31) if row.kind == Kind.END_AWARD else since)
    issued = Statement.objects.owned_by(row.provider_id).values_list("month", flat=True)
    # An event may be retimed into a month that was closed with no statement for this provider.
    months = {*issued, *ClosedMonth.objects.values_list("month", flat=True)}
    for month in map(Month.parse, sorted(each for each in months if each >= str(first))):
        if award_ids := list(awards_in(month).filter(dispatch_group__in=groups).values_list("id", flat=True)):
            settle_awards(
                provider_id=row.provider_id, award_ids=award_ids, month=month, amended_for=row.reason, by=by, now=now
            )
            issue_statements(provider_ids=[row.provider_id], month=month, by=by, now=now)
