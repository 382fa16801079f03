"""Issuing an instruction, and changing one."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import count
from typing import Any

from msgspec.structs import replace

from flexledger.core.calendar import Month, Span, from_minute, london_text, next_minute, subtract, to_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.text import count as count_of
from flexledger.core.values import Minute, Remark
from flexledger.dispatch.events.instructions import InstructionChanged, InstructionIssued
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.operations.signals import raise_signals
from flexledger.dispatch.queries import groups, instructions
from flexledger.dispatch.queries.assessed import claimed_by
from flexledger.dispatch.queries.run_limits import group_of, minimum_end, stopped_end
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import schemes
from flexledger.rules.dispatch import limits
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Utilisation
from flexledger.rules.payments.reductions import Level
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award
from flexledger.trades.queries.awards import was_cut_short

Kind, State, Cause = Instruction.Kind, Instruction.State, Signal.Cause


def draft_for(award: Award, kind: Instruction.Kind, utilisation: Utilisation, **more: Any) -> InstructionIssued:
    """Without its id, which `issue` gives it."""
    return InstructionIssued(
        provider_id=award.provider_id,
        instruction_id=0,
        kind=kind.value,
        dispatch_group_id=award.dispatch_group.id,
        starts_at=from_minute(utilisation.start),
        ends_at=from_minute(utilisation.end),
        dispatched_w=utilisation.dispatched_w,
        price_e4=utilisation.price_e4,
        unpaid_w=utilisation.unpaid_w,
        set_point_w=utilisation.set_point_w,
        **more,
    )


def for_award(award: Award, kind: Instruction.Kind, run: Level, *, price_e4: int, **more: Any) -> InstructionIssued:
    """A draft in the direction, and with the notice, of the award's product."""
    product, called = (
        PRODUCTS[award.product],
        Utilisation(run.start, run.end, groups.signed(award, run.watts), price_e4),
    )
    is_restore = product.is_restore and kind != Kind.PROVING
    notice_minutes = None if product.signal_is_optional else product.notice_minutes
    return draft_for(award, kind, called, is_restore=is_restore, notice_minutes=notice_minutes, **more)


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


def rivals_of(award: Award, run: Span, *, but: int = 0, is_restore: bool) -> list[Instruction]:
    near = instructions.standing(Stretch(*run)).exclude(id=but).order_by("id")
    near = near.filter(group_id__in=instructions.sharing_units([award.dispatch_group.id])[award.dispatch_group.id])
    return [other for other in near if other.group_id == award.dispatch_group.id or other.is_restore == is_restore]


def refuse_if_claimed(rivals: Sequence[Instruction], run: Span, now: datetime) -> None:
    """Minutes that another instruction came too late for are free, as staff may have telephoned in its place."""
    for other in rivals:
        if (claimed := claimed_by(other, now=now)) and claimed.start < run.end:
            raise broken("already-instructed", f"one of its units has another instruction then: {other}")


def refuse_overlap(award: Award, run: Span, *, but: int = 0, is_restore: bool, now: datetime) -> None:
    refuse_if_claimed(rivals_of(award, run, but=but, is_restore=is_restore), run, now)


@checked
def extend(
    *,
    instruction: Instruction,
    end: Minute,
    reason: Remark = "",
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> Instruction:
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
        if group := group_of(row, Span(row.start, end)):
            found = limits.objections(group, added, row.size_w, earliest=row.start, begun=row.start)
            refuse_if_any(Problem("end", each.text, each.code) for each in found)
        elif row.award:
            refuse_overlap(row.award, added, but=row.id, is_restore=row.is_restore, now=now)
        if row.award:
            refuse_if_ended(row.award, end)
            refuse_unless_scheme_allows(row.award, replace(row.as_rule(), end=end), but=row.id)
            confirmed.require(outside_availability(row.award, added))
        return _change(row, State.ISSUED, end, Cause.EXTENDED, reason, by, now)


@checked
def stand_down(*, instruction: Instruction, reason: Remark = "", by: Actor, now: datetime) -> Instruction:
    """Cancel it before it starts. Its availability or arming is still paid."""
    with log.locked(log.MARKET):
        if (row := Instruction.objects.get(id=instruction.id)).state == State.STOOD_DOWN:
            return row
        row = _current(row, now)
        if now > row.starts_at:
            raise broken("instruction-started", "it has started, so it can only be stopped")
        return _change(row, State.STOOD_DOWN, row.end, Cause.STOOD_DOWN, reason, by, now)


@checked
def stop(
    *,
    instruction: Instruction,
    end: Minute | None = None,
    at_once: bool = False,
    reason: Remark = "",
    by: Actor,
    now: datetime,
) -> Instruction:
    """End it early: at `end`, or else as soon as its minimum run allows. `at_once` overrides that minimum.

    With no `end`, one that has not started is stood down. Stopping it again changes nothing.
    """
    with log.locked(log.MARKET):
        row, soonest = Instruction.objects.get(id=instruction.id), next_minute(now)
        if row.state != State.ISSUED and row.is_over(now) and end in (None, row.end):
            return row
        row = _current(row, now)
        if end is not None and not soonest <= end <= row.end:
            raise broken("dispatch-period", f"must be from now to its present end, {london_text(row.ends_at)}", "end")
        if end is not None and end <= row.start:
            cause = f"must be after its start, {london_text(row.starts_at)}; to cancel it, stand it down"
            raise broken("dispatch-period", cause, "end")
        if end is None and soonest <= row.start:
            return stand_down(instruction=row, reason=reason, by=by, now=now)
        group = None if at_once else group_of(row, Span(row.start, row.end))
        if group and end is not None and end < minimum_end(row, group):
            raise broken("minimum-run", f"is too soon, as {limits.too_short(group).text}", "end")
        last = stopped_end(row, group, end or soonest)
        if last == row.end and not row.is_open_ended:
            return row
        return _change(row, State.STOPPED, last, Cause.STOPPED if last == soonest else Cause.SHORTENED, reason, by, now)


def refuse_unless_scheme_allows(award: Award, new: Utilisation, *, but: int = 0) -> None:
    """A scheme weighs an event only against others of its month, so the award's whole history is not read."""
    month = Month.containing(from_minute(new.start))
    rows = instructions.payable().filter(starts_at__gte=month.starts_at, starts_at__lt=month.ends_at)
    earlier = [row.as_rule() for row in rows.filter(group=award.dispatch_group).exclude(id=but)]
    found = schemes.named(award.scheme).objections([*earlier, new])
    refuse_if_any(Problem("", f"the event {cause}", "scheme") for index, cause in found if index == len(earlier))


def refuse_if_ended(award: Award, end: int) -> None:
    """Hold the market's lock."""
    award = Award.objects.get(id=award.id)
    if award.ends_at and from_minute(end) > award.ends_at and was_cut_short(award):
        raise broken("award-end", f"is after the award was ended, at {london_text(award.ends_at)}", "end")


def outside_availability(award: Award, run: Span) -> Iterator[Problem]:
    """A doubt. An award that has no windows at all is held against its term."""
    firm = award.windows.filter(is_firm=True, starts_at__lt=from_minute(run.end), ends_at__gt=from_minute(run.start))
    spans = [(window.start, window.end) for window in firm]
    if award.starts_at and award.ends_at and not award.windows.exists():
        spans = [(to_minute(award.starts_at), to_minute(award.ends_at))]
    if outside := subtract([run], spans):
        minutes, first = sum(end - start for start, end in outside), london_text(from_minute(outside[0][0]))
        cause = f"{count_of(minutes, 'minute')} from {first} would be outside its accepted availability"
        yield Problem("end", cause, "no-availability")
