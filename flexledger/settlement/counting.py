"""Which of a provider's readings count in a month, and what would change if the rest did."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache

import msgspec

from flexledger.core.calendar import from_minute
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.metering.models import Backfill
from flexledger.settlement import cases
from flexledger.settlement.calculation import Result, calculate, substance, total_pence
from flexledger.settlement.cases import AwardCase, Inputs
from flexledger.settlement.models import Bill, Revision
from flexledger.settlement.queries import bills

Cause, State = Revision.Cause, Revision.State

JUDGED_SINGLY = 20
"""Each correction costs a calculation, so an award's further ones in a month are judged as one."""


@dataclass(frozen=True)
class Figures:
    """One award's month, two ways."""

    counted: Result
    """Without the provider's late readings, or corrections that raise the payment."""
    in_full: Result
    """With everything but the corrections that staff have rejected."""
    cause: str = ""
    corrections: list[int] = field(default_factory=list)
    """The positions of the corrections that wait for staff."""
    as_rejected: Result | None = None
    """`in_full` with the corrections of the last revision, if staff rejected that."""

    def fingerprint(self, before_pence: int) -> str:
        return _fingerprint(before_pence, self.in_full)

    def was_shown_in(self, revision: Revision, before_pence: int) -> bool:
        shown = filter(None, [self.in_full, self.as_rejected])
        return any(_fingerprint(before_pence, each) == revision.fingerprint for each in shown)


def _fingerprint(before_pence: int, result: Result) -> str:
    return hashlib.sha256(msgspec.json.encode([before_pence, substance(result)])).hexdigest()


def revisions_by_award(inputs: Inputs) -> dict[int, list[Revision]]:
    found = defaultdict(list)
    rows = Revision.objects.filter(month=str(inputs.month)).exclude(state=State.OVERTAKEN).order_by("id")
    for row in rows.among("award_id", (each.award.id for each in inputs.cases)):
        found[row.award_id].append(row)
    return found


def _backfills(provider_id: int, inputs: Inputs, late_from: datetime | None) -> list[Backfill]:
    events = [u for each in inputs.cases for u in each.case.terms.utilisations]
    if not events:
        return []
    rows = Backfill.objects.owned_by(provider_id).filter(
        is_from_provider=True,
        position__lte=inputs.readings_position,
        starts_at__lt=from_minute(max(u.end for u in events)),
        ends_at__gt=from_minute(min(u.start for u in events)),
    )
    doubtful = rows.filter(has_corrections=True)
    return list((doubtful | rows.filter(received_at__gte=late_from) if late_from else doubtful).order_by("id"))


def _touches(batch: Backfill, each: AwardCase) -> bool:
    in_time = any(u.start < batch.end and u.end > batch.start for u in each.case.terms.utilisations)
    return in_time and not {unit.id for unit in each.units}.isdisjoint(batch.unit_ids)


def _raising(corrections: list[int], pence_without: Callable[[frozenset[int]], int]) -> frozenset[int]:
    """Those that raise the payment, each judged against the earlier ones that count."""
    left_out = frozenset(corrections)
    for some in [*([position] for position in corrections[:JUDGED_SINGLY]), corrections[JUDGED_SINGLY:]]:
        if some and pence_without(left_out.difference(some)) <= pence_without(left_out):
            left_out = left_out.difference(some)
    return left_out


def _figures(
    inputs: Inputs,
    each: AwardCase,
    whole: Result,
    batches: Sequence[Backfill],
    revisions: Sequence[Revision],
    *,
    late_from: datetime | None,
    now: datetime,
) -> Figures:
    @cache
    def without(late_after: int | None, corrections: frozenset[int]) -> Result:
        left_out = LeftOut(late_after, tuple(sorted(corrections)))
        return whole if left_out == NOTHING else calculate(inputs, [cases.leaving_out(each, inputs, left_out)], now)[0]

    accepted_through = max((row.accepted_through or 0 for row in revisions), default=0)
    rejected = frozenset(position for row in revisions if row.state == State.REJECTED for position in row.corrections)
    undecided = [batch for batch in batches if batch.position > accepted_through and _touches(batch, each)]
    late_after = next((b.position - 1 for b in undecided if late_from and b.received_at >= late_from), None)
    corrections = [b.position for b in undecided if b.has_corrections and b.position not in rejected]
    in_time = [position for position in corrections if late_after is None or position <= late_after]
    raising = _raising(in_time, lambda left_out: total_pence(without(late_after, rejected | left_out)))
    was_refused = revisions and revisions[-1].state == State.REJECTED
    return Figures(
        counted=without(late_after, rejected | raising),
        in_full=without(None, rejected),
        cause=Cause.CORRECTION.value if raising else "" if late_after is None else Cause.LATE.value,
        corrections=sorted(raising) + corrections[len(in_time) :],
        as_rejected=without(None, rejected.difference(revisions[-1].corrections)) if was_refused else None,
    )


def figures_for(
    inputs: Inputs,
    wholes: Sequence[Result],
    *,
    provider_id: int,
    bill: Bill | None,
    revisions: dict[int, list[Revision]],
    now: datetime,
) -> list[Figures]:
    """`wholes` are the results with every reading. In a month that is not billed, every reading counts."""
    late_from = min(filter(None, [bill.cut_off_at, bill.finalised_at])) if bill else None
    batches = _backfills(provider_id, inputs, late_from)
    if not batches or not (bill or bills.awaits_first_statement(provider_id=provider_id, month=inputs.month)):
        return [Figures(whole, whole) for whole in wholes]
    return [
        _figures(inputs, each, whole, batches, revisions[each.award.id], late_from=late_from, now=now)
        for each, whole in zip(inputs.cases, wholes, strict=True)
    ]
