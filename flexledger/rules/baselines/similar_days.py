"""The methods that average like days half hour by half hour: UKPN's `same-weekday` and Elexon's `recent-history`."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from fractions import Fraction
from functools import lru_cache

import numpy as np

from flexledger.core.calendar import Span, format_instant
from flexledger.core.numbers import round_half_away
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.core.text import count
from flexledger.core.working_days import Holidays, is_bank_holiday, is_working_day
from flexledger.rules.baselines.arithmetic import rounded, within_limit
from flexledger.rules.baselines.case import HALF_HOUR, BaselineCase
from flexledger.rules.baselines.day_choice import LikeDayMean, Search, has_event, like_day_mean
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


def _search(case: BaselineCase, day: date) -> Search:
    if case.method == SAME_WEEKDAY.name:
        return _same_weekdays(day, number(case, "lookback_weeks"), number(case, "same_weekdays"))
    is_working = is_working_day(day, case.holidays)
    names = ("working_days", "least_working_days") if is_working else ("non_working_days", "middle_days")
    search = _working_days if is_working else _other_days
    return search(day, case.holidays, number(case, "lookback_days"), *(number(case, name) for name in names))


def _earlier(day: date, days: int, *, step: int = 1) -> list[date]:
    return [day - timedelta(days=back) for back in range(step, days + 1, step)]


def _sifted(days: Sequence[date], holidays: Sequence[date] = ()) -> tuple[tuple[date, ...], tuple[DayLeftOut, ...]]:
    reasons = {day: CLOCK_CHANGE for day in days if changes_clock(day)} | dict.fromkeys(holidays, BANK_HOLIDAY)
    return tuple(day for day in days if day not in reasons), tuple(DayLeftOut(*item) for item in reasons.items())


@lru_cache(maxsize=512)
def _same_weekdays(day: date, weeks: int, needed: int) -> Search:
    return Search(day, f"{day:%A}", count(weeks, "week"), *_sifted(_earlier(day, 7 * weeks, step=7)), needed, needed)


@lru_cache(maxsize=512)
def _working_days(day: date, holidays: Holidays, reach: int, most: int, least: int) -> Search:
    weekdays = [earlier for earlier in _earlier(day, reach) if earlier.weekday() < SATURDAY]
    days_off = [earlier for earlier in weekdays if is_bank_holiday(earlier, holidays)]
    return Search(day, "working day", count(reach, "day"), *_sifted(weekdays, days_off), most, least)


@lru_cache(maxsize=512)
def _other_days(day: date, holidays: Holidays, reach: int, needed: int, middle: int) -> Search:
    others = [earlier for earlier in _earlier(day, reach) if not is_working_day(earlier, holidays)]
    return Search(day, "non-working day", count(reach, "day"), *_sifted(others), needed, needed, (needed - middle) // 2)


def _calculate(case: BaselineCase, span: Span) -> Calculated:
    means: dict[date, LikeDayMean] = {}

    def mean_for(day: date) -> LikeDayMean:
        # Moved to the end: where two means leave out the same day, the one that was used last gives the reason.
        means[day] = means.pop(day) if day in means else like_day_mean(case, _search(case, day))
        return means[day]

    def profile(day: date) -> Ints:
        mean = mean_for(day)
        if not (window := _adjustment_window(case, day)):
            return rounded(mean.sums, mean.divisor)
        top, bottom = _mean_error(case.history, window, mean_for).as_integer_ratio()
        totals = (total * bottom + top * mean.divisor for total in mean.sums.tolist())
        return np.array([within_limit(round_half_away(total, mean.divisor * bottom)) for total in totals], np.int64)

    series = by_clock(span, profile)
    used = (day for mean in means.values() for day in mean.days)
    return with_days(series, used, (day for mean in means.values() for day in mean.left_out))


def _adjustment_window(case: BaselineCase, day: date) -> Span | None:
    """A case whose span meets none of its events is itself taken for one."""
    if case.method != RECENT_HISTORY.name or not case.parameters["same_day_adjustment"]:
        return None
    events, whole_day = case.events, clock_span(day)
    if not any(start < case.end and case.start < end for start, end in events):
        events = [*events, Span(case.start, case.end)]
    if not (starts := [start for start, end in events if start < whole_day.end and whole_day.start < end]):
        return None
    end = min(starts) - number(case, "adjustment_gap_minutes")
    return Span(end - number(case, "adjustment_minutes"), end)


def _mean_error(history: Series, window: Span, mean_for: Callable[[date], LikeDayMean]) -> Fraction:
    """Metered power less the unadjusted baseline. Minutes before midnight are set against that day's own baseline."""
    metered = history.by_minute(*window)
    if metered.min() == GAP:
        missing = format_instant(window.start + int(metered.argmin()))
        raise TooLittleHistory(f"too little history: the same-day adjustment needs a reading for {missing}")
    error = Fraction(int(metered.sum()))
    for day, part in days_in(window):
        mean = mean_for(day)
        expected = Run(clock_span(day).start, HALF_HOUR, mean.sums[clock_half_hours(day)]).by_minute(*part)
        error -= Fraction(sum(expected.tolist()), mean.divisor)
    return error / len(metered)


def _history_needed(case: BaselineCase) -> Iterator[Span]:
    days = {day for day, _ in days_in(Span(case.start, case.end))}
    for day in list(days):
        if window := _adjustment_window(case, day):
            yield window
            days |= {earlier for earlier, _ in days_in(window)}
    for day in days:
        yield from (span for span in map(clock_span, _search(case, day).candidates) if not has_event(case, span))


SAME_WEEKDAY = Method(
    "same-weekday",
    _calculate,
    {"same_weekdays": whole(4, least=1, most=52), "lookback_weeks": whole(12, least=1, most=52)},
    history_needed=_history_needed,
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
)
