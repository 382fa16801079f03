"""What staff can set for a unit: its method, and values that stand over any calculation."""

from collections.abc import Iterator, Mapping
from dataclasses import field
from datetime import date, datetime
from typing import Annotated

from flexledger.baselines import slips
from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineOverridden, MethodAssigned, OverrideWithdrawn
from flexledger.baselines.models import Override
from flexledger.baselines.operations.refreshing import refresh_later
from flexledger.baselines.recipes import as_runs
from flexledger.baselines.values import PowerSeries, bounded_span, watts_in
from flexledger.core.calendar import from_minute
from flexledger.core.confirmation import ALL_CONFIRMED, UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken
from flexledger.core.inputs import Format, Input, checked
from flexledger.core.series import Run, Series
from flexledger.core.text import not_one_of, one_of
from flexledger.core.values import Minute, Name, Reason, Watts
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit
from flexledger.rules.baselines import checks
from flexledger.rules.baselines.case import BaselineCase
from flexledger.rules.baselines.methods import METHODS

MethodName = Annotated[str, Format(lambda name: name and one_of(METHODS, "method")(name))]
"""Blank for whatever the operator's table gives."""


class MethodAssignment(Input):
    method: MethodName
    from_date: date
    parameters: Mapping[Name, object] = field(default_factory=dict)
    """Those that differ from the method's defaults."""
    reason: Reason

    def parsed_parameters(self) -> dict[str, str | int | bool]:
        return {name: METHODS[self.method].parameters[name].parse(value) for name, value in self.parameters.items()}

    def problems(self) -> Iterator[Problem]:
        causes = list(self._faults_of_each_parameter())
        if self.method and not causes:
            found = checks.parameter_problems(BaselineCase(self.method, 0, 1, self.parsed_parameters()))
            causes = [str(problem).removeprefix("parameters.") for problem in found]
        return (Problem("parameters", cause) for cause in causes)

    def _faults_of_each_parameter(self) -> Iterator[str]:
        known = METHODS[self.method].parameters if self.method else {}
        for name, value in self.parameters.items():
            try:
                known[name].parse(value)
            except KeyError:
                yield not_one_of(name, known, "parameter")
            except ValueError as error:
                yield f"{name}: {error}"


class FlatValue(Input):
    """An override's series, where it is one value throughout."""

    start: Minute
    end: Minute
    watts: Watts

    def problems(self) -> Iterator[Problem]:
        if self.end <= self.start:
            yield Problem("end", "must be after the start")

    def series(self) -> Series:
        return Series([Run.of(self.start, self.end - self.start, [self.watts])])


@checked
def assign_method(
    *, unit: Unit, assignment: MethodAssignment, confirmed: Confirmed = ALL_CONFIRMED, by: Actor, now: datetime
) -> None:
    """From its day on, in place of every earlier assignment."""
    event = MethodAssigned(
        provider_id=unit.provider_id,
        unit_id=unit.id,
        from_date=assignment.from_date,
        method=assignment.method,
        parameters=assignment.parsed_parameters(),
        reason=assignment.reason,
    )
    confirmed.require(slips.from_date_doubts(event.from_date, now))
    with log.locked(log.MARKET):
        log.append([event], by=by, at=now)
        refresh_later(provider_id=unit.provider_id, unit_ids=[unit.id], first=event.from_date, last=None, now=now)


@checked
def override(
    *, unit: Unit, series: PowerSeries, reason: Reason, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> Override:
    span, watts = bounded_span(series, ""), watts_in(series)
    limits = slips.limits_of(unit, from_minute(span.start), from_minute(span.end), now)
    slips.refuse_impossible(watts, limits, "")
    confirmed.require(slips.override_doubts(unit, watts, limits, span))
    first, last = Days.touching(span)
    event = BaselineOverridden(provider_id=unit.provider_id, unit_id=unit.id, runs=as_runs(series), reason=reason)
    with log.locked(log.MARKET):
        log.append([event], by=by, at=now)
        refresh_later(provider_id=unit.provider_id, unit_ids=[unit.id], first=first, last=last, now=now)
        return Override.objects.get(id=log.heads(log.MARKET)[0])


@checked
def withdraw_override(*, override: Override, reason: Reason, by: Actor, now: datetime) -> None:
    first, last = Days.touching(override)
    with log.locked(log.MARKET):
        if not Override.objects.filter(id=override.id, withdrawn_by=None).exists():
            raise broken("override-withdrawn", "it has already been withdrawn")
        event = OverrideWithdrawn(provider_id=override.provider_id, override_id=override.id, reason=reason)
        log.append([event], by=by, at=now)
        refresh_later(provider_id=override.provider_id, unit_ids=[override.unit_id], first=first, last=last, now=now)
