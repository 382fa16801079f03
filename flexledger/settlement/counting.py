"""Which of a provider's readings count in a month, and what would change if the rest did."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import msgspec

from flexledger.core.calendar import from_minute
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.metering.models import Backfill
from flexledger.rules.result import MissingBaseline
from flexledger.settlement import cases
from flexledger.settlement.calculation import Result, calculate, gains, substance
from flexledger.settlement.cases import AwardCase, Inputs
from flexledger.settlement.events import AwardSettled
from flexledger.settlement.models import Bill, Revision
from flexledger.settlement.queries import bills

Cause, State = Revision.Cause, Revision.State

JUDGED_SINGLY = 20
"""Each correction costs a calculation, so an award's further ones in a month are judged as one."""


@dataclass(frozen=True)
class Figures:
    """One award's month, two ways."""

    counted: Result
    """Without the provider's late readings, or corrections from which it gains."""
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
    for row in rows.filter(award_id__among=[each.award.id for each in inputs.cases]):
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


def _raising(corrections: list[int], without: Callable[[frozenset[int]], Result]) -> frozenset[int]:
    """Those that raise the payment or lower a charge, each judged against the earlier ones that count."""
    left_out = frozenset(corrections)
    for some in [*([position] for position in corrections[:JUDGED_SINGLY]), corrections[JUDGED_SINGLY:]]:
        if some and not gains(without(left_out.difference(some)), over=without(left_out)):
            left_out = left_out.difference(some)
    return left_out


class _Doubts:
    """The batches that bear on one award, and that staff have not approved."""

    def __init__(
        self, each: AwardCase, batches: Sequence[Backfill], revisions: Sequence[Revision], late_from: datetime | None
    ) -> None:
        self.each, self.last = each, revisions[-1] if revisions else None
        self.rejected = frozenset(p for row in revisions if row.state == State.REJECTED for p in row.corrections)
        accepted_through = max((row.accepted_through or 0 for row in revisions), default=0)
        undecided = [batch for batch in batches if batch.position > accepted_through and _touches(batch, each)]
        self.late_after = next((b.position - 1 for b in undecided if late_from and b.received_at >= late_from), None)
        corrections = [b.position for b in undecided if b.has_corrections and b.position not in self.rejected]
        self.in_time = [position for position in corrections if self.late_after is None or position <= self.late_after]
        self.late = corrections[len(self.in_time) :]

    def leaving_out(self, corrections: Iterable[int]) -> LeftOut:
        """These, as well as what is late or rejected."""
        return LeftOut(self.late_after, tuple(sorted(self.rejected.union(corrections))))

    def figures(self, result: Callable[[AwardCase, LeftOut], Result]) -> Figures:
        raising = _raising(self.in_time, lambda some: result(self.each, self.leaving_out(some)))
        as_rejected = None
        if self.last and self.last.state == State.REJECTED:
            earlier = self.rejected.difference(self.last.corrections)
            as_rejected = result(self.each, LeftOut(None, tuple(sorted(earlier))))
        return Figures(
            counted=result(self.each, self.leaving_out(raising)),
            in_full=result(self.each, LeftOut(None, tuple(sorted(self.rejected)))),
            cause=Cause.CORRECTION.value if raising else "" if self.late_after is None else Cause.LATE.value,
            corrections=sorted(raising) + self.late,
            as_rejected=as_rejected,
        )


def _baselines(result: Result) -> dict[str, str | None]:
    return {line.start: line.baseline_mw for line in result.lines} if isinstance(result, AwardSettled) else {}


def gains_by_late_history(counted: Result, standing: Result | None, each: AwardCase, bill: Bill | None) -> bool:
    """Whether it gains from a baseline that has moved, or come, since its provider sent history after the cut-off."""
    if bill is None or standing is None or not gains(counted, over=standing):
        return False
    if isinstance(standing, AwardSettled):
        new = _baselines(counted)
        has_moved = any(new.get(start, old) != old for start, old in _baselines(standing).items())
    else:
        has_moved = standing.code == MissingBaseline.code
    if not has_moved:
        return False
    unseen = Backfill.after(bill.provider_id, standing.readings_position)
    late = unseen.filter(is_from_provider=True, received_at__gte=bill.cut_off_at)
    return any(not {unit.id for unit in each.units}.isdisjoint(batch.unit_ids) for batch in late)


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
    results = {(whole.award_id, NOTHING): whole for whole in wholes}

    def work_out(some: list[AwardCase], left_out: LeftOut) -> None:
        if some := [each for each in some if (each.award.id, left_out) not in results]:
            found = calculate(inputs, cases.all_leaving_out(some, inputs, left_out), now)
            results.update(((each.award_id, left_out), each) for each in found)

    def result(each: AwardCase, left_out: LeftOut) -> Result:
        work_out([each], left_out)
        return results[each.award.id, left_out]

    doubts, alike = [_Doubts(e, batches, revisions[e.award.id], late_from) for e in inputs.cases], defaultdict(list)
    for own in doubts:  # One file can touch every award, and is then read once for them all.
        for left_out in {own.leaving_out(()), own.leaving_out(own.in_time)}:
            alike[left_out].append(own.each)
    for left_out, some in alike.items():
        work_out(some, left_out)
    return [own.figures(result) for own in doubts]
