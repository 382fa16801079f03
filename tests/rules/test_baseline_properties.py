"""Every baseline method against its plain reference, on seeded cases around clock changes, holidays and month ends."""

import json
from datetime import date, timedelta
from random import Random

import pytest
from msgspec import Struct
from msgspec.structs import astuple, replace

from flexledger.core.calendar import Span
from flexledger.core.series import Run, Series
from flexledger.rules.baselines.calculation import calculate, history_needed
from flexledger.rules.baselines.case import (
    Asset,
    BaselineCase,
    Battery,
    Nomination,
    PlanningValue,
    ReferenceProfile,
    ServiceWindows,
)
from flexledger.rules.baselines.methods import METHODS, parameters_of
from flexledger.rules.baselines.result import NoBaseline
from flexledger.rules.formats.baseline import read_baseline_case, write_baseline_case
from tests.rules import baseline_reference as reference
from tests.rules.baseline_reference import DAY, DAY_NAMES, at

DATES = [date(2025, *x) for x in ((3, 23), (3, 30), (3, 31), (4, 12), (4, 21), (9, 21), (10, 26), (11, 2), (12, 31))]
METERING = ("asset", "point-of-connection")
TECHNOLOGIES = ("heat-pump", "ev-charger", "site-demand", "solar")


def power(random):
    """Small values, so that exact halves and equal daily totals are common."""
    return random.randint(-3, 3) if random.random() < 0.9995 else random.choice((-1, 1)) * 10**10


