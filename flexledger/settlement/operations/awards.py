"""Settling some of one provider's awards for a month."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from django.db.models import Count, Q

from flexledger.baselines.operations.refreshing import bring_up_to_date
from flexledger.core.calendar import Month
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.settlement import counting, queries
from flexledger.settlement.calculation import (
    Result,
    calculate,
    gains,
    is_same_money,
    total_pence,
)
from flexledger.settlement.cases import AwardCase, Inputs, needed_span, read_inputs, unamended
from flexledger.settlement.events import AwardHeld, AwardSettled
from flexledger.settlement.events.oversight import RevisionProposed
from flexledger.settlement.models import AwardResult, Bill, Revision
from flexledger.settlement.operations import proposals
from flexledger.settlement.operations.adjustments import make_adjustment
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.operations.proposals import Outcome, Position
from flexledger.settlement.operations.stored_estimates import separate_from_readings
from flexledger.settlement.queries import bills

AWARDS_PER_COMMIT = 125
"""Few enough that two workers' commits together hold the market's lock for under 100 ms."""


@dataclass(frozen=True)
class CalculatedAwards:
    inputs: Inputs
    bill: Bill | None
    awards: list[Position]

    @property
    def is_invoiced(self) -> bool:
        return bool(self.bill and self.bill.finalised_at)

    def record(self, position: Position, result: Result, *, reason: str, by: Actor, now: datetime) -> None:
        """After the final invoice, what a new result changes is owed as an adjustment. Hold the market's lock."""
        log.append([result], by=by, at=now)
        if self.is_invoiced and (difference := total_pence(result) - total_pence(position.standing)):
            make_adjustment(
                provider_id=result.provider_id,
                amount_pence=difference,
                month=self.inputs.month,
                award_id=result.award_id,
                result_id=log.heads(log.MARKET)[0],
                reason=reason,
                by=by,
                now=now,
            )


def _calculate(inputs: Inputs, now: datetime) -> list[Result]:
    return calculate(inputs, inputs.cases, now)


@dataclass(frozen=True)
class _Billing:
    """What a calculation must not be overtaken by, besides its inputs and other results."""

    bill: list[tuple[int, datetime | None]]
    revisions: set[tuple[int, int, str]]

    @classmethod
    def read(cls, provider_id: int, award_ids: Collection[int], month: Month) -> "_Billing":
        bill = Bill.objects.filter(provider_id=provider_id, month=str(month)).values_list("id", "finalised_at")
        revisions = Revision.objects.filter(month=str(month), award_id__among=award_ids)
        return cls(list(bill), set(revisions.values_list("award_id", "id", "state")))

    def only(self, award_ids: Collection[int]) -> "_Billing":
        return _Billing(self.bill, {row for row in self.revisions if row[0] in award_ids})


def _is_overtaken(provider_id: int, inputs: Inputs, billing: _Billing) -> bool:
    """Hold the market's lock."""
    award_ids = {each.award.id for each in inputs.cases}
    if not (events := log.heads(log.MARKET)[0] - inputs.market_position):
        return False
    results = AwardResult.objects.filter(id__gt=inputs.market_position).aggregate(
        all=Count("id"), rivals=Count("id", filter=Q(month=str(inputs.month), award_id__among=award_ids))
    )
    if results["rivals"]:
        return True
    if results["all"] == events:  # The usual case in a close: nothing has come but other awards' results.
        return False
    return _Billing.read(provider_id, award_ids, inputs.month) != billing.only(award_ids) or inputs.have_moved()


