"""What staff can set for a unit: its method, and values that stand over any calculation."""

from collections.abc import Mapping
from datetime import date, datetime

from flexledger.baselines import slips
from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineOverridden, MethodAssigned, OverrideWithdrawn
from flexledger.baselines.models import Override
from flexledger.baselines.operations.refreshing import refresh_later
from flexledger.baselines.recipes import as_runs
from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute, to_minute
from flexledger.core.confirmation import ALL_CONFIRMED, UNCONFIRMED, Confirmed
from flexledger.core.errors import InvalidInput, Problem, broken
from flexledger.core.series import Series
from flexledger.core.text import not_one_of
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit
from flexledger.rules.baselines import METHODS, BaselineCase, checks
from flexledger.rules.baselines.case import MAX_DAYS

MAX_VALUES = 50_000


def _checked_parameters(method: str, given: Mapping[str, object], now: datetime) -> dict[str, str | int | bool]:
    if method and method not in METHODS:
        raise InvalidInput([Problem("method", not_one_of(method, METHODS, "method"))])
    known, values, causes = METHODS[method].parameters if method else {}, {}, []
    for name, value in given.items():
        try:
            values[name] = known[name].parse(value)
        except KeyError:
            causes.append(not_one_of(name, known, "parameter"))
        except ValueError as error:
            causes.append(f"{name}: {error}")
    if method and not causes:
        found = checks.problems(BaselineCase(method, to_minute(now), to_minute(now) + 1, values))
        causes = [
            str(problem).removeprefix("parameters.") for problem in found if problem.place.startswith("parameters.")
        ]
    if causes:
        raise InvalidInput(Problem("parameters", cause) for cause in causes)
    return values


def assign_method(
    *,
    unit: Unit,
    method: str,
    from_date: date,
    parameters: Mapping[str, object],
    reason: str,
    confirmed: Confirmed = ALL_CONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    """From that day on, in place of every earlier assignment. With no method, the operator's table applies again."""
    event = MethodAssigned(
        provider_id=unit.provider_id,
        unit_id=unit.id,
        from_date=from_date,
        method=method,
        parameters=_checked_parameters(method, parameters, now),
        reason=reason,
    )
    confirmed.require(slips.from_date_doubts(from_date, now))
    with log.locked(log.MARKET):
        log.append([event], by=by, at=now)
        refresh_later(provider_id=unit.provider_id, unit_ids=[unit.id], first=from_date, last=None, now=now)


def bounded_span(series: Series, place: str) -> Span:
    """From its first value to its last. The limits keep one event, and so the market's lock, short."""
    if not (runs := series.without_gaps().runs):
        raise InvalidInput([Problem(place, "has no values")])
    if sum(len(run.watts) for run in runs) > MAX_VALUES or len(runs) > MAX_VALUES // 10:
        raise InvalidInput([Problem(place, f"has more than {MAX_VALUES:,} values, or {MAX_VALUES // 10:,} runs")])
    if runs[-1].end - runs[0].start > MAX_DAYS * MINUTES_PER_DAY:
        raise InvalidInput([Problem(place, f"covers more than the limit of {MAX_DAYS} days")])
    return Span(runs[0].start, runs[-1].end)


def override(
    *, unit: Unit, series: Series, reason: str, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> Override:
    span, watts = bounded_span(series, ""), slips.watts_in(series)
    limits = slips.limits_of(unit, from_minute(span.start), from_minute(span.end), now)
    slips.refuse_impossible(watts, limits, "")
    confirmed.require(slips.override_doubts(unit, watts, limits, span))
    first, last = Days.touching(span)
    event = BaselineOverridden(provider_id=unit.provider_id, unit_id=unit.id, runs=as_runs(series), reason=reason)
    with log.locked(log.MARKET):
        log.append([event], by=by, at=now)
        refresh_later(provider_id=unit.provider_id, unit_ids=[unit.id], first=first, last=last, now=now)
        return Override.objects.get(id=log.heads(log.MARKET)[0])


def withdraw_override(*, override: Override, reason: str, by: Actor, now: datetime) -> None:
    first, last = Days.touching(override)
    with log.locked(log.MARKET):
        if not Override.objects.filter(id=override.id, withdrawn_by=None).exists():
            raise broken("override-withdrawn", "it has already been withdrawn")
        event = OverrideWithdrawn(provider_id=override.provider_id, override_id=override.id, reason=reason)
        log.append([event], by=by, at=now)
        refresh_later(provider_id=override.provider_id, unit_ids=[override.unit_id], first=first, last=last, now=now)
