"""Settling some of one provider's awards for a month."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from django.db.models import Count, Q

from flexledger.baselines.operations.refreshing import bring_up_to_date
from flexledger.core.calendar import Month
from flexledger.core.inputs import checked
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.metering.operations.rechecking import hold_impossible
from flexledger.settlement import counting
from flexledger.settlement.calculation import Result, calculate, gains, is_same_money, total_pence
from flexledger.settlement.cases import AwardCase, Inputs, needed_span, read_inputs, unamended
from flexledger.settlement.events.oversight import RevisionProposed
from flexledger.settlement.events.statements import AwardHeld, AwardSettled
from flexledger.settlement.models import AwardResult, Bill, Revision
from flexledger.settlement.operations import proposals
from flexledger.settlement.operations.adjustments import make_adjustment
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.operations.proposals import AwardMonth, Outcome
from flexledger.settlement.operations.statements import issue_statements
from flexledger.settlement.operations.stored_estimates import separate_from_readings
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.statements import latest_result_positions
from flexledger.trades.models import GroupMember

AWARDS_PER_COMMIT = 125
"""Few enough that two workers' commits together hold the market's lock for under 100 ms."""


Commit = optimistic.Commit[int, None]


def _billing_state(bill: Bill | None, revisions: Iterable[Iterable[Revision]]) -> object:
    """What a calculation must not be overtaken by, besides its inputs and other results."""
    return bill and (bill.id, bill.finalised_at), {(row.id, row.state) for own in revisions for row in own}


@dataclass(frozen=True)
class CalculatedAwards:
    """One commit's awards, as one snapshot gave them."""

    provider_id: int
    inputs: Inputs
    bill: Bill | None
    awards: list[AwardMonth]

    @property
    def award_ids(self) -> list[int]:
        return [each.award.id for each in self.inputs.cases]

    @property
    def is_invoiced(self) -> bool:
        return bool(self.bill and self.bill.finalised_at)

    def commit(self, write: Callable[[], None]) -> Commit:
        return Commit(self.award_ids, self._is_overtaken, write)

    def _is_overtaken(self) -> bool:
        inputs, award_ids = self.inputs, set(self.award_ids)
        if not (events := log.heads(log.MARKET)[0] - inputs.market_position):
            return False
        results = AwardResult.objects.filter(id__gt=inputs.market_position).aggregate(
            all=Count("id"), rivals=Count("id", filter=Q(month=str(inputs.month), award_id__among=award_ids))
        )
        if results["rivals"]:
            return True
        if results["all"] == events:  # The usual case in a close: nothing has come but other awards' results.
            return False
        bill = bills.find_bill(provider_id=self.provider_id, month=inputs.month)
        before = _billing_state(self.bill, (award.revisions for award in self.awards))
        return _billing_state(bill, counting.revisions_by_award(inputs).values()) != before or inputs.have_moved()

    def record(self, award: AwardMonth, result: Result, *, reason: str, by: Actor, now: datetime) -> None:
        """After the final invoice, what a new result changes is owed as an adjustment. Hold the market's lock."""
        log.append([result], by=by, at=now)
        if self.is_invoiced and (difference := total_pence(result) - total_pence(award.standing)):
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


def calculate_awards(
    award_ids: Sequence[int], *, provider_id: int, month: Month, by: Actor, now: datetime
) -> Iterator[CalculatedAwards]:
    """From one snapshot, with no lock held."""
    separate_from_readings(provider_id=provider_id, now=now)
    units = GroupMember.objects.filter(group__award_id__among=list(award_ids)).values("unit_id")
    hold_impossible(provider_id=provider_id, units=units, now=now)
    bring_up_to_date(provider_id=provider_id, award_ids=award_ids, during=needed_span(award_ids, month), by=by, now=now)
    with log.snapshot():
        inputs = read_inputs(provider_id=provider_id, award_ids=award_ids, month=month)
        positions = latest_result_positions(award_ids, month, provider_id=provider_id)
        bill, revisions = bills.find_bill(provider_id=provider_id, month=month), counting.revisions_by_award(inputs)
    # What follows reads the log only as it stood at the snapshot's positions.
    standing = {record.event.award_id: record.event for record in log.read(log.MARKET, positions)}
    wholes = _calculate(inputs, now)
    figures = counting.figures_for(inputs, wholes, provider_id=provider_id, bill=bill, revisions=revisions, now=now)
    awards = [AwardMonth(standing.get(f.counted.award_id), f, revisions[f.counted.award_id]) for f in figures]
    for first in range(0, len(awards), AWARDS_PER_COMMIT):
        part = slice(first, first + AWARDS_PER_COMMIT)
        yield CalculatedAwards(provider_id, replace(inputs, cases=inputs.cases[part]), bill, awards[part])


