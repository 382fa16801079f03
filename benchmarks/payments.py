"""The payment calculation against a plain per-minute `Decimal` loop: `./run benchmark payments`.

Flexledger's side does all that `settle_many` and `lines` do, from each unit's series to the figures that explain every
line. The loop is handed its minutes ready cut, and gives only totals. There is no target, but the two must agree.
"""

import gc
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Decimal
from typing import TypeVar

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, Month, from_minute, london_date
from flexledger.core.series import GAP, Run, Series
from flexledger.core.text import table
from flexledger.rules import schemes
from flexledger.rules.payments.case import Case, Terms, UnitPower, Utilisation, Window
from flexledger.rules.payments.minutes import gather
from flexledger.rules.payments.result import Settlement
from flexledger.rules.payments.settling import settle_many

ROUNDS = 5
MONTH = Month(2026, 1)
ZERO, ONE, PENNY = Decimal(0), Decimal(1), Decimal("0.01")
TIERS = [(Decimal(least) / 10, Decimal(factor) / 10) for least, factor in ((9, 10), (8, 8), (7, 7), (6, 6))]
WEIGHTS = [Decimal(weight) / 10 for weight in (10, 8, 6, 4, 2)]

T = TypeVar("T")
PlainEvent = tuple[int, Decimal, Decimal, list[tuple[Decimal, Decimal]]]
"""The start, dispatched MW, price, and the group's baseline and metered MW in each minute."""
PlainAward = tuple[list[tuple[int, Decimal, Decimal, int]], list[PlainEvent]]


