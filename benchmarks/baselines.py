"""`recent-history` for 5,000 units against a plain Python loop over the same readings: `./run benchmark baselines`.

Flexledger's side is `calculate`, which workers call once for each case. It goes from new cases that hold one run for
each UTC day, as the store gives them, to each unit's series with its days used and left out. The loop is handed the
same 60 days as pairs of Python integers, a time and watts, with a table of each time's London day and half hour, so it
does no date arithmetic. It gives the values and the days used.

"Early stop" is for information. That loop is handed the readings ready cut into London days, goes back only until it
has enough days, and leaves the search for gaps and the adding up to Python's built-in functions.
"""

import gc
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, Span, from_minute
from flexledger.core.errors import Refusal
from flexledger.core.series import GAP, Run, Series
from flexledger.core.text import table
from flexledger.core.working_days import ENGLAND_AND_WALES, Holidays, is_working_day
from flexledger.rules.baselines.calculation import calculate
from flexledger.rules.baselines.case import BaselineCase
from flexledger.rules.baselines.days import changes_clock, clock_span

ROUNDS = 3
UNITS = 5_000
LOOKBACK_DAYS = 60

Answer = tuple[list[int], list[date]] | None
"""The 48 values and the days used, unless there is too little history."""


class Calendar(NamedTuple):
    clock: dict[int, tuple[date, int]]
    """The London day and half hour of each minute."""
    like_days: list[tuple[date, int, int]]
    """Latest first, each with its start and end."""
    is_working: bool


def utc_days(day: date) -> range:
    first, last = clock_span(day - timedelta(days=LOOKBACK_DAYS)).start, clock_span(day).start
    return range(first - first % MINUTES_PER_DAY, last, MINUTES_PER_DAY)


def generate(day: date, *, minute_units: int) -> list[BaselineCase]:
    """Each unit is called with one of 100 groups, on a tenth of days. A reading is missing from 2% of its days."""
    random, starts = np.random.default_rng(1), utc_days(day)
    calls = [[Span(s + 1_020, s + 1_140) for s in starts if random.random() < 0.1] for _ in range(100)]
    cases = []
    for unit, step in enumerate(random.permutation([1] * minute_units + [30] * (UNITS - minute_units)).tolist()):
        shape = len(starts), MINUTES_PER_DAY // step
        watts = (random.integers(1_000, 5_000_000) * random.normal(-1, 0.3, shape)).astype(np.int64)
        watts[random.random(shape) < 0.02 / shape[1]] = GAP
        history = Series(Run(start, step, row.copy()) for start, row in zip(starts, watts, strict=True))
        cases.append(BaselineCase("recent-history", *clock_span(day), history=history, events=list(calls[unit % 100])))
    return cases