def commit_all(award_ids: Sequence[int], month: Month, commits: Callable[[Sequence[int]], Iterator[Commit]]) -> None:
    giving_up = optimistic.InputsKeepMoving(f"the inputs for {month} changed during every calculation")
    optimistic.record(award_ids, commits, giving_up=giving_up)


def _is_only_amended(calculated: CalculatedAwards, award: AwardMonth, each: AwardCase, now: datetime) -> bool:
    """Whether its events or windows have changed, and nothing that staff have yet to approve would come with them."""
    standing, counted = award.standing, award.figures.counted
    if not isinstance(counted, AwardSettled):
        return False
    if not isinstance(standing, AwardSettled):
        return not award.revisions
    if all(counted.terms.get(name) == standing.terms.get(name) for name in ("events", "availability")):
        return False
    inputs = unamended(calculated.inputs, each, standing)
    [figures] = counting.figures_for(
        inputs,
        _calculate(inputs, now),
        provider_id=standing.provider_id,
        bill=calculated.bill,
        revisions={standing.award_id: award.revisions},
        now=now,
    )
    return is_same_money(figures.counted, standing)


def _outcome(
    calculated: CalculatedAwards, award: AwardMonth, each: AwardCase, *, is_amended: bool, now: datetime
) -> Outcome:
    standing, counted, bill = award.standing, award.figures.counted, calculated.bill
    if calculated.is_invoiced:
        is_released = isinstance(standing, AwardHeld) and isinstance(counted, AwardSettled)
        is_free = (is_released and is_same_money(counted, standing)) or (
            is_amended and _is_only_amended(calculated, award, each, now)
        )
        return Outcome(award, counted if is_free else standing)
    if (
        bill
        and standing
        and gains(counted, over=standing)
        and counting.gains_by_late_history(
            counted, each, calculated.inputs, bill=bill, revisions=award.revisions, now=now
        )
    ):
        return Outcome(award, standing, has_late_history=True)
    return Outcome(award, counted)


def _record_changes(
    calculated: CalculatedAwards,
    results: Sequence[tuple[AwardMonth, Result]],
    revisions: Sequence[Event],
    *,
    reason: str,
    by: Actor,
    now: datetime,
) -> None:
    if calculated.is_invoiced:
        for award, result in results:
            calculated.record(award, result, reason=reason, by=by, now=now)
    else:
        log.append(sorted((r for _, r in results), key=lambda r: isinstance(r, AwardHeld)), by=by, at=now)
    if revisions:
        log.append(list(proposals.numbered(revisions)), by=by, at=now)
    if any(isinstance(event, RevisionProposed) for event in revisions):
        month = calculated.inputs.month
        text = f"A change to your statement for {month.name} is waiting for the operator's approval."
        notify(provider_id=calculated.provider_id, kind="revision-waiting", month=month, text=text, by=by, now=now)


def _changes(
    award_ids: Sequence[int], *, provider_id: int, month: Month, amended_for: str, by: Actor, now: datetime
) -> Iterator[Commit]:
    for calculated in calculate_awards(award_ids, provider_id=provider_id, month=month, by=by, now=now):
        outcomes = [
            _outcome(calculated, award, each, is_amended=bool(amended_for), now=now)
            for award, each in zip(calculated.awards, calculated.inputs.cases, strict=True)
        ]
        results = [(each.award, each.kept) for each in outcomes if each.kept and each.is_new]
        revisions = proposals.revision_events(outcomes, is_invoiced=calculated.is_invoiced)
        if results or revisions:
            write = partial(_record_changes, calculated, results, revisions, reason=amended_for, by=by, now=now)
            yield calculated.commit(write)


def settle_awards(
    *, provider_id: int, award_ids: Sequence[int], month: Month, amended_for: str = "", by: Actor, now: datetime
) -> None:
    """Record each award as settled or held, unless the log already says the same of it.

    What needs approval becomes a revision. After the final invoice that is every change, unless two members of staff
    have made it, for the reason in `amended_for`.
    """
    changes = partial(_changes, provider_id=provider_id, month=month, amended_for=amended_for, by=by, now=now)
    commit_all(award_ids, month, changes)


@checked
def settle_again(*, row: AwardResult | Revision, by: Actor, now: datetime) -> None:
    """Its award's month, and the statement that has it."""
    month = Month.parse(row.month)
    settle_awards(provider_id=row.provider_id, award_ids=[row.award_id], month=month, by=by, now=now)
    issue_statements(provider_ids=[row.provider_id], month=month, by=by, now=now)
