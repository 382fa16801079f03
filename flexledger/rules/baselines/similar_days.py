"""The methods that average like days half hour by half hour: UKPN's `same-weekday` and Elexon's `recent-history`."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from flexledger.core.calendar import Span, format_instant
from flexledger.core.errors import Refusal
from flexledger.core.numbers import round_half_away
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.core.text import count
from flexledger.core.working_days import is_bank_holiday, is_working_day
from flexledger.rules.baselines.arithmetic import rounded, within_limit
from flexledger.rules.baselines.case import HALF_HOUR, BaselineCase
from flexledger.rules.baselines.day_choice import Choice, Means, Search, like_day_means
from flexledger.rules.baselines.days import SATURDAY, by_clock, changes_clock, clock_half_hours, clock_span, days_in
from flexledger.rules.baselines.method import Method, number
from flexledger.rules.baselines.result import (
    BANK_HOLIDAY,
    CLOCK_CHANGE,
    Calculated,
    DayLeftOut,
    TooLittleHistory,
    with_days,
)
from flexledger.rules.parameters import flag, whole

_UNITS_AT_ONCE = 250
"""Few enough for their table to stay in the processor's cache."""
_LARGER_THAN_A_CHUNK = 8 * 2**20


def _search(case: BaselineCase, day: date) -> Search:
    if case.method == SAME_WEEKDAY.name:
        return _same_weekdays(day, number(case, "lookback_weeks"), number(case, "same_weekdays"))
    is_working = is_working_day(day, case.region)
    names = ("working_days", "least_working_days") if is_working else ("non_working_days", "middle_days")
    search = _working_days if is_working else _other_days
    return search(day, case.region, number(case, "lookback_days"), *(number(case, name) for name in names))


def _earlier(day: date, days: int, *, step: int = 1) -> list[date]:
    return [day - timedelta(days=back) for back in range(step, days + 1, step)]


def _sifted(days: Sequence[date], holidays: Sequence[date] = ()) -> tuple[tuple[date, ...], tuple[DayLeftOut, ...]]:
    reasons = {day: CLOCK_CHANGE for day in days if changes_clock(day)} | dict.fromkeys(holidays, BANK_HOLIDAY)
    return tuple(day for day in days if day not in reasons), tuple(DayLeftOut(*item) for item in reasons.items())


@lru_cache(maxsize=512)
def _same_weekdays(day: date, weeks: int, needed: int) -> Search:
    return Search(day, f"{day:%A}", count(weeks, "week"), *_sifted(_earlier(day, 7 * weeks, step=7)), needed, needed)


@lru_cache(maxsize=512)
def _working_days(day: date, region: str, reach: int, most: int, least: int) -> Search:
    weekdays = [earlier for earlier in _earlier(day, reach) if earlier.weekday() < SATURDAY]
    holidays = [earlier for earlier in weekdays if is_bank_holiday(earlier, region)]
    return Search(day, "working day", count(reach, "day"), *_sifted(weekdays, holidays), most, least)


