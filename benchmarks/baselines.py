"""`recent-history` for 5,000 units against a plain Python loop over the same readings: `./run benchmark baselines`.

Flexledger's side is all of `calculate_many`, from cases that hold one run for each UTC day, as the store gives them, to
each unit's series with its days used and left out. The loop is handed the same 60 days as Python integers, and a table
of the London day and half hour of every reading, so it does no date arithmetic. It gives the values and the days used.

"Early stop" is for information. That loop is handed the readings ready cut into London days, goes back only until it
has enough days, and leaves the search for gaps and the adding up to Python's built-in functions.
"""

import gc
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from benchmarks.payments import timed
from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, Span, from_minute
from flexledger.core.errors import Refusal
from flexledger.core.series import GAP, Run, Series
from flexledger.core.text import table
from flexledger.core.working_days import ENGLAND_AND_WALES, is_working_day
from flexledger.rules.baselines import BaselineCase, Calculated, calculate_many
from flexledger.rules.baselines.days import clock_span

TARGET = 20
ROUNDS = 5
UNITS = 5_000
LOOKBACK_DAYS = 60

Answer = tuple[list[int], list[date]] | None
"""The 48 values and the days used, unless there is too little history."""


class Calendar(NamedTuple):
    clock: list[tuple[date, int]]
    """The London day and half hour of each reading."""
    like_days: list[tuple[date, int, int]]
    """Latest first, each with its start and end."""
    is_working: bool


def utc_days(day: date) -> range:
    first, last = clock_span(day - timedelta(days=LOOKBACK_DAYS)).start, clock_span(day).start
    return range(first - first % MINUTES_PER_DAY, last, MINUTES_PER_DAY)


def generate(day: date) -> list[BaselineCase]:
    """Each unit is called with one of 100 groups, on a tenth of days. A reading is missing from 2% of its days."""
    random, starts = np.random.default_rng(1), utc_days(day)
    calls = [[Span(s + 1_020, s + 1_140) for s in starts if random.random() < 0.1] for _ in range(100)]
    cases = []
    for unit in range(UNITS):
        watts = (random.integers(1_000, 5_000_000) * random.normal(-1, 0.3, (len(starts), 48))).astype(np.int64)
        watts[random.random(watts.shape) < 0.02 / 48] = GAP
        history = Series(Run(start, 30, row.copy()) for start, row in zip(starts, watts, strict=True))
        cases.append(BaselineCase("recent-history", *clock_span(day), history=history, events=list(calls[unit % 100])))
    return cases


def calendar_for(day: date) -> Calendar:
    starts, is_working = utc_days(day), is_working_day(day, ENGLAND_AND_WALES)
    clocks = [from_minute(m).astimezone(LONDON) for m in range(starts[0], starts[-1] + MINUTES_PER_DAY, 30)]
    earlier = [(d := day - timedelta(days=back), *clock_span(d)) for back in range(1, LOOKBACK_DAYS + 1)]
    return Calendar(
        [(clock.date(), clock.hour * 2 + clock.minute // 30) for clock in clocks],
        [
            d
            for d in earlier
            if is_working_day(d[0], ENGLAND_AND_WALES) == is_working and d[2] - d[1] == MINUTES_PER_DAY
        ],
        is_working,
    )


def means(found: list[tuple[date, Sequence[int]]], *, is_working: bool) -> Answer:
    if len(found) < (5 if is_working else 4):
        return None
    if not is_working:
        found = sorted(found, key=lambda pair: (sum(pair[1]), pair[0]))[1:3]
    days, watts = len(found), []
    for column in zip(*(values for _, values in found), strict=True):
        total = sum(column)
        size = (2 * abs(total) + days) // (2 * days)
        watts.append(size if total >= 0 else -size)
    return watts, sorted(day for day, _ in found)


def plain_loop(readings: list[int | None], events: Sequence[Span], calendar: Calendar) -> Answer:
    by_day: dict[date, dict[int, int]] = defaultdict(dict)
    for (day, half_hour), watts in zip(calendar.clock, readings, strict=True):
        if watts is not None:
            by_day[day][half_hour] = watts
    found: list[tuple[date, Sequence[int]]] = []
    for day, start, end in calendar.like_days:
        if len(by_day[day]) == 48 and not any(event.start < end and start < event.end for event in events):
            found.append((day, list(by_day[day].values())))
            if len(found) == (10 if calendar.is_working else 4):
                break
    return means(found, is_working=calendar.is_working)


def cut_into_days(readings: list[int | None], calendar: Calendar) -> dict[date, list[int]]:
    by_day = defaultdict(list)
    for (day, _), watts in zip(calendar.clock, readings, strict=True):
        by_day[day].append(GAP if watts is None else watts)
    return by_day


def early_stop(by_day: dict[date, list[int]], events: Sequence[Span], calendar: Calendar) -> Answer:
    found: list[tuple[date, Sequence[int]]] = []
    for day, start, end in calendar.like_days:
        if GAP not in by_day[day] and not any(event.start < end and start < event.end for event in events):
            found.append((day, by_day[day]))
            if len(found) == (10 if calendar.is_working else 4):
                break
    return means(found, is_working=calendar.is_working)


def answers(outcomes: Iterable[Calculated | Refusal]) -> list[Answer]:
    return [None if isinstance(x, Refusal) else (x.series.runs[0].watts.tolist(), list(x.days)) for x in outcomes]


def compare(day: date) -> list[float]:
    """Medians over rounds that alternate the sides: the loop's seconds, Flexledger's seconds, and the two ratios."""
    cases, calendar = generate(day), calendar_for(day)
    plain = [([value for run in case.history.runs for value in run.values()], case.events) for case in cases]
    cut = [(cut_into_days(readings, calendar), events) for readings, events in plain]
    gc.freeze()  # Otherwise each side pays for the collector to walk the other's input.
    rounds = []
    for _ in range(ROUNDS):
        slow, expected = timed(lambda: [plain_loop(readings, events, calendar) for readings, events in plain])
        fast, outcomes = timed(lambda: calculate_many(cases))
        brisk, also = timed(lambda: [early_stop(by_day, events, calendar) for by_day, events in cut])
        if not answers(outcomes) == expected == also:
            sys.exit(f"The calculations disagree for {day}.")
        rounds.append((slow, fast, slow / fast, brisk / fast))
    gc.unfreeze()
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def main() -> int:
    days = {
        "A working day in winter": date(2026, 2, 11),
        "A working day after Easter and the clock change": date(2026, 4, 15),
        "A Saturday in summer": date(2026, 7, 11),
    }
    rows, ratios = [], []
    for name, day in days.items():
        slow, fast, ratio, early = compare(day)
        rows.append([name, f"{slow * 1000:,.0f}", f"{fast * 1000:,.1f}", f"{ratio:.1f}", f"{early:.1f}"])
        ratios.append(ratio)
    print(table([f"{UNITS:,} units", "Loop, ms", "Flexledger, ms", "Ratio", "Against an early stop"], rows))
    print(f"\nThe target of {TARGET} times is {'met' if min(ratios) >= TARGET else 'missed'}.")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
