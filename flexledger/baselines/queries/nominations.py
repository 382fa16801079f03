"""When nominations are due, and the four-week average to hold them against."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from flexledger.baselines.calculation.schedule import calls_by_unit
from flexledger.baselines.models import Nomination
from flexledger.core.calendar import MINUTES_PER_DAY, Month, Span, from_minute, london_at, london_date, to_minute
from flexledger.core.errors import Refusal
from flexledger.metering import fleets
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.registry.parameters import OperatorParameters
from flexledger.rules.baselines.averages import FOUR_WEEK_AVERAGE
from flexledger.rules.baselines.calculation import calculate, history_needed
from flexledger.rules.baselines.case import HALF_HOUR, BaselineCase
from flexledger.rules.baselines.days import day_of
from flexledger.rules.baselines.nominations import nominated
from flexledger.rules.baselines.result import DayLeftOut
from flexledger.rules.cycles import UpdateCycle


class Average(NamedTuple):
    watts: int | None
    days: Sequence[date] = ()
    days_left_out: Sequence[DayLeftOut] = ()
    cause: str = ""
    """Why there is none, if there is none."""


class NextNomination(NamedTuple):
    due_at: datetime
    """The first instant that is too late."""
    applies_at: datetime
    average: Average


def due_at(start: datetime, parameters: OperatorParameters) -> datetime:
    """The first instant that is too late for a nomination to apply at the start."""
    if parameters.baseline_table == "nged":
        cycles = (UpdateCycle.of(Month.containing(start).plus(-back)) for back in (1, 2))
        return next(cycle.submit_by for cycle in cycles if cycle.effective_at <= start)
    return from_minute(to_minute(start) // HALF_HOUR * HALF_HOUR - parameters.nomination_notice_minutes)


def next_deadline(now: datetime, parameters: OperatorParameters | None = None) -> tuple[datetime, datetime]:
    """The first deadline that a nomination sent now is in time for, and when it could then apply from."""
    parameters = parameters or registry.parameters()
    if parameters.baseline_table == "nged":
        cycle = UpdateCycle.taking(submitted_at=now, decided_at=now)
        return cycle.submit_by, cycle.effective_at
    notice = parameters.nomination_notice_minutes
    start = ((to_minute(now) + notice) // HALF_HOUR + 1) * HALF_HOUR
    return from_minute(start - notice), from_minute(start)


def _outline(as_of: date) -> BaselineCase:
    start = to_minute(london_at(as_of))
    return BaselineCase(FOUR_WEEK_AVERAGE.name, start, start + 1, as_of=as_of)


def _average(case: BaselineCase) -> Average:
    try:
        found = calculate(case)
    except Refusal as refusal:
        return Average(None, cause=str(refusal))
    return Average(int(found.series.runs[0].watts[0]), found.days, found.days_left_out)


def four_week_average(unit: Unit, *, as_of: date) -> Average:
    """From the unit's readings as they now stand."""
    case = _outline(as_of)
    needed = history_needed(case)
    calls = calls_by_unit([unit.id], Span(needed[0].start, needed[-1].end))[unit.id]
    history = fleets.history(provider_id=unit.provider_id, needed={unit.id: needed})[unit.id]
    return _average(replace(case, history=history, events=[Span(call.start, call.end) for call in calls]))


def next_nomination(unit: Unit, *, now: datetime) -> NextNomination:
    return NextNomination(*next_deadline(now), four_week_average(unit, as_of=london_date(now)))


def peak_mean(nomination: Nomination) -> int | None:
    """Its mean over the hours that the four-week average covers, in its own first four weeks."""
    if nomination.terms.watts is not None or nomination.terms.is_forecast:
        return nomination.terms.watts
    start = nomination.as_rule.start
    history = nominated(nomination.as_rule, Span(start, start + 29 * MINUTES_PER_DAY))
    return _average(replace(_outline(day_of(start) + timedelta(weeks=4)), history=history)).watts
