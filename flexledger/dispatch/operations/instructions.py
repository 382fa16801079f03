"""Issuing an instruction, and changing one."""

from collections.abc import Sequence
from datetime import datetime
from itertools import count
from typing import Any

from msgspec.structs import replace

from flexledger.core.calendar import Span, from_minute, london_text, next_minute, to_minute
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.dispatch.events.instructions import InstructionChanged, InstructionIssued, InstructionRuledUnsent
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.operations.signals import raise_signals
from flexledger.dispatch.queries import groups, instructions
from flexledger.dispatch.queries.assessed import claimed_by
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import schemes
from flexledger.rules.case import MAX_UTILISATION_MINUTES, Utilisation
from flexledger.rules.dispatch import limits
from flexledger.rules.products import PRODUCTS
from flexledger.rules.reductions import Level
from flexledger.rules.scope import Stretch
from flexledger.trades.models import Award
from flexledger.trades.queries import weeks
from flexledger.trades.queries.awards import was_cut_short

Kind, State, Cause = Instruction.Kind, Instruction.State, Signal.Cause


def for_award(award: Award, kind: Instruction.Kind, run: Level, *, price_e4: int, **more: Any) -> InstructionIssued:
    """Without its id, which `issue` gives it."""
    product = PRODUCTS[award.product]
    return InstructionIssued(
        provider_id=award.provider_id,
        instruction_id=0,
        kind=kind.value,
        dispatch_group_id=award.dispatch_group.id,
        starts_at=from_minute(run.start),
        ends_at=from_minute(run.end),
        dispatched_w=groups.signed(award, run.watts),
        price_e4=price_e4,
        is_restore=product.is_restore and kind != Kind.PROVING,
        notice_minutes=None if product.signal_is_optional else product.notice_minutes,
        **more,
    )


def _has_signal(row: Instruction) -> bool:
    if row.kind == Kind.SCHEDULED and row.award:
        return PRODUCTS[row.award.product].notice_minutes is not None
    return row.kind != Kind.TELEPHONE


def issue(drafts: Sequence[InstructionIssued], *, by: Actor, now: datetime) -> list[Instruction]:
    """Record instructions and signal those that are still to end. Hold the market's lock."""
    ids = count(Instruction.objects.next_id())
    events = [replace(draft, instruction_id=next(ids)) for draft in drafts]
    log.append(events, by=by, at=now)
    stored = Instruction.objects.select_related("group__award").order_by("id")
    rows = list(stored.among("id", (event.instruction_id for event in events)))
    coming = [row for row in rows if now < row.ends_at]
    raise_signals([r for r in coming if r.state == State.ISSUED and _has_signal(r)], Cause.ISSUED, by=by, now=now)
    raise_signals([r for r in coming if r.state == State.STOOD_DOWN], Cause.STOOD_DOWN, by=by, now=now)
    return rows


def _current(instruction: Instruction, now: datetime) -> Instruction:
    row = Instruction.objects.select_related("group__award__provider").get(id=instruction.id)
    if row.is_over(now):
        raise broken("instruction-over", "it has been stood down" if now < row.ends_at else "it has already ended")
    if row.kind == Kind.RECORDED:
        raise broken("instruction-recorded", "it came in a book, so the portal cannot change it")
    if row.kind == Kind.CURTAILMENT:
        raise broken("instruction-fixed", "it is one part of a period that has cleared")
    return row


def changed(row: Instruction, state: str, ends_at: datetime, reason: str) -> InstructionChanged:
    return InstructionChanged(
        provider_id=row.provider_id, instruction_id=row.id, state=str(state), ends_at=ends_at, reason=reason
    )


def _change(
    row: Instruction, state: str, end: int, cause: Signal.Cause, reason: str, by: Actor, now: datetime
) -> Instruction:
    log.append([changed(row, state, from_minute(end), reason)], by=by, at=now)
    row = Instruction.objects.select_related("group__award").get(id=row.id)
    raise_signals([row], cause, by=by, now=now)
    return Instruction.objects.get(id=row.id)


def _group_of(row: Instruction, period: Span) -> limits.Group | None:
    if row.award and row.award.product:
        return groups.groups_for([row.award], period, but=row)[row.award.id]
    return None