def history(random, start, end, *, gaps):
    """Half-hourly by the UTC day, half-hourly in one run, or a mixture of resolutions."""
    layout, runs = random.choice(("daily", "daily", "whole", "mixed")), []
    start -= start % (30 if layout == "whole" else 1440)
    while start < end:
        step = random.choice((1, 30, 30, 45, 60, 1440)) if layout == "mixed" else 30
        count = -((start - end) // 30) if layout == "whole" else 1440 // step
        watts = [power(random) for _ in range(min(count, 97))] * (count // 97 + 1)
        for _ in range(count * step // 1440):
            if random.random() < gaps:
                watts[random.randrange(count)] = None
        if layout == "whole" or random.random() >= gaps / 2:
            runs.append(Run.of(start, step, watts[:count]))
        start += count * step
    return Series(runs)


def sometime(random, start, end):
    minute = random.randrange(start, end)
    return minute - minute % random.choice((1, 30, 30))


def dates(random, day):
    first = random.choice((None, None, day - 9 * DAY, day + DAY))
    return first, random.choice((None, None, None, max(day, first or day)))


def from_register(random, case, day):
    assets = [
        Asset(
            f"a{index}",
            technology=random.choice(TECHNOLOGIES),
            metering=random.choice(METERING),
            capacity_w=random.randrange(10**7),
            property=random.choice(("", "home-1", "home-2")),
            count=random.randint(1, 3),
            **random.choice(({}, {}, {"left_out": "x"}, {"start": case.start + 77}, {"end": case.start + 31})),
        )
        for index in range(random.randint(1, 4))
    ]
    values = [
        PlanningValue(m, s, random.randrange(3_000), *dates(random, day))
        for m in METERING
        for s in ("summer", "winter") * 2
    ]
    profiles = [
        ReferenceProfile(technology, tuple(power(random) for _ in range(48)), *dates(random, day), days)
        for technology in TECHNOLOGIES
        for days in ("all", "working", "non-working", "all")
    ]
    direction = random.choice(("demand-down", "demand-up"))
    return replace(case, assets=assets, planning_values=values, profiles=profiles, direction=direction)


def nominated(random, case, day):
    def one():
        forms = (
            {"value_w": power(random)},
            {"series": history(random, case.start, case.end, gaps=0.5)},
            {"template": tuple(power(random) if random.random() < 0.99 else None for _ in range(336))},
        )
        start, end = case.start + random.choice((-9, 0, 0, 20)), case.end + random.choice((-7, 0, 99, 99))
        times = {"submitted_at": case.start - random.randint(2, 9), "due_at": case.start - random.randint(0, 4)}
        return Nomination(start, end, **times, **random.choice(forms))

    return replace(case, nominations=[one() for _ in range(3)], instructed_at=case.start - 3)


def from_history(random, case, day):
    days = random.choice((3, 40, 66, 66, 66, 66) if case.method == "three-week-average" else (3, 12, 40, 40, 66, 66))
    start = case.start - days * 1440
    starts = [sometime(random, start, case.end) for _ in range(random.choice((0, 3, 12)))] + [case.start]
    events = [Span(first, first + random.choice((1, 60, 600))) for first in starts]
    events += [Span(at(day - 7 * DAY) - 60, at(day - 7 * DAY)), Span(at(day - 13 * DAY), at(day - 13 * DAY) + 1)]
    adjusts = case.method == "recent-history" and random.random() < 0.5
    return replace(
        case,
        history=history(random, start, case.end, gaps=random.choice((0, 0.1, 0.3))),
        events=events,
        as_of=day - random.randrange(20) * DAY,
        parameters={"same_day_adjustment": True} if adjusts else {},
    )


def from_last_year(random, case, day):
    start, days = random.randrange(0, 600, 60), tuple(name for name in DAY_NAMES if random.random() < 0.6) or ("sun",)
    windows = ServiceWindows(day - 4 * DAY, day + 3 * DAY, days, start, start + 240, random.random() < 0.5)
    first = at(day - timedelta(days=371))
    assets = [Asset(ref, history=history(random, first, first + 11 * 1440, gaps=0.05)) for ref in "ab"]
    return replace(case, windows=windows, assets=assets)


def observed(random, case, day):
    instructed_at, step = case.start - random.randrange(40), random.choice((1, 30))
    first = instructed_at // 30 * 30 - 120
    gaps = random.choice((0, 0.5, 0.99))
    readings = [None if random.random() < gaps else random.randint(-9_000, 9_000) for _ in range(180 // step)]
    sign = random.choice((-1, 1))
    shape = Run.of(first, 20, [sign * random.randint(1, 9) for _ in range((case.end - first) // 20 + 1)])
    enhanced = random.choice(({}, {"shape": Series([shape])}, {"battery": Battery(random.randrange(5_000), 5_000)}))
    return replace(case, instructed_at=instructed_at, history=Series([Run.of(first, step, readings)]), **enhanced)


FILLERS = {
    **dict.fromkeys(("zero", "asset-capacity", "planning-profile", "fixed-reference"), from_register),
    **dict.fromkeys(("four-week-average", "three-week-average", "same-weekday", "recent-history"), from_history),
    "nomination": nominated,
    "prior-year": from_last_year,
    "last-observation": observed,
}


def generate(method, seed):
    random, day = Random(f"{method} {seed}"), DATES[seed % len(DATES)]
    start = sometime(random, *random.choice(((at(day), at(day) + 90), (at(day, 22), at(day + DAY)))))
    return FILLERS[method](random, BaselineCase(method, start, start + random.choice((30, 150, 181))), day)


def plain(value):
    """Comparable, which a `Series` is not."""
    if isinstance(value, Series):
        return [(run.start, run.minutes, run.values()) for run in value.runs]
    if isinstance(value, Struct | list | tuple):
        return [plain(item) for item in (astuple(value) if isinstance(value, Struct) else value)]
    return (type(value), str(value)) if isinstance(value, Exception) else value


def outcome(case):
    try:
        return calculate(case)
    except NoBaseline as refusal:
        return refusal


@pytest.mark.parametrize("method", METHODS)
def test_each_method_agrees_with_its_reference_on_values_and_on_refusing(method):
    refused = []
    for seed in range(45 if method == "recent-history" else 27):
        case = generate(method, seed)
        try:
            exact = getattr(reference, method.replace("-", "_"))(case)
            expected = {minute: reference.whole_watts(exact(minute)) for minute in range(case.start, case.end)}
        except LookupError:
            expected = None
        found = outcome(case)
        assert (None if isinstance(found, NoBaseline) else reference.by_minute(found.series)) == expected, seed
        refused.append(expected is None)
    assert 0 < sum(refused) < len(refused) * 2 / 3


@pytest.mark.parametrize("method", METHODS)
def test_a_case_comes_back_the_same_from_its_document(method):
    for seed in range(3):
        case = generate(method, seed)
        read = read_baseline_case(json.loads(json.dumps(write_baseline_case(case))))
        assert plain(read) == plain(replace(case, parameters=parameters_of(case)))


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if method.history_needed])
def test_history_outside_what_is_needed_changes_nothing(method):
    for seed in range(18):
        case = generate(method, seed)
        spans = history_needed(replace(case, history=Series()))
        assets = [replace(asset, history=asset.history.within(spans)) for asset in case.assets]
        cut = replace(case, history=case.history.within(spans), assets=assets)
        assert plain(outcome(cut)) == plain(outcome(case)), seed
