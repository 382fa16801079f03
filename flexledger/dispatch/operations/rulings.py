"""Staff's ruling on an instruction whose start signal never arrived."""

from datetime import datetime

from flexledger.core.errors import broken, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.values import Reason
from flexledger.dispatch.events.instructions import InstructionRuledUnsent, InstructionUpheld
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.doubts import STILL_LIVE, bars_to_unsent, heard_until, is_in_doubt
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor


@checked
def rule_unsent(*, instruction: Instruction, reason: Reason, by: Actor, now: datetime) -> Instruction:
    """For one that never arrived through the operator's own fault, or a telephone call that was recorded wrongly.

    If it was only an extension that never arrived, the rest is still assessed.
    """
    with log.locked(log.MARKET):
        row = Instruction.objects.get(id=instruction.id)
        refuse_if_any(bars_to_unsent(row, now))
        if not row.is_ruled_unsent:
            if row.kind == Instruction.Kind.TELEPHONE:
                sent_until = (heard_until(row) or row.first_ends_at) if is_in_doubt(row) else None
            else:
                sent_until = heard_until(row)
            event = InstructionRuledUnsent(
                provider_id=row.provider_id, instruction_id=row.id, reason=reason, sent_until=sent_until
            )
            log.append([event], by=by, at=now)
        return Instruction.objects.get(id=row.id)


@checked
def uphold(*, instruction: Instruction, reason: Reason, by: Actor, now: datetime) -> None:
    """The fault was not the operator's, so it is assessed. Ruling so again changes nothing."""
    with log.locked(log.MARKET):
        row = Instruction.objects.get(id=instruction.id)
        refuse_if_any([] if row.is_over(now) else [STILL_LIVE])
        if is_in_doubt(row):
            event = InstructionUpheld(provider_id=row.provider_id, instruction_id=row.id, reason=reason)
            log.append([event], by=by, at=now)
        elif not row.is_upheld:
            raise broken("signal-not-in-doubt", "its signal is not in doubt, so it needs no ruling")
