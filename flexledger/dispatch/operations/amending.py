"""Changing what has already happened. Settlement calls these once a second member of staff has agreed."""

from datetime import datetime

from flexledger.core.calendar import Span, from_minute, next_minute
from flexledger.core.errors import broken
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.operations import instructions
from flexledger.dispatch.operations.signals import raise_signals
from flexledger.dispatch.queries.instructions import standing
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import schemes
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Utilisation
from flexledger.trades.models import Award
from flexledger.trades.operations.awards import cut_short

Kind, State = Instruction.Kind, Instruction.State


def void(*, instruction: Instruction, reason: str, by: Actor, now: datetime) -> None:
    """It becomes no event, as if it had been stood down."""
    with log.locked(log.MARKET):
        row = Instruction.objects.get(id=instruction.id)
        if row.state == State.STOOD_DOWN or row.kind in Instruction.UNPAID:
            raise broken("not-an-event", "it is not a paid event")
        if now < row.ends_at:
            raise broken("instruction-live", "it is not over; stop it or stand it down")
        log.append([instructions.changed(row, State.STOOD_DOWN, row.ends_at, reason)], by=by, at=now)


def retime(*, instruction: Instruction, period: Span, reason: str, by: Actor, now: datetime) -> None:
    """Void it, and record in its place an event that is assessed for exactly this period."""
    with log.locked(log.MARKET):
        if not 0 < period.end - period.start <= MAX_UTILISATION_MINUTES or from_minute(period.end) > now:
            raise broken("dispatch-period", "must be in the past, and after the start by no more than 31 days", "end")
        if instruction.kind == Kind.CURTAILMENT:
            raise broken("instruction-fixed", "it is one part of a period that has cleared; void it instead")
        void(instruction=instruction, reason=reason, by=by, now=now)
        award, retimed = instruction.award, Utilisation(*period, instruction.dispatched_w, instruction.price_e4)
        assert award
        instructions.refuse_if_ended(award, period.end)
        instructions.refuse_overlap(award, period, is_restore=instruction.is_restore, now=now)
        instructions.refuse_unless_scheme_allows(award, retimed)
        event = instructions.draft_for(award, Kind.RETIMED, retimed, is_restore=instruction.is_restore, reason=reason)
        instructions.issue([event], by=by, now=now)


def end_award(*, award: Award, end: int, reason: str, by: Actor, now: datetime) -> None:
    """Nothing of it from then on is paid or dispatched. The provider is signalled about what it has yet to deliver."""
    with log.locked(log.MARKET):
        if end % (step := schemes.named(award.scheme).step_minutes):
            raise broken("award-end", f"must be on a multiple of {step} minutes", "end")
        cut_short(award=award, ends_at=from_minute(end), reason=reason, by=by, now=now)
        later = standing().filter(group__award=award, ends_at__gt=from_minute(end)).select_related("group__award")
        for row in later.order_by("id"):
            is_whole, is_told = row.start >= end, row.version > 0 and now < row.ends_at
            state, ends_at = (State.STOOD_DOWN, row.ends_at) if is_whole else (State.STOPPED, from_minute(end))
            log.append([instructions.changed(row, state, ends_at, reason)], by=by, at=now)
            if is_told:
                cut = Signal.Cause.STOPPED if end <= next_minute(now) else Signal.Cause.SHORTENED
                row.refresh_from_db()
                raise_signals([row], Signal.Cause.STOOD_DOWN if is_whole else cut, by=by, now=now)