def generate(scheme: str, *, awards: int, events: int, units: int, minutes: int) -> list[Case]:
    """Noisy delivery around the knee, so that every piece of the formula is used, and 1% of readings missing."""
    random = np.random.default_rng(1)
    cases = []
    for _ in range(awards):
        watts = int(random.integers(10_000, 5_000_000))
        starts = [MONTH.start + day * MINUTES_PER_DAY + 17 * 60 for day in range(events)]
        group = []
        for index in range(units):
            step = 1 if random.random() < 0.2 else 30
            runs = []
            for start in starts:
                metered = (watts / units * (random.normal(0.9, 0.15, minutes // step) - 2)).astype(np.int64)
                metered[random.random(len(metered)) < 0.01] = GAP
                runs.append(Run(start, step, metered))
            baseline = Run.of(MONTH.start, MONTH.end - MONTH.start, [-2 * watts // units])
            group.append(UnitPower(f"unit-{index}", Series([baseline]), Series(runs)))
        windows = [Window(start - 60, start + minutes + 60, watts, 125_000) for start in starts]
        utilisations = [Utilisation(start, start + minutes, watts, 3_125_000) for start in starts]
        cases.append(Case(MONTH, Terms(scheme, schemes.named(scheme).defaults(), windows, (), utilisations), group))
    return cases


def as_decimals(case: Case) -> PlainAward:
    def mw(watts: int) -> Decimal:
        return Decimal(watts).scaleb(-6)

    minutes = gather([case])
    pairs = [(mw(b), mw(m)) for b, m in zip(minutes.baseline_w.tolist(), minutes.metered_w.tolist(), strict=True)]
    return (
        [(w.start, mw(w.capacity_w), Decimal(w.price_e4).scaleb(-4), w.end - w.start) for w in case.terms.windows],
        [
            (u.start, mw(u.dispatched_w), Decimal(u.price_e4).scaleb(-4), pairs[minutes.span(index)])
            for index, u in enumerate(minutes.utilisations)
        ],
    )


def turn_up_down(award: PlainAward, scheme: str) -> int:
    knee, slope = Decimal("0.95"), Decimal(3)
    least = ZERO if scheme == "ena-2024" else ONE
    windows, events = award
    total = performance = ZERO
    for _, dispatched, price, minutes in events:
        shares = clipped = ZERO
        for baseline, metered in minutes:
            delivery = (metered - baseline) / dispatched
            multiplier = ONE if delivery >= knee else max(ZERO, knee - slope * (knee - delivery))
            shares += min(max(delivery, least), ONE) * multiplier
            clipped += min(max(delivery, ZERO), ONE)
        total += (price * abs(dispatched) * shares / 60).quantize(PENNY, ROUND_HALF_UP)
        performance += clipped / len(minutes)
    performance /= len(events)
    factor = ONE if performance >= knee else performance
    worth = sum(capacity * price * minutes for _, capacity, price, minutes in windows)
    return int((total + (worth * factor / 60).quantize(PENNY, ROUND_HALF_UP)) * 100)


def flexible_power(award: PlainAward, scheme: str) -> int:
    is_restore = scheme == "flexible-power-restore"
    knee, slope, cap = (
        (Decimal("0.8"), Decimal(2), Decimal("1.1")) if is_restore else (Decimal("0.95"), Decimal(3), ONE)
    )
    windows, events = award
    total = factors = ZERO
    for _, dispatched, price, minutes in events:
        shares = deliveries = ZERO
        for baseline, metered in minutes:
            delivery = ((metered - baseline) / dispatched).quantize(PENNY, ROUND_HALF_UP)
            if delivery >= knee:
                shares += min(delivery, cap) if is_restore else ONE
            else:
                shares += max(ZERO, knee - slope * (knee - delivery))
            deliveries += delivery
        total += (price * abs(dispatched) * shares / 60).quantize(PENNY, ROUND_HALF_UP)
        mean = deliveries / len(minutes)
        factors += ONE if mean >= knee else max(mean, ZERO)
    worth = ZERO if is_restore else sum(capacity * price * minutes for _, capacity, price, minutes in windows)
    return int((total + (worth * factors / len(events) / 60).quantize(PENNY, ROUND_HALF_UP)) * 100)


def nie_flex(award: PlainAward, scheme: str) -> int:
    """No generated event or window crosses the end of a week, and there are no notices."""

    def week_of(minute: int) -> int:
        return london_date(from_minute(minute)).toordinal() // 7

    def week_factor(week: int) -> Decimal:
        if week in earned:
            return sum(earned[week], ZERO) / len(earned[week])
        lent = [week_factor(week - back) for back in range(1, 7) if week - back in earned]
        return sum([*lent, ONE, ONE][:2], ZERO) / 2

    windows, events = award
    total, earned, worth = ZERO, defaultdict[int, list[Decimal]](list), defaultdict[int, Decimal](Decimal)
    for start, dispatched, price, minutes in events:
        delivered = ZERO
        for baseline, metered in minutes:
            delivered += min(metered - baseline if dispatched > 0 else baseline - metered, abs(dispatched))
        delivered = max(delivered, ZERO)
        total += (price * delivered / 60).quantize(PENNY, ROUND_HALF_UP)
        delivery = delivered / (abs(dispatched) * len(minutes))
        earned[week_of(start)].append(next((factor for least, factor in TIERS if delivery >= least), ZERO))
    for start, capacity, price, length in windows:
        worth[week_of(start)] += capacity * price * length
    for week, value in worth.items():
        factor = sum(weight * week_factor(week - age) for age, weight in enumerate(WEIGHTS)) / sum(WEIGHTS)
        total += (value * factor / 60).quantize(PENNY, ROUND_HALF_UP)
    return int(total * 100)


LOOPS = {
    "ena-2024": turn_up_down,
    "elexon-2026": turn_up_down,
    "flexible-power": flexible_power,
    "flexible-power-restore": flexible_power,
    "nie-flex": nie_flex,
}


def timed(work: Callable[[], T]) -> tuple[float, T]:
    gc.collect()
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def check(settlements: list[Settlement], totals: list[int]) -> None:
    """The loop's divisions stop at 28 digits, so it may round exactly half a penny down. Nothing else may differ."""
    for settlement, total in zip(settlements, totals, strict=True):
        ties = sum(2 * (top % bottom) == bottom for top, bottom in (x.unrounded_pence for x in settlement.lines()))
        if not 0 <= settlement.total_pence - total <= ties:
            sys.exit(f"The two calculations disagree: {settlement.total_pence} pence against {total}.")


def compare(scheme: str, **shape: int) -> list[float]:
    """The loop's seconds and Flexledger's, as medians over rounds that alternate them."""
    cases = generate(scheme, **shape)
    plain = [as_decimals(case) for case in cases]
    settlements = [each for each in settle_many(cases) if isinstance(each, Settlement)]
    gc.freeze()  # Otherwise each side pays for the collector to walk the other's input.
    rounds = []
    for _ in range(ROUNDS):
        loop, totals = timed(lambda: [LOOPS[scheme](award, scheme) for award in plain])
        whole, _ = timed(lambda: [s.lines() for s in settle_many(cases) if isinstance(s, Settlement)])
        check(settlements, totals)
        rounds.append((loop, whole))
    gc.unfreeze()
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def main() -> int:
    shapes = {
        "5,000 awards, 2 two-hour events each": {"awards": 5_000, "events": 2, "units": 1, "minutes": 120},
        "250 awards, 20 four-hour events each": {"awards": 250, "events": 20, "units": 1, "minutes": 240},
        "250 awards of 4 units, 10 three-hour events": {"awards": 250, "events": 10, "units": 4, "minutes": 180},
    }
    rows = [
        [name, scheme, *(f"{seconds * 1000:,.0f}" for seconds in compare(scheme, **shape))]
        for name, shape in shapes.items()
        for scheme in LOOPS
    ]
    print(table(["Month", "Scheme", "Loop, ms", "Flexledger, ms"], rows, left=2))
    return 0


if __name__ == "__main__":
    sys.exit(main())