def calculate_and_record(
    *,
    provider_id: int,
    award_ids: Sequence[int],
    month: Month,
    plan: Callable[[CalculatedAwards], Callable[[], None] | None],
    by: Actor,
    now: datetime,
) -> None:
    """Calculate from one snapshot. For each commit's awards, `plan` gives what to write if nothing has moved."""
    separate_from_readings(provider_id=provider_id, now=now)

    def commits(award_ids: Sequence[int]) -> Iterator[optimistic.Commit[int, None]]:
        during = needed_span(award_ids, month)
        bring_up_to_date(provider_id=provider_id, award_ids=award_ids, during=during, by=by, now=now)
        with log.snapshot():
            inputs = read_inputs(provider_id=provider_id, award_ids=award_ids, month=month)
            positions = queries.latest_result_positions(award_ids, month, provider_id=provider_id)
            billing, revisions = _Billing.read(provider_id, award_ids, month), counting.revisions_by_award(inputs)
            bill = bills.find_bill(provider_id=provider_id, month=month)
        # What follows reads the log only as it stood at the snapshot's positions.
        standing = {record.event.award_id: record.event for record in log.read(log.MARKET, positions)}
        wholes = _calculate(inputs, now)
        figures = counting.figures_for(inputs, wholes, provider_id=provider_id, bill=bill, revisions=revisions, now=now)
        awards = [Position(standing.get(f.counted.award_id), f, revisions[f.counted.award_id]) for f in figures]
        for first in range(0, len(awards), AWARDS_PER_COMMIT):
            part = slice(first, first + AWARDS_PER_COMMIT)
            some = replace(inputs, cases=inputs.cases[part])
            if write := plan(CalculatedAwards(some, bill, awards[part])):
                ids = [each.award.id for each in some.cases]
                yield optimistic.Commit(ids, partial(_is_overtaken, provider_id, some, billing), write)

    giving_up = optimistic.InputsKeepMoving(f"the inputs for {month} changed during every calculation")
    optimistic.record(award_ids, commits, giving_up=giving_up)


def _is_only_amended(calculated: CalculatedAwards, position: Position, each: AwardCase, now: datetime) -> bool:
    """Whether its events or windows have changed, and nothing that staff have yet to approve would come with them."""
    standing, counted = position.standing, position.figures.counted
    if not isinstance(counted, AwardSettled):
        return False
    if not isinstance(standing, AwardSettled):
        return not position.revisions
    if all(counted.terms.get(name) == standing.terms.get(name) for name in ("events", "availability")):
        return False
    inputs = unamended(calculated.inputs, each, standing)
    [figures] = counting.figures_for(
        inputs,
        _calculate(inputs, now),
        provider_id=standing.provider_id,
        bill=calculated.bill,
        revisions={standing.award_id: position.revisions},
        now=now,
    )
    return is_same_money(figures.counted, standing)


def _outcome(
    calculated: CalculatedAwards, position: Position, each: AwardCase, *, is_amended: bool, now: datetime
) -> Outcome:
    standing, counted, bill = position.standing, position.figures.counted, calculated.bill
    if calculated.is_invoiced:
        is_released = isinstance(standing, AwardHeld) and isinstance(counted, AwardSettled)
        is_free = (is_released and is_same_money(counted, standing)) or (
            is_amended and _is_only_amended(calculated, position, each, now)
        )
        return Outcome(position, counted if is_free else standing)
    if (
        bill
        and standing
        and gains(counted, over=standing)
        and counting.gains_by_late_history(
            counted, each, calculated.inputs, bill=bill, revisions=position.revisions, now=now
        )
    ):
        return Outcome(position, standing, has_late_history=True)
    return Outcome(position, counted)


def settle_awards(
    *, provider_id: int, award_ids: Sequence[int], month: Month, amended_for: str = "", by: Actor, now: datetime
) -> None:
    """Record each award as settled or held, unless the log already says the same of it.

    What needs approval becomes a revision. After the final invoice that is every change, unless two members of staff
    have made it, for the reason in `amended_for`.
    """

    def plan(calculated: CalculatedAwards) -> Callable[[], None] | None:
        outcomes = [
            _outcome(calculated, position, each, is_amended=bool(amended_for), now=now)
            for position, each in zip(calculated.awards, calculated.inputs.cases, strict=True)
        ]
        changed = [(each.position, each.kept) for each in outcomes if each.kept and each.is_new]
        revisions = proposals.revision_events(outcomes, is_invoiced=calculated.is_invoiced)

        def write() -> None:
            if calculated.is_invoiced:
                for position, result in changed:
                    calculated.record(position, result, reason=amended_for, by=by, now=now)
            else:
                log.append(sorted((r for _, r in changed), key=lambda r: isinstance(r, AwardHeld)), by=by, at=now)
            if revisions:
                log.append(list(proposals.numbered(revisions)), by=by, at=now)
            if any(isinstance(event, RevisionProposed) for event in revisions):
                text = f"A change to your statement for {month.name} is waiting for the operator's approval."
                notify(provider_id=provider_id, kind="revision-waiting", month=month, text=text, by=by, now=now)

        return write if changed or revisions else None

    calculate_and_record(provider_id=provider_id, award_ids=award_ids, month=month, plan=plan, by=by, now=now)
