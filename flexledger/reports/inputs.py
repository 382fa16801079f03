"""What a close would settle if it ran now, on the part of the month that has passed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from msgspec import structs

from flexledger.core.calendar import Month, to_minute
from flexledger.core.errors import Refusal
from flexledger.core.text import count
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.rules.payments.case import Utilisation
from flexledger.settlement import counting
from flexledger.settlement.calculation import Result, calculate, missing_baselines
from flexledger.settlement.cases import AwardCase, Inputs, left_out_of, read_inputs, without_readings
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.queries import bills

_UNITS_NAMED = 3


def elapsed(*, provider_id: int, award_ids: Sequence[int], month: Month, now: datetime) -> Inputs:
    """With every reading, but only the events that have ended. Call this inside `log.snapshot()`."""
    inputs = read_inputs(provider_id=provider_id, award_ids=award_ids, month=month)
    return replace(inputs, cases=[_until(each, to_minute(now)) for each in inputs.cases])


def _until(each: AwardCase, minute: int) -> AwardCase:
    terms = each.case.terms
    windows = [structs.replace(w, end=min(w.end, minute)) for w in terms.windows if w.start < minute]
    terms = structs.replace(terms, windows=windows, utilisations=[u for u in terms.utilisations if u.end <= minute])
    return replace(each, case=structs.replace(each.case, terms=terms))


def counted(inputs: Inputs, *, provider_id: int, now: datetime) -> list[AwardCase]:
    """The same cases, without the late readings and the corrections that count only once staff approve them."""
    # A result that is held has no amount, so it could not show that a correction raises one.
    decided = replace(inputs, cases=[replace(each, undecided=None) for each in inputs.cases])
    figures = counting.figures_for(
        decided,
        calculate(decided, decided.cases, now),
        provider_id=provider_id,
        bill=bills.find_bill(provider_id=provider_id, month=inputs.month),
        revisions=counting.revisions_by_award(inputs),
        now=now,
    )
    alike = defaultdict(list)
    for each, own in zip(inputs.cases, figures, strict=True):
        if (left_out := _left_out(own.counted)) != NOTHING:
            alike[left_out].append(each)
    changed = {
        each.award.id: each for left_out, some in alike.items() for each in without_readings(some, inputs, left_out)
    }
    return [changed.get(each.award.id, each) for each in inputs.cases]


def _left_out(result: Result) -> LeftOut:
    return left_out_of(result) if isinstance(result, AwardSettled) else NOTHING


def why_held(each: AwardCase, refusal: Refusal, events: Sequence[Utilisation]) -> str:
    """A calculation knows only that a baseline is missing. The baselines know why."""
    return hold_reason(each, refusal, missing_baselines([(each, events)])[each.award.id])


def hold_reason(each: AwardCase, refusal: Refusal, causes: Mapping[int, str]) -> str:
    found = [f"for {unit.ref}, {causes[unit.id]}" for unit in each.units if unit.id in causes]
    parts = [*map(str, refusal.problems[:_UNITS_NAMED]), *found[:_UNITS_NAMED]]
    if (more := len(refusal.problems) - _UNITS_NAMED) > 0:
        parts.append(f"there is none for {count(more, 'more unit')}")
    return "; ".join(parts)
