"""From an award's case to its result."""

import logging
from collections.abc import Iterable, Sequence
from datetime import datetime
from fractions import Fraction

from msgspec.structs import replace

from flexledger.baselines.queries.missing import why_each_missing
from flexledger.core.calendar import Span, format_instant, to_minute
from flexledger.core.errors import Problem, Refusal
from flexledger.rules.formats.result import write_line
from flexledger.rules.formats.terms import write_terms
from flexledger.rules.payments import recovery, settling
from flexledger.rules.payments.case import SILENT_REVIEW_PERCENT, Utilisation
from flexledger.rules.payments.result import UTILISATION, MissingBaseline, Settlement
from flexledger.settlement.cases import AwardCase, Inputs
from flexledger.settlement.events.statements import RULES_VERSION, AwardHeld, AwardSettled

logger = logging.getLogger(__name__)

Result = AwardSettled | AwardHeld


class EventNotOver(Refusal):
    code = "event-not-over"


class CalculationFailed(Refusal):
    code = "calculation-failed"


def substance(result: Result) -> Result:
    """Without what says only how much of the log it saw, and under which rules."""
    result = replace(result, market_position=0, readings_position=0)
    if isinstance(result, AwardHeld):
        return result
    return replace(
        result,
        late_after=None,
        corrections_left_out=[],
        late_from=None,
        silent_review_percent=SILENT_REVIEW_PERCENT,
        rules_version=1,
    )


def total_pence(result: Result | None) -> int:
    return result.availability_pence + result.utilisation_pence if isinstance(result, AwardSettled) else 0


def chargeable(result: Result | None) -> dict[tuple[str, str, str], str]:
    """The MWh that a set-point's provider can be charged for, by the line's field, start and end."""
    return {
        (name, line.start, line.end): mwh
        for line in (result.lines if isinstance(result, AwardSettled) else ())
        for name, mwh in (("shortfall_mwh", line.shortfall_mwh), ("raised_mwh", line.raised_mwh))
        if mwh and Fraction(mwh)
    }


def is_same_money(one: Result | None, other: Result | None) -> bool:
    return total_pence(one) == total_pence(other) and chargeable(one) == chargeable(other)


def _event_amounts(result: Result) -> dict[str, Fraction]:
    lines = result.lines if isinstance(result, AwardSettled) else ()
    return {line.start: Fraction(line.amount) for line in lines if line.kind == UTILISATION}


def gains(result: Result, *, over: Result) -> bool:
    """Whether its provider is paid more, or can be charged less. Any one event counts, or a loss could hide it."""
    left, before = chargeable(result), _event_amounts(over)
    is_raised = any(amount > before.get(start, 0) for start, amount in _event_amounts(result).items())
    is_spared = any(Fraction(left.get(key, 0)) < Fraction(mwh) for key, mwh in chargeable(over).items())
    return is_spared or is_raised or total_pence(result) > total_pence(over)


def calculate(inputs: Inputs, cases: list[AwardCase], now: datetime) -> list[Result]:
    try:
        return _results(inputs, cases, now)
    except Exception:
        return [_result_or_failure(inputs, each, now) for each in cases]


def _result_or_failure(inputs: Inputs, each: AwardCase, now: datetime) -> Result:
    """Even a fault in the portal holds only the award that it strikes."""
    try:
        return _results(inputs, [each], now)[0]
    except Exception as error:
        logger.exception("Award %s could not be settled for %s", each.award.ref, inputs.month)
        cause = f"the calculation failed ({type(error).__name__}); the operator's logs have the details"
        return _result(inputs, each, CalculationFailed(cause))


def _results(inputs: Inputs, cases: list[AwardCase], now: datetime) -> list[Result]:
    outcomes = settling.settle_many([each.case for each in cases])
    settled = [
        (each, each.undecided or _unfinished(each, now) or outcome)
        for each, outcome in zip(cases, outcomes, strict=True)
    ]
    causes = missing_baselines(
        (each, each.case.terms.utilisations) for each, outcome in settled if isinstance(outcome, MissingBaseline)
    )
    return [_result(inputs, each, _explained(each, outcome, causes)) for each, outcome in settled]


def missing_baselines(held: Iterable[tuple[AwardCase, Sequence[Utilisation]]]) -> dict[int, dict[int, str]]:
    """By award and then unit, the cause that was recorded when a baseline for these events could not be calculated."""
    asked = {
        each.award.id: (
            [unit.id for unit in each.units],
            Span(min(u.start for u in events), max(u.end for u in events)),
        )
        for each, events in held
    }
    return dict(zip(asked, why_each_missing(list(asked.values())), strict=True))


def _explained(
    each: AwardCase, outcome: Settlement | Refusal, causes: dict[int, dict[int, str]]
) -> Settlement | Refusal:
    if not isinstance(outcome, MissingBaseline):
        return outcome
    own = causes[each.award.id]
    return MissingBaseline(
        [*outcome.problems, *(Problem(f"unit {u.ref}", own[u.id]) for u in each.units if u.id in own)]
    )


def _unfinished(each: AwardCase, now: datetime) -> EventNotOver | None:
    end = max((utilisation.end for utilisation in each.case.terms.utilisations), default=0)
    if end <= to_minute(now):
        return None
    return EventNotOver(f"an event runs until {format_instant(end)}; close the month again after that")


def _result(inputs: Inputs, each: AwardCase, outcome: Settlement | Refusal) -> Result:
    provider_id, award_id, month = each.award.provider_id, each.award.id, str(inputs.month)
    if isinstance(outcome, Refusal):
        return AwardHeld(
            provider_id=provider_id,
            award_id=award_id,
            month=month,
            market_position=inputs.market_position,
            readings_position=inputs.readings_position,
            code=outcome.code,
            reason=str(outcome),
        )
    return AwardSettled(
        provider_id=provider_id,
        award_id=award_id,
        month=month,
        market_position=inputs.market_position,
        readings_position=inputs.readings_position,
        terms=write_terms(each.case.terms),
        units=each.units,
        lines=[write_line(line) for line in outcome.lines()],
        availability_pence=outcome.availability_pence,
        utilisation_pence=outcome.utilisation_pence,
        needs_review=outcome.needs_review,
        late_after=each.left_out.late_after,
        corrections_left_out=list(each.left_out.corrections),
        rebounds=recovery.rebounds(each.case, tolerance_percent=inputs.recovery_tolerance_percent),
        late_from=each.left_out.late_from,
        silent_review_percent=each.case.silent_review_percent,
        rules_version=RULES_VERSION,
    )
