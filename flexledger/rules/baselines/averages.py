"""The methods that give one mean of weekday peaks: NGED's `four-week-average` and WPD's `three-week-average`."""

from collections.abc import Iterator
from datetime import date, timedelta
from math import ceil

from flexledger.core.calendar import Month, Span, date_text, from_minute, merge, subtract
from flexledger.core.numbers import round_half_away
from flexledger.core.series import GAP, Series
from flexledger.core.text import count
from flexledger.rules.baselines.arithmetic import flat
from flexledger.rules.baselines.case import BaselineCase
from flexledger.rules.baselines.days import SATURDAY, clock_span, dates, day_of
from flexledger.rules.baselines.method import Method, number
from flexledger.rules.baselines.result import (
    EVENT,
    MISSING_READINGS,
    Calculated,
    DayLeftOut,
    TooLittleHistory,
    with_days,
)
from flexledger.rules.parameters import Parameter, decimal, fraction, whole
from flexledger.rules.payments.case import Parameters
from flexledger.rules.requirements import format_clock, parse_clock


def _clock(default: str) -> Parameter:
    return Parameter(default, lambda value: format_clock(parse_clock(value)))


_PARAMETERS = {
    "peak_start": _clock("15:00"),
    "peak_end": _clock("20:00"),
    "least_minutes": whole(300, least=1, most=100_000),
    "least_share": decimal("0.5", most=1),
}


def as_recorded(parameters: Parameters) -> Parameters:
    """The portal records every parameter. So a case with all but `least_share` was made when no share was needed."""
    has_period = "average_days" in parameters or "average_weeks" in parameters
    if has_period and _PARAMETERS.keys() - parameters.keys() == {"least_share"}:
        return {**parameters, "least_share": "0"}
    return parameters


def _peaks(case: BaselineCase, first: date, last: date) -> dict[date, Span]:
    start, end = parse_clock(case.parameters["peak_start"]), parse_clock(case.parameters["peak_end"])
    return {day: clock_span(day, start, end) for day in dates(first, last) if day.weekday() < SATURDAY}


def _mean(case: BaselineCase, span: Span, first: date, last: date) -> Calculated:
    total = minutes = possible = 0
    used, left_out, events = [], [], merge(case.events)
    for day, peak in _peaks(case, first, last).items():
        before, undispatched = minutes, subtract([peak], events)
        for part in undispatched:
            watts = case.history.by_minute(*part)
            possible += len(watts)
            watts = watts[watts != GAP]
            total, minutes = total + int(watts.sum()), minutes + len(watts)
        if minutes > before:
            used.append(day)
        else:
            left_out.append(DayLeftOut(day, MISSING_READINGS if undispatched else EVENT))
    least = max(number(case, "least_minutes"), ceil(possible * fraction(case.parameters, "least_share")))
    if minutes < least:
        raise TooLittleHistory(
            f"too little history: weekdays from {date_text(first)} to {date_text(last)}, "
            f"{case.parameters['peak_start']} to {case.parameters['peak_end']}, have {count(minutes, 'minute')} "
            f"with a reading and no event; {case.method} needs {least:,}"
        )
    return with_days(Series([flat(span, round_half_away(total, minutes))]), used, left_out)


def _four_weeks(case: BaselineCase) -> tuple[date, date]:
    as_of = case.as_of or day_of(case.start)
    return as_of - timedelta(days=number(case, "average_days")), as_of - timedelta(days=1)


def _months(span: Span) -> Iterator[Month]:
    month = Month.containing(from_minute(span.start))
    while month.start < span.end:
        yield month
        month = month.plus(1)


def _three_weeks(case: BaselineCase, month: Month) -> tuple[date, date]:
    first = day_of(month.plus(-1).start)
    monday = first + timedelta(days=-first.weekday() % 7)
    return monday, monday + timedelta(weeks=number(case, "average_weeks"), days=-1)


def _three_week_average(case: BaselineCase, span: Span) -> Calculated:
    means = [
        _mean(case, Span(max(span.start, month.start), min(span.end, month.end)), *_three_weeks(case, month))
        for month in _months(span)
    ]
    return with_days(
        Series(run for mean in means for run in mean.series.runs),
        (day for mean in means for day in mean.days),
        (day for mean in means for day in mean.days_left_out),
    )


def _three_week_history(case: BaselineCase) -> Iterator[Span]:
    for month in _months(Span(case.start, case.end)):
        yield from _peaks(case, *_three_weeks(case, month)).values()


FOUR_WEEK_AVERAGE = Method(
    "four-week-average",
    lambda case, span: _mean(case, span, *_four_weeks(case)),
    {"average_days": whole(28, least=1, most=366), **_PARAMETERS},
    history_needed=lambda case: _peaks(case, *_four_weeks(case)).values(),
)
THREE_WEEK_AVERAGE = Method(
    "three-week-average",
    _three_week_average,
    # A fourth week could run into the month that is being baselined.
    {"average_weeks": whole(3, least=1, most=3), **_PARAMETERS},
    history_needed=_three_week_history,
)