def _rivals(award: Award, run: Span, *, but: int = 0, is_restore: bool) -> list[Instruction]:
    near = instructions.standing(Stretch(*run)).exclude(id=but).order_by("id")
    near = near.filter(group_id__in=instructions.sharing_units([award.dispatch_group.id])[award.dispatch_group.id])
    return [other for other in near if other.group_id == award.dispatch_group.id or other.is_restore == is_restore]


def _refuse_overlap(rivals: Sequence[Instruction], run: Span, now: datetime) -> None:
    """Minutes that another instruction came too late for are free, as staff may have telephoned in its place."""
    for other in rivals:
        if (claimed := claimed_by(other, now=now)) and claimed.start < run.end:
            raise broken("already-instructed", f"one of its units has another instruction then: {other}")


def refuse_overlap(award: Award, run: Span, *, but: int = 0, is_restore: bool, now: datetime) -> None:
    _refuse_overlap(_rivals(award, run, but=but, is_restore=is_restore), run, now)


def extend(*, instruction: Instruction, end: int, reason: str = "", by: Actor, now: datetime) -> Instruction:
    """Within the group's availability and limits. Extending it again to the same end changes nothing."""
    with log.locked(log.MARKET):
        row = _current(instruction, now)
        if end == row.end:
            return row
        if not row.end < end <= row.start + MAX_UTILISATION_MINUTES:
            cause = f"must be after its present end, {london_text(row.ends_at)}, and within 31 days of its start"
            raise broken("dispatch-period", cause, "end")
        if row.kind in Instruction.NEVER_EXTENDED:
            raise broken("instruction-fixed", "a scheduled instruction or a proving test cannot be extended")
        if row.state == State.STOPPED and not row.owes_stop:
            raise broken("instruction-over", "it has been stopped")
        added = Span(row.end, end)
        if group := _group_of(row, Span(row.start, end)):
            found = limits.objections(group, added, row.size_w, earliest=row.start, begun=row.start)
            refuse_if_any(Problem("end", each.text, each.code) for each in found)
        elif row.award:
            refuse_overlap(row.award, added, but=row.id, is_restore=row.is_restore, now=now)
        if row.award:
            refuse_if_ended(row.award, end)
            refuse_unless_scheme_allows(row.award, replace(row.as_rule(), end=end), but=row.id)
        return _change(row, State.ISSUED, end, Cause.EXTENDED, reason, by, now)


def stand_down(*, instruction: Instruction, reason: str = "", by: Actor, now: datetime) -> Instruction:
    """Cancel it before it starts. Its availability or arming is still paid."""
    with log.locked(log.MARKET):
        if (row := Instruction.objects.get(id=instruction.id)).state == State.STOOD_DOWN:
            return row
        row = _current(row, now)
        if now > row.starts_at:
            raise broken("instruction-started", "it has started, so it can only be stopped")
        return _change(row, State.STOOD_DOWN, row.end, Cause.STOOD_DOWN, reason, by, now)


