"""Which of a provider's readings count in a month, and what would change if the rest did."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from msgspec import structs

from flexledger.baselines.calculation.history import position_before
from flexledger.baselines.queries.late import without_late_history
from flexledger.core.calendar import from_minute, merge
from flexledger.eventlog import log
from flexledger.eventlog.actors import is_provider
from flexledger.metering import overruling
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.metering.models import Backfill
from flexledger.rules.payments.case import Utilisation
from flexledger.settlement import cases
from flexledger.settlement.calculation import Result, calculate, gains
from flexledger.settlement.cases import AwardCase, Inputs
from flexledger.settlement.events.statements import AwardSettled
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


def revisions_by_award(inputs: Inputs) -> dict[int, list[Revision]]:
    found = defaultdict(list)
    rows = Revision.objects.filter(month=str(inputs.month)).exclude(state=State.OVERTAKEN).order_by("id")
    for row in rows.filter(award_id__among=[each.award.id for each in inputs.cases]):
        found[row.award_id].append(row)
    return found


def _overruling(provider_id: int, inputs: Inputs) -> Iterator[Backfill]:
    """Units' readings that correct their members'. Metering stored them as new, so these rows are never saved."""
    needed: dict[int, list[Utilisation]] = defaultdict(list)
    for each in inputs.cases:
        for unit in each.units:
            needed[unit.id] += each.case.terms.utilisations
    found = list(overruling.find(provider_id=provider_id, needed=needed, as_of=inputs.readings_position))
    records = log.read(provider_id, {each.position for each in found}) if found else ()
    sent = {record.position for record in records if is_provider(record.actor)}
    for own in (each for each in found if each.position in sent):
        times = {"received_at": own.received_at, "starts_at": from_minute(own.start), "ends_at": from_minute(own.end)}
        yield Backfill(position=own.position, unit_ids=[own.unit_id], has_corrections=True, **times)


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
    stored = doubtful | rows.filter(received_at__gte=late_from) if late_from else doubtful
    overruled = _overruling(provider_id, inputs) if inputs.members_report else ()
    return sorted([*stored, *overruled], key=lambda batch: batch.position)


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


class _Results:
    """Awards' results without various readings, each calculated once."""

    def __init__(self, inputs: Inputs, wholes: Sequence[Result], now: datetime) -> None:
        self.inputs, self.now = inputs, now
        self.known = {(whole.award_id, NOTHING): whole for whole in wholes}

    def calculate(self, some: list[AwardCase], left_out: LeftOut) -> None:
        if some := [each for each in some if (each.award.id, left_out) not in self.known]:
            found = calculate(self.inputs, cases.without_readings(some, self.inputs, left_out), self.now)
            self.known.update(((each.award_id, left_out), each) for each in found)

    def of(self, each: AwardCase, left_out: LeftOut) -> Result:
        self.calculate([each], left_out)
        return self.known[each.award.id, left_out]


class _UnapprovedReadings:
    """The batches that bear on one award, and that staff have not approved."""

    def __init__(
        self, each: AwardCase, batches: Sequence[Backfill], revisions: Sequence[Revision], late_from: datetime | None
    ) -> None:
        self.each, self.last = each, revisions[-1] if revisions else None
        self.rejected = frozenset(p for row in revisions if row.state == State.REJECTED for p in row.corrections)
        accepted_through = max((row.accepted_through or 0 for row in revisions), default=0)
        undecided = [batch for batch in batches if batch.position > accepted_through and _touches(batch, each)]
        late = [batch.position for batch in undecided if late_from and batch.received_at >= late_from]
        self.late_after = late[0] - 1 if late else None
        self.late_from = late_from if late else None
        corrections = [b.position for b in undecided if b.has_corrections and b.position not in self.rejected]
        self.in_time = sorted(set(corrections).difference(late))
        self.late = sorted(set(corrections).intersection(late))

    def left_out_with(self, corrections: Iterable[int]) -> LeftOut:
        """These, as well as what is late or rejected."""
        return LeftOut(self.late_after, tuple(sorted(self.rejected.union(corrections))), self.late_from)

    def figures(self, result: Callable[[AwardCase, LeftOut], Result]) -> Figures:
        raising = _raising(self.in_time, lambda some: result(self.each, self.left_out_with(some)))
        as_rejected = None
        if self.last and self.last.state == State.REJECTED:
            earlier = self.rejected.difference(self.last.corrections)
            as_rejected = result(self.each, LeftOut(None, tuple(sorted(earlier))))
        return Figures(
            counted=result(self.each, self.left_out_with(raising)),
            in_full=result(self.each, LeftOut(None, tuple(sorted(self.rejected)))),
            cause=Cause.CORRECTION.value if raising else "" if self.late_after is None else Cause.LATE.value,
            corrections=sorted(raising) + self.late,
            as_rejected=as_rejected,
        )


def gains_by_late_history(
    counted: Result, each: AwardCase, inputs: Inputs, *, bill: Bill, revisions: Sequence[Revision], now: datetime
) -> bool:
    """Whether it pays more than it would if its baselines had none of the history that came after the cut-off."""
    spans = merge((u.start, u.end) for u in each.case.terms.utilisations)
    if now < bill.cut_off_at or not spans or not isinstance(counted, AwardSettled):
        return False
    last = position_before(bill.provider_id, bill.cut_off_at)
    waited = Backfill.after(bill.provider_id, last).filter(received_at__lt=bill.cut_off_at)
    in_time = without_late_history(
        provider_id=bill.provider_id,
        unit_ids=[unit.id for unit in each.units],
        spans=spans,
        as_of=inputs.market_position,
        late_after=max([last, *(row.accepted_through or 0 for row in revisions)]),
        waited=list(waited.values_list("position", flat=True)),
    )
    if not in_time:
        return False
    [each] = cases.without_readings([each], inputs, cases.left_out_of(counted))
    units = [
        structs.replace(power, baseline=in_time.get(unit.id, power.baseline))
        for unit, power in zip(each.units, each.case.units, strict=True)
    ]
    [without] = calculate(inputs, [replace(each, case=structs.replace(each.case, units=units))], now)
    return gains(counted, over=without)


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
    unapproved = [_UnapprovedReadings(each, batches, revisions[each.award.id], late_from) for each in inputs.cases]
    results, alike = _Results(inputs, wholes, now), defaultdict(list)
    for own in unapproved:  # One file can touch every award, and is then read once for them all.
        for left_out in {own.left_out_with(()), own.left_out_with(own.in_time)}:
            alike[left_out].append(own.each)
    for left_out, some in alike.items():
        results.calculate(some, left_out)
    return [own.figures(results.of) for own in unapproved]
