"""What is impossible or unlikely in a baseline's values and dates."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

import numpy as np

from flexledger.baselines.calculation import schedule
from flexledger.baselines.days import Days
from flexledger.baselines.queries import values
from flexledger.baselines.values import watts_in
from flexledger.core.calendar import Month, Span, date_text, from_minute, london_at, london_date, london_text
from flexledger.core.errors import Problem, broken
from flexledger.core.power import format_kw, format_mw
from flexledger.core.series import Ints
from flexledger.dispatch.queries import sizes
from flexledger.metering.capacity import LARGE_SITE_W, LEAST_SITE_W, SITE_TIMES_CAPACITY, Limits, unit_limits
from flexledger.registry.models import Unit

IMPOSSIBLE_TIMES_CAPACITY = 100
"""A small asset can share a large site's meter, so only what is beyond this and a large site is refused."""

USUAL_OVERRIDE_DAYS = 92
YEAR = timedelta(days=366)


def limits_of(unit: Unit, *instants: datetime) -> Limits:
    """By its assets. One that lists none is taken for a site round the most that it has been awarded."""
    if limits := unit_limits([unit.id], instants).get(unit.id):
        return limits
    awarded_w = sizes.awarded_w([unit.id]).get(unit.id, 0)
    most_w = max(SITE_TIMES_CAPACITY * awarded_w, LEAST_SITE_W) if awarded_w else LARGE_SITE_W
    return Limits(awarded_w, most_w, most_w)


def _largest(watts: Ints) -> str:
    worst = int(watts[np.abs(watts).argmax()])
    return f"an {'export' if worst > 0 else 'import'} of {format_mw(abs(worst))} MW"


def is_impossible(size_w: int, limits: Limits) -> bool:
    return bool(limits.capacity_w) and size_w > max(LARGE_SITE_W, IMPOSSIBLE_TIMES_CAPACITY * limits.capacity_w)


def refuse_impossible(watts: Ints, limits: Limits, place: str) -> None:
    if is_impossible(int(np.abs(watts).max(initial=0)), limits):
        cause = f"{_largest(watts)} is impossible for a unit of {format_kw(limits.capacity_w)} kW; were kW given as MW?"
        raise broken("baseline-impossible", cause, place)


def _value_doubts(unit: Unit, watts: Ints, limits: Limits, span: Span) -> Iterator[Problem]:
    size = f"the unit's {format_kw(limits.capacity_w)} kW" if limits.capacity_w else "the size of most units"
    beyond = watts[(watts < -limits.import_w) | (watts > limits.export_w)]
    usual = watts_in(values.in_force([unit.id], during=span)[unit.id].within([span]))
    if (np.abs(watts) > max(limits.import_w, limits.export_w)).any():
        yield Problem("", f"{_largest(watts)} is far beyond {size}", "baseline-size")
    elif len(beyond):
        cause = f"{_largest(beyond)} runs the wrong way for the unit's assets; is the sign flipped?"
        yield Problem("", cause, "baseline-sign")
    elif int(np.sign(watts).sum()) * int(np.sign(usual).sum()) < 0:
        cause = f"{_largest(watts)} would replace {_largest(usual)}; is the sign flipped?"
        yield Problem("", cause, "baseline-sign")


def override_doubts(unit: Unit, watts: Ints, limits: Limits, span: Span) -> Iterator[Problem]:
    yield from _value_doubts(unit, watts, limits, span)
    period = f"from {london_text(from_minute(span.start))} to {london_text(from_minute(span.end))}"
    if not (schedule.windows_by_unit([unit.id], span) or schedule.calls_by_unit([unit.id], span)):
        yield Problem("", f"the unit has no window or event {period}", "baseline-period")
    if (days := len(Days.touching(span).each())) > USUAL_OVERRIDE_DAYS:
        yield Problem("", f"it covers {days} days, {period}", "baseline-period")


def from_date_doubts(from_date: date, now: datetime) -> Iterator[Problem]:
    """Last month is still being settled, so a change that reaches only that far back is ordinary."""
    if from_date > london_date(now) + YEAR:
        yield Problem("", f"{date_text(from_date)} is more than a year ahead", "baseline-date")
    elif london_at(from_date) < Month.containing(now).plus(-1).starts_at:
        cause = f"from {date_text(from_date)} it changes months that are over, and may have been invoiced"
        yield Problem("", cause, "baseline-date")