def stop(
    *,
    instruction: Instruction,
    end: int | None = None,
    at_once: bool = False,
    reason: str = "",
    by: Actor,
    now: datetime,
) -> Instruction:
    """End it early: at `end`, or else as soon as its minimum run allows. `at_once` overrides that minimum.

    One that would not have started by then is stood down. Stopping it again changes nothing.
    """
    with log.locked(log.MARKET):
        row, soonest = Instruction.objects.get(id=instruction.id), next_minute(now)
        if row.state != State.ISSUED and row.is_over(now) and end in (None, row.end):
            return row
        row = _current(row, now)
        if end is not None and not soonest <= end <= row.end:
            raise broken("dispatch-period", f"must be from now to its present end, {london_text(row.ends_at)}", "end")
        if (end or soonest) <= row.start:
            return stand_down(instruction=row, reason=reason, by=by, now=now)
        group = None if at_once else _group_of(row, Span(row.start, row.end))
        least = min(row.start + (group.min_run_minutes if group else 1), row.end)
        if group and end is not None and end < least:
            raise broken("minimum-run", f"is too soon, as {limits.too_short(group).text}", "end")
        step = schemes.named(row.award.scheme).step_minutes if row.award else 1
        last = min(-(-max(end or soonest, least) // step) * step, row.end)
        if last == row.end and not row.is_open_ended:
            return row
        return _change(row, State.STOPPED, last, Cause.STOPPED if last == soonest else Cause.SHORTENED, reason, by, now)


def refuse_unless_scheme_allows(award: Award, new: Utilisation, *, but: int = 0) -> None:
    earlier = [row.as_rule() for row in instructions.payable().filter(group=award.dispatch_group).exclude(id=but)]
    found = schemes.named(award.scheme).objections([*earlier, new])
    refuse_if_any(Problem("", f"the event {cause}", "scheme") for index, cause in found if index == len(earlier))


def refuse_if_ended(award: Award, end: int) -> None:
    """Hold the market's lock."""
    award = Award.objects.get(id=award.id)
    if award.ends_at and from_minute(end) > award.ends_at and was_cut_short(award):
        raise broken("award-end", f"is after the award was ended, at {london_text(award.ends_at)}", "end")


def record_telephone_instruction(
    *,
    award: Award,
    run: Level,
    given_at: datetime,
    price_e4: int | None = None,
    reason: str,
    by: Actor,
    now: datetime,
) -> Instruction:
    """What the provider agreed to by telephone stands, whatever its limits, so only double payment is refused.

    An award with no product has no direction, so the sign of the power gives it, and it needs a price.
    """
    with log.locked(log.MARKET):
        if schemes.named(award.scheme).has_set_points:
            raise broken("instruction-fixed", "a connection is instructed only by clearing a period", "award")
        if not 0 < run.end - run.start <= MAX_UTILISATION_MINUTES:
            raise broken("dispatch-period", "must be after the start, by no more than 31 days", "end")
        if given_at > now or to_minute(given_at) > run.start:
            raise broken("dispatch-period", "must be in the past, and no later than the start", "given_at")
        if not run.watts or (award.product and run.watts < 0):
            raise broken("dispatch-power", "must be more than zero: the award gives the direction", "watts")
        refuse_if_ended(award, run.end)
        if not groups.is_priced(run.start, now=now):
            raise broken("weekly-cut-off", "is in a week whose prices are not yet fixed", "start")
        agreed = weeks.utilisation_price(award, groups.week_of(run.start))
        if (agreed is None) == (price_e4 is None):
            cause = "is needed, as the award has none" if agreed is None else "must be left out: the award has its own"
            raise broken("dispatch-price", cause, "price_e4")
        is_restore = bool(award.product) and PRODUCTS[award.product].is_restore
        event = InstructionIssued(
            provider_id=award.provider_id,
            instruction_id=0,
            kind=Kind.TELEPHONE.value,
            dispatch_group_id=award.dispatch_group.id,
            starts_at=from_minute(run.start),
            ends_at=from_minute(run.end),
            dispatched_w=groups.signed(award, run.watts) if award.product else run.watts,
            price_e4=agreed or price_e4 or 0,
            is_restore=is_restore,
            notice_minutes=PRODUCTS[award.product].notice_minutes if is_restore else 0,
            sent_at=given_at,
            reason=reason,
        )
        rivals = _rivals(award, Span(run.start, run.end), is_restore=is_restore)
        _refuse_overlap(rivals, Span(run.start, run.end), now)
        refuse_unless_scheme_allows(award, Utilisation(run.start, run.end, event.dispatched_w, event.price_e4))
        for other in rivals:
            if other.notice_minutes is not None and not other.sent_at:
                # Or a late receipt would count as its sending, and both would be paid.
                _rule_unsent(other, "It was given by telephone instead.", by, now)
        return issue([event], by=by, now=now)[0]


def _rule_unsent(row: Instruction, reason: str, by: Actor, now: datetime) -> None:
    if not row.is_ruled_unsent:
        event = InstructionRuledUnsent(provider_id=row.provider_id, instruction_id=row.id, reason=reason)
        log.append([event], by=by, at=now)


def rule_unsent(*, instruction: Instruction, reason: str, by: Actor, now: datetime) -> None:
    """For one that never arrived through the operator's own fault, or a telephone call that was recorded wrongly."""
    with log.locked(log.MARKET):
        row = Instruction.objects.get(id=instruction.id)
        starts = row.signals.filter(cause__in=Signal.STARTS)
        if not row.is_over(now):
            raise broken("instruction-live", "it is not over; telephone the provider, or stop it")
        if row.kind != Kind.TELEPHONE and (not starts.exists() or starts.exclude(delivered_at=None).exists()):
            raise broken("instruction-delivered", "it was delivered, or needed no signal")
        _rule_unsent(row, reason, by, now)