def calendar_for(day: date) -> Calendar:
    holidays = Holidays(ENGLAND_AND_WALES)
    starts, is_working = utc_days(day), is_working_day(day, holidays)
    clocks = {minute: from_minute(minute).astimezone(LONDON) for minute in range(starts[0], starts[-1] + starts.step)}
    earlier = (day - timedelta(days=back) for back in range(1, LOOKBACK_DAYS + 1))
    like_days = [d for d in earlier if is_working_day(d, holidays) == is_working and not changes_clock(d)]
    dates = {clock.date(): clock.date() for clock in clocks.values()}
    return Calendar(
        {minute: (dates[clock.date()], clock.hour * 2 + clock.minute // 30) for minute, clock in clocks.items()},
        [(d, *clock_span(d)) for d in like_days],
        is_working,
    )


def means(found: list[tuple[date, list[int]]], step: int, *, is_working: bool) -> Answer:
    if len(found) < (5 if is_working else 4):
        return None
    if not is_working:
        found = sorted(found, key=lambda pair: (sum(pair[1]), pair[0]))[1:3]
    readings, watts = len(found) * 30 // step, []
    for column in zip(*(sums for _, sums in found), strict=True):
        total = sum(column)
        size = (2 * abs(total) + readings) // (2 * readings)
        watts.append(size if total >= 0 else -size)
    return watts, sorted(day for day, _ in found)


def plain_loop(readings: list[tuple[int, int]], step: int, events: Sequence[Span], calendar: Calendar) -> Answer:
    sums: dict[date, list[int]] = defaultdict(lambda: [0] * 48)
    counts: dict[date, int] = defaultdict(int)
    clock = calendar.clock
    for minute, watts in readings:
        day, half_hour = clock[minute]
        sums[day][half_hour] += watts
        counts[day] += 1
    found = []
    for day, start, end in calendar.like_days:
        if counts[day] * step == MINUTES_PER_DAY and not any(e.start < end and start < e.end for e in events):
            found.append((day, sums[day]))
            if len(found) == (10 if calendar.is_working else 4):
                break
    return means(found, step, is_working=calendar.is_working)


def early_stop(by_day: dict[date, list[int]], step: int, events: Sequence[Span], calendar: Calendar) -> Answer:
    found = []
    for day, start, end in calendar.like_days:
        if GAP not in (watts := by_day[day]) and not any(e.start < end and start < e.end for e in events):
            found.append((day, watts if step == 30 else [sum(watts[i : i + 30]) for i in range(0, len(watts), 30)]))
            if len(found) == (10 if calendar.is_working else 4):
                break
    return means(found, step, is_working=calendar.is_working)


def run_loops(cases: Sequence[BaselineCase], calendar: Calendar) -> tuple[float, float, list[Answer]]:
    """Each unit's input is made, untimed, just before its turn: all of it at once would take gigabytes."""
    slow = brisk = 0.0
    expected = []
    for case in cases:
        origin, step = case.history.runs[0].start, case.history.runs[0].minutes
        watts = np.concatenate([run.watts for run in case.history.runs])
        known = np.flatnonzero(watts != GAP)
        readings = list(zip((origin + known * step).tolist(), watts[known].tolist(), strict=True))
        by_day = {d: watts[(s - origin) // step : (e - origin) // step].tolist() for d, s, e in calendar.like_days}
        started = time.process_time()
        answer = plain_loop(readings, step, case.events, calendar)
        between = time.process_time()
        also = early_stop(by_day, step, case.events, calendar)
        slow, brisk = slow + between - started, brisk + time.process_time() - between
        if answer != also:
            sys.exit("The two loops disagree.")
        expected.append(answer)
    return slow, brisk, expected


def flexledger_answer(case: BaselineCase) -> Answer:
    try:
        found = calculate(case)
    except Refusal:
        return None
    return found.series.runs[0].watts.tolist(), list(found.days)


def one_round(day: date, calendar: Calendar, minute_units: int) -> tuple[float, float, float, float]:
    """The loop's seconds of processor time, Flexledger's, and the two ratios."""
    cases = generate(day, minute_units=minute_units)
    gc.freeze()  # Otherwise each side pays for the collector to walk the input.
    started = time.process_time()
    answers = list(map(flexledger_answer, cases))
    fast = time.process_time() - started
    slow, brisk, expected = run_loops(cases, calendar)
    gc.unfreeze()
    if answers != expected:
        sys.exit(f"The two calculations disagree for {day}.")
    return slow, fast, slow / fast, brisk / fast


def compare(day: date, *, minute_units: int) -> list[float]:
    calendar = calendar_for(day)
    rounds = [one_round(day, calendar, minute_units) for _ in range(ROUNDS)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def main() -> None:
    shapes = [
        ("Working day in winter", date(2026, 2, 11), 0),
        ("Working day after Easter and the clock change", date(2026, 4, 15), 0),
        ("Saturday in summer", date(2026, 7, 11), 0),
        ("Working day in winter", date(2026, 2, 11), UNITS // 50),
    ]
    rows = []
    for name, day, minute_units in shapes:
        slow, fast, ratio, early = compare(day, minute_units=minute_units)
        rows.append([name, minute_units, f"{slow * 1000:,.0f}", f"{fast * 1000:,.1f}", f"{ratio:.1f}", f"{early:.1f}"])
    print(table(["Day", "Units by the minute", "Loop, ms", "Flexledger, ms", "Ratio", "Against an early stop"], rows))


if __name__ == "__main__":
    main()
