"""Staff's estimates. They are never stored as readings, so any real reading takes their place."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

from flexledger.baselines import slips
from flexledger.core import typed
from flexledger.core.calendar import Span, from_minute, intersect, london_text
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.error_codes import is_error_code
from flexledger.core.errors import Problem, broken, quote
from flexledger.core.inputs import Format, Input, checked
from flexledger.core.power import format_kw, parse_watts
from flexledger.core.values import Minute, Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering import fleets
from flexledger.metering import queries as metering
from flexledger.registry.models import Unit
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES
from flexledger.settlement import cases
from flexledger.settlement.events.oversight import EstimateWithdrawn, ReadingsEstimated
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.models import AwardResult, Estimate
from flexledger.settlement.operations.awards import settle_again
from flexledger.settlement.queries.statements import estimates_for, event_of


def _parse_kw(value: object) -> int:
    if is_error_code(value):
        raise ValueError(f"{quote(value)} is a meter's error code, and not a power")
    return parse_watts(value, 1_000)


SignedKilowatts = Annotated[int, Format(_parse_kw, format_kw, typed.kilowatts)]
"""Watts of either sign, typed in kW."""


class NewEstimate(Input):
    unit: Unit
    start: Minute
    end: Minute
    watts: SignedKilowatts
    reason: Reason

    def problems(self) -> Iterator[Problem]:
        step = self.unit.minutes
        if self.start % step or self.end % step or not 0 < self.end - self.start <= MAX_UTILISATION_MINUTES:
            cause = f"must be after the start, by up to 31 days, in steps of {step} min"
            yield Problem("end", cause, "estimate-period")


def _doubts(unit: Unit, watts: int, period: Span, result: AwardResult) -> Iterator[Problem]:
    """Raises if it is impossible."""
    limits, event = slips.limits_of(unit, from_minute(period.start)), event_of(result)
    power = f"an {'export' if watts > 0 else 'import'} of {format_kw(abs(watts))} kW"
    size = f"a unit of {format_kw(limits.capacity_w)} kW"
    if slips.is_impossible(abs(watts), limits):
        raise broken("estimate-size", f"{power} is impossible for {size}; were W given as kW?", "watts")
    if not isinstance(event, AwardSettled) or unit.id not in {each.id for each in event.units}:
        raise broken("estimate-unit", "is not one of this result's", "unit")
    case = cases.recorded_case(event)
    if not (events := [u for u in case.terms.utilisations if u.start < period.end and period.start < u.end]):
        raise broken("estimate-period", "the award has no event in that period of this month's result", "start")
    [first, *_] = intersect([period], ((u.start, u.end) for u in events))[0]
    [usual] = next(each for each in case.units if each.ref == unit.ref).baseline.by_minute(first, first + 1).tolist()
    if abs(watts) > max(limits.import_w, limits.export_w):
        yield Problem("watts", f"{power} is far beyond {size}", "estimate-size")
    elif not -limits.import_w <= watts <= limits.export_w:
        yield Problem(
            "watts", f"{power} runs the wrong way for the unit's assets; is the sign flipped?", "estimate-sign"
        )
    elif 2 * abs(watts - usual) > 3 * max(abs(u.dispatched_w) for u in events):
        cause = f"{power} is further from the baseline of {format_kw(usual)} kW than was instructed; is the sign right?"
        yield Problem("watts", cause, "estimate-sign")


def _uncounted(unit: Unit, period: Span, result: AwardResult) -> Iterator[Problem]:
    """An estimate gives way to any real reading, so it lets in late ones that staff have not approved."""
    event = event_of(result)
    if isinstance(event, AwardSettled):
        counted_until = event.readings_position if event.late_after is None else event.late_after
        counted, stored = (
            fleets.member_sums(provider_id=unit.provider_id, needed={unit.id: [period]}, as_of=position)[unit.id]
            for position in (counted_until, None)
        )
        if {(p.start, p.silent) for p in counted} != {(p.start, p.silent) for p in stored}:
            cause = "the unit's assets have sent readings that this result leaves out; they will count in its place"
            yield Problem("start", cause, "estimate-period")


@checked
def enter_estimate(
    *, result: AwardResult, estimate: NewEstimate, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> int:
    """Let one value stand in for a unit's missing readings, settle again, and give the number that are missing."""
    unit, period, watts = estimate.unit, Span(estimate.start, estimate.end), estimate.watts
    if from_minute(period.end) > now:
        raise broken("estimate-period", "is in the future", "end")
    doubts = [*_doubts(unit, watts, period, result), *_uncounted(unit, period, result)]
    # Readings are on the provider's own chain, so the market's lock would not hold them still.
    stored = metering.metered(provider_id=unit.provider_id, needed={unit.id: [period]})[unit.id]
    if not (missing := sum(gap.end - gap.start for gap in fleets.gaps(stored, [period])) // unit.minutes):
        raise broken("estimate-period", "the unit has no gap in that period; a reading is never replaced", "start")
    with log.locked(log.MARKET):
        starts_at, ends_at = map(from_minute, period)
        if other := Estimate.standing().filter(unit=unit, starts_at__lt=ends_at, ends_at__gt=starts_at).first():
            cause = f"the estimate from {london_text(other.starts_at)} covers some of it; withdraw that first"
            raise broken("estimate-period", cause, "start")
        confirmed.require(doubts)
        event = ReadingsEstimated(
            provider_id=unit.provider_id,
            unit_id=unit.id,
            starts_at=starts_at,
            ends_at=ends_at,
            watts=watts,
            readings=missing,
            reason=estimate.reason,
            is_stored_as_readings=False,
        )
        log.append([event], by=by, at=now)
    settle_again(row=result, by=by, now=now)
    return missing


@checked
def withdraw_estimate(*, result: AwardResult, estimate: Estimate, reason: Reason, by: Actor, now: datetime) -> None:
    """And settle this result again. Beat sees to any other that used it."""
    with log.locked(log.MARKET):
        if not estimates_for(result).filter(id=estimate.id).exists():
            raise broken("estimate-unit", "is not one of this result's", "estimate")
        if not Estimate.standing().filter(id=estimate.id, is_stored_as_readings=False).exists():
            raise broken("estimate-withdrawn", "it has been withdrawn already", "estimate")
        event = EstimateWithdrawn(
            provider_id=estimate.provider_id, estimate_id=estimate.id, unit_id=estimate.unit_id, reason=reason
        )
        log.append([event], by=by, at=now)
    settle_again(row=result, by=by, now=now)
