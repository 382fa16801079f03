"""Settling some of one provider's awards for a month."""

import logging
from collections.abc import Sequence
from datetime import datetime

from msgspec.structs import replace

from flexledger.core.calendar import Month, format_instant, to_minute
from flexledger.core.errors import Conflict, Refusal
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import payments, recovery
from flexledger.rules.formats.result import write_line
from flexledger.rules.formats.terms import write_terms
from flexledger.rules.result import Settlement
from flexledger.settlement import queries
from flexledger.settlement.cases import AwardCase, Inputs, read_inputs
from flexledger.settlement.events import AwardHeld, AwardSettled

ATTEMPTS = 5

logger = logging.getLogger(__name__)

Result = AwardSettled | AwardHeld


class InputsKeepMoving(Conflict):
    code = "inputs-keep-moving"


class EventNotOver(Refusal):
    code = "event-not-over"


class CalculationFailed(Refusal):
    code = "calculation-failed"


def settle_awards(*, provider_id: int, award_ids: Sequence[int], month: Month, by: Actor, now: datetime) -> None:
    """Record each award as settled or held, unless the log already says the same of it."""
    for _ in range(ATTEMPTS):
        with log.snapshot():
            inputs = read_inputs(provider_id=provider_id, award_ids=award_ids, month=month)
            positions = queries.latest_result_positions(award_ids, month)
        standing = {record.event.award_id: _substance(record.event) for record in log.read(log.MARKET, positions)}
        changed = [result for result in _calculate(inputs, now) if _substance(result) != standing.get(result.award_id)]
        if not changed:
            return
        with log.locked(log.MARKET):
            if queries.latest_result_positions(award_ids, month) == positions and not inputs.have_moved():
                log.append(sorted(changed, key=lambda result: isinstance(result, AwardHeld)), by=by, at=now)
                return
    raise InputsKeepMoving(f"the inputs for {month} changed during each of {ATTEMPTS} calculations")


def _substance(result: Result) -> Result:
    return replace(result, market_position=0, readings_position=0)


def _calculate(inputs: Inputs, now: datetime) -> list[Result]:
    try:
        return _results(inputs, inputs.cases, now)
    except Exception:
        return [_result_or_failure(inputs, each, now) for each in inputs.cases]


def _result_or_failure(inputs: Inputs, each: AwardCase, now: datetime) -> Result:
    """Even a fault in the portal holds only the award that it strikes."""
    try:
        return _results(inputs, [each], now)[0]
    except Exception as error:
        logger.exception("Award %s could not be settled for %s", each.award.ref, inputs.month)
        cause = f"the calculation failed ({type(error).__name__}); the operator's logs have the details"
        return _result(inputs, each, CalculationFailed(cause))


def _results(inputs: Inputs, cases: list[AwardCase], now: datetime) -> list[Result]:
    outcomes = payments.settle_many([each.case for each in cases])
    return [
        _result(inputs, each, each.undecided or _unfinished(each, now) or outcome)
        for each, outcome in zip(cases, outcomes, strict=True)
    ]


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
        rebounds=recovery.rebounds(each.case, tolerance_percent=inputs.recovery_tolerance_percent),
    )