@lru_cache(maxsize=512)
def _other_days(day: date, region: str, reach: int, needed: int, middle: int) -> Search:
    others = [earlier for earlier in _earlier(day, reach) if not is_working_day(earlier, region)]
    return Search(day, "non-working day", count(reach, "day"), *_sifted(others), needed, needed, (needed - middle) // 2)


def _calculate_many(model: BaselineCase, cases: Sequence[BaselineCase], span: Span) -> list[Calculated | Refusal]:
    # Until it has seen a larger block freed, glibc gives each chunk's memory back, and the next must fault it in again.
    np.empty(_LARGER_THAN_A_CHUNK, dtype=np.uint8)
    chunks = (cases[first : first + _UNITS_AT_ONCE] for first in range(0, len(cases), _UNITS_AT_ONCE))
    return [outcome for chunk in chunks for outcome in _calculate_chunk(model, chunk, span)]


def _calculate(case: BaselineCase, span: Span) -> Calculated:
    (outcome,) = _calculate_chunk(case, [case], span)
    if isinstance(outcome, Refusal):
        raise outcome
    return outcome


def _calculate_chunk(model: BaselineCase, cases: Sequence[BaselineCase], span: Span) -> list[Calculated | Refusal]:
    means = cache(lambda day: like_day_means(cases, _search(model, day)))
    if _adjusts(model):
        return [_adjusted_or_refused(model, case, span, means, unit) for unit, case in enumerate(cases)]
    days = [day for day, _ in days_in(span)]
    watts = np.hstack([rounded(means(d).sums, means(d).divisors[:, None])[:, clock_half_hours(d)] for d in days])
    series = _each_row(np.ascontiguousarray(watts), clock_span(days[0]).start, span)
    if len(days) > 1:
        return list(map(_outcome, series, zip(*(means(day).choices for day in days), strict=True)))
    return [
        TooLittleHistory(shortage) if shortage else Calculated(own, used, left_out)
        for own, (used, left_out, shortage) in zip(series, means(days[0]).choices, strict=True)
    ]


def _each_row(watts: Ints, start: int, span: Span) -> list[Series]:
    """The rows are half hours from `start`."""
    if span.start % HALF_HOUR or span.end % HALF_HOUR:
        return [Series(Run(start, HALF_HOUR, row).cut(*span)) for row in watts]
    inside = watts[:, (span.start - start) // HALF_HOUR : (span.end - start) // HALF_HOUR]
    return [Series.of_run(Run(span.start, HALF_HOUR, row)) for row in inside]


def _outcome(series: Series, choices: Sequence[Choice]) -> Calculated | Refusal:
    if shortages := [choice.shortage for choice in choices if choice.shortage]:
        return TooLittleHistory(shortages[0])
    return with_days(series, (day for c in choices for day in c.days), (day for c in choices for day in c.left_out))


def _adjusts(case: BaselineCase) -> bool:
    return case.method == RECENT_HISTORY.name and bool(case.parameters["same_day_adjustment"])


def _adjustment_window(model: BaselineCase, events: Sequence[Span], day: date) -> Span | None:
    """A case whose span meets none of its events is itself taken for one."""
    if not any(start < model.end and model.start < end for start, end in events):
        events = [*events, Span(model.start, model.end)]
    whole_day = clock_span(day)
    if not (starts := [start for start, end in events if start < whole_day.end and whole_day.start < end]):
        return None
    end = min(starts) - number(model, "adjustment_gap_minutes")
    return Span(end - number(model, "adjustment_minutes"), end)


def _adjusted_or_refused(
    model: BaselineCase, case: BaselineCase, span: Span, means: Callable[[date], Means], unit: int
) -> Calculated | Refusal:
    choices = []

    def exact(day: date) -> tuple[Ints, int]:
        sums, divisors, chosen = means(day)
        if chosen[unit].shortage:
            raise TooLittleHistory(chosen[unit].shortage)
        choices.append(chosen[unit])
        return sums[unit], int(divisors[unit])

    def adjusted(day: date) -> Ints:
        sums, divisor = exact(day)
        window = _adjustment_window(model, case.events, day)
        top, bottom = (_mean_error(case.history, window, exact) if window else Fraction()).as_integer_ratio()
        values = (round_half_away(total * bottom + top * divisor, divisor * bottom) for total in sums.tolist())
        return np.array([within_limit(value) for value in values], dtype=np.int64)

    try:
        return _outcome(by_clock(span, adjusted), choices)
    except Refusal as refusal:
        return refusal


def _mean_error(history: Series, window: Span, exact: Callable[[date], tuple[Ints, int]]) -> Fraction:
    """Metered power less the unadjusted baseline. Minutes before midnight are set against that day's own baseline."""
    metered = history.by_minute(*window)
    if metered.min() == GAP:
        missing = format_instant(window.start + int(metered.argmin()))
        raise TooLittleHistory(f"too little history: the same-day adjustment needs a reading for {missing}")
    error = Fraction(int(metered.sum()))
    for day, part in days_in(window):
        sums, divisor = exact(day)
        expected = Run(clock_span(day).start, HALF_HOUR, sums[clock_half_hours(day)]).by_minute(*part)
        error -= Fraction(sum(expected.tolist()), divisor)
    return error / len(metered)


def _history_needed(case: BaselineCase) -> Iterator[Span]:
    days = {day for day, _ in days_in(Span(case.start, case.end))}
    for day in list(days) if _adjusts(case) else ():
        if window := _adjustment_window(case, case.events, day):
            yield window
            days |= {earlier for earlier, _ in days_in(window)}
    for day in days:
        yield from map(clock_span, _search(case, day).candidates)


SAME_WEEKDAY = Method(
    "same-weekday",
    _calculate,
    {"same_weekdays": whole(4, least=1, most=52), "lookback_weeks": whole(12, least=1, most=52)},
    history_needed=_history_needed,
    calculate_many=_calculate_many,
)
RECENT_HISTORY = Method(
    "recent-history",
    _calculate,
    {
        "lookback_days": whole(60, least=1, most=366),
        "working_days": whole(10, least=1, most=100),
        "least_working_days": whole(5, least=1, most=100),
        "non_working_days": whole(4, least=1, most=100),
        "middle_days": whole(2, least=1, most=100),
        "same_day_adjustment": flag(default=False),
        "adjustment_minutes": whole(180, least=1, most=720),
        "adjustment_gap_minutes": whole(60, least=0, most=720),
    },
    history_needed=_history_needed,
    calculate_many=_calculate_many,
)
