"""The methods that average like days half hour by half hour: UKPN's `same-weekday` and Elexon's `recent-history`."""

from collections.abc import Iterator
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import Span, date_text, format_instant
from flexledger.core.numbers import round_half_away
from flexledger.core.series import GAP, Ints
from flexledger.core.text import count
from flexledger.core.working_days import is_working_day
from flexledger.rules.baselines import result
from flexledger.rules.baselines.arithmetic import rounded, within_limit
from flexledger.rules.baselines.case import HALF_HOUR, HALF_HOURS_PER_DAY, BaselineCase
from flexledger.rules.baselines.days import SATURDAY, by_clock, changes_clock, clock_span, day_of, days_in
from flexledger.rules.baselines.method import Method, number
from flexledger.rules.baselines.result import Calculated, DayLeftOut, TooLittleHistory, with_days
from flexledger.rules.parameters import flag, whole


class _Search(NamedTuple):
    candidates: list[date]
    most: int
    least: int
    middle: int


class _Profile(NamedTuple):
    sums: Ints
    days: list[date]
    left_out: list[DayLeftOut]


def _search(case: BaselineCase, day: date) -> _Search:
    if case.method == SAME_WEEKDAY.name:
        needed = number(case, "same_weekdays")
        weeks = range(1, number(case, "lookback_weeks") + 1)
        return _Search([day - timedelta(weeks=back) for back in weeks], needed, needed, needed)
    earlier = [day - timedelta(days=back) for back in range(1, number(case, "lookback_days") + 1)]
    if is_working_day(day, case.region):
        most = number(case, "working_days")
        return _Search([d for d in earlier if d.weekday() < SATURDAY], most, number(case, "least_working_days"), most)
    needed = number(case, "non_working_days")
    return _Search(
        [d for d in earlier if not is_working_day(d, case.region)], needed, needed, number(case, "middle_days")
    )


def _profile(case: BaselineCase, day: date) -> _Profile:
    search, left_out = _search(case, day), []
    found: dict[date, Ints] = {}
    needs_working = case.method == RECENT_HISTORY.name and is_working_day(day, case.region)
    for earlier in search.candidates:
        start, end = clock_span(earlier)
        if needs_working and not is_working_day(earlier, case.region):
            left_out.append(DayLeftOut(earlier, result.BANK_HOLIDAY))
        elif changes_clock(earlier):
            left_out.append(DayLeftOut(earlier, result.CLOCK_CHANGE))
        elif any(event.start < end and start < event.end for event in case.events):
            left_out.append(DayLeftOut(earlier, result.EVENT))
        elif (watts := case.history.by_minute(start, end)).min() == GAP:
            left_out.append(DayLeftOut(earlier, result.MISSING_READINGS))
        else:
            found[earlier] = watts.reshape(HALF_HOURS_PER_DAY, HALF_HOUR).sum(axis=1)
            if len(found) == search.most:
                break
    if len(found) < search.least:
        raise TooLittleHistory(
            f"too little history for {date_text(day)}: {count(len(found), 'eligible day')} of {search.least} needed"
        )
    days = sorted(found, key=lambda d: (int(found[d].sum()), d))
    if (spare := len(days) - search.middle) > 0:
        low = spare // 2
        left_out += [DayLeftOut(d, result.LOW_TOTAL) for d in days[:low]]
        left_out += [DayLeftOut(d, result.HIGH_TOTAL) for d in days[low + search.middle :]]
        days = days[low : low + search.middle]
    return _Profile(np.sum([found[d] for d in days], axis=0), days, left_out)


def _adjustment_window(case: BaselineCase, day: date) -> Span | None:
    if case.method != RECENT_HISTORY.name or not case.parameters["same_day_adjustment"]:
        return None
    events = list(case.events)
    if not any(event.start < case.end and case.start < event.end for event in events):
        events.append(Span(case.start, case.end))
    start, end = clock_span(day)
    if not (starts := [event.start for event in events if event.start < end and start < event.end]):
        return None
    ends_at = min(starts) - number(case, "adjustment_gap_minutes")
    return Span(ends_at - number(case, "adjustment_minutes"), ends_at)


def _calculate(case: BaselineCase, span: Span) -> Calculated:
    profiles: dict[date, _Profile] = {}

    def profile(day: date) -> _Profile:
        if day not in profiles:
            profiles[day] = _profile(case, day)
        return profiles[day]

    def baseline(day: date) -> Ints:
        sums, minutes = profile(day).sums, HALF_HOUR * len(profile(day).days)
        if not (window := _adjustment_window(case, day)):
            return rounded(sums, minutes)
        metered = case.history.by_minute(*window)
        if metered.min() == GAP:
            missing = format_instant(window.start + int(metered.argmin()))
            raise TooLittleHistory(f"too little history: the same-day adjustment needs a reading for {missing}")
        error = Fraction(int(metered.sum()))
        for earlier, part in days_in(window):
            expected = by_clock(part, lambda d: profile(d).sums).by_minute(*part)
            error -= Fraction(sum(expected.tolist()), HALF_HOUR * len(profile(earlier).days))
        exact = (Fraction(total, minutes) + error / len(metered) for total in sums.tolist())
        return np.array([within_limit(round_half_away(*value.as_integer_ratio())) for value in exact])

    series = by_clock(span, baseline)
    found = profiles.values()
    return with_days(series, (d for p in found for d in p.days), (d for p in found for d in p.left_out))


def _history_needed(case: BaselineCase) -> Iterator[Span]:
    days = {day for day, _ in days_in(Span(case.start, case.end))}
    for day in list(days):
        if window := _adjustment_window(case, day):
            yield window
            days |= {day_of(window.start), day_of(window.end - 1)}
    for day in days:
        yield from map(clock_span, _search(case, day).candidates)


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
