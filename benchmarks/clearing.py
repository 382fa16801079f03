"""Clearing a season's trade against a mixed-integer solver, HiGHS: `python -m benchmarks.clearing`.

Flexledger is timed over the whole of `clear`: checks, every period, prices and reasons. HiGHS is timed only while it
solves, once for each distinct period, from a model that is already built.

The rules have three objectives in order, which would take a solver three runs. HiGHS is spared two of them: it is told
the least shortfall and the lowest dearest price, is given only the responses at or below that price, and finds the
least cost. Those two figures come from HiGHS too, untimed, so its answer owes nothing to the code under test.
"""

import gc
import random
import statistics
import sys
import time
from fractions import Fraction

import highspy
import numpy as np

from flexledger.core.text import table
from flexledger.rules.clearing import ClearingPeriod, Offer, Trade, clear

TARGET = 5
ROUNDS = 5
RESPONSES = 100
WEEKS, WINDOWS = 26, 3
LEAST_DISTINCT = 200
UTILISATION_SHARE = 10
"""One available hour in this many is expected to be used."""

Shape = tuple[int, int, int, tuple[tuple[str, int, int], ...]]
"""A period's minimum, target and maximum kW, and each response's id, capped kW and ranking price, cheapest first."""


def generate(*, peak_mw: int, headroom: float) -> Trade:
    """Three windows a day for a winter, a fortnight's need at a time, from sites and fleets of 20 kW to 5 MW."""
    dice = random.Random(1)
    periods, when = [], {}
    for week in range(WEEKS):
        for day in range(7):
            for window in range(WINDOWS):
                season = 1 - abs(week // 2 - 6.3) / 14
                target_kw = round(peak_mw * 1000 * season * (0.6, 0.45, 1)[window] * (1, 1, 1, 1, 0.93, 0.7, 0.64)[day])
                name = f"week {week + 1}, day {day + 1}, window {window + 1}"
                when[name] = week, day, window
                periods.append(
                    ClearingPeriod(
                        id=name,
                        minutes=(180, 240, 210)[window],
                        minimum_w=target_kw // 4 * 1000,
                        target_w=target_kw * 1000,
                        maximum_w=round(target_kw * (1 + headroom)) * 1000,
                    )
                )
    offers = []
    for number in range(RESPONSES):
        windows = dice.choice([{0, 1, 2}, {0, 1, 2}, {0, 2}, {2}, {1, 2}])
        days = dice.choice([range(7), range(7), range(5)])
        outage = dice.randrange(WEEKS) if dice.random() < 0.15 else None
        offered = (name for name, at in when.items() if at[0] != outage and at[1] in days and at[2] in windows)
        offers.append(
            Offer(
                id=f"response {number}",
                provider=f"provider {dice.randrange(25)}",
                capacity_w=min(max(round(dice.lognormvariate(6.2, 1.1)), 20), 5_000) * 1000,
                availability_price_e4=dice.randint(100, 2_000) * 100,
                utilisation_price_e4=dice.randint(60, 600) * 10_000,
                periods=frozenset(offered),
            )
        )
    return Trade(periods=periods, offers=offers, expected_utilisation=Fraction(1, UTILISATION_SHARE))


def shape_of(trade: Trade, period: ClearingPeriod) -> Shape:
    """Ranking prices are in pence, which `generate` keeps whole, so the solver's floats hold every cost exactly."""
    lots = [
        (
            offer.id,
            min(offer.capacity_w, period.maximum_w) // 1000,
            ((offer.availability_price_e4 or 0) + offer.utilisation_price_e4 // UTILISATION_SHARE) // 100,
        )
        for offer in trade.offers
        if period.id in offer.periods
    ]
    lots.sort(key=lambda lot: lot[2])
    return period.minimum_w // 1000, period.target_w // 1000, period.maximum_w // 1000, tuple(lots)


def solve(sizes: list[int], costs: list[int], low: int, high: int) -> tuple[list[int] | None, float]:
    """The least costly pick with a total from `low` to `high`, if there is one, and the seconds that solving took."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    # By default it stops within 0.01% of the least cost, which can be a different selection.
    solver.setOptionValue("mip_rel_gap", 0)
    count = len(sizes)
    columns = np.arange(count, dtype=np.int32)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
    solver.changeColsCost(count, columns, np.array(costs, dtype=float))
    solver.addRow(low, high, count, columns, np.array(sizes, dtype=float))
    started = time.perf_counter()
    solver.run()
    seconds = time.perf_counter() - started
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None, seconds
    return [index for index, value in enumerate(solver.getSolution().col_value) if value > 0.5], seconds


def narrowed(shape: Shape) -> Shape:
    """The period with its target lowered to what can be met, and only the responses up to the lowest dearest price."""
    minimum, target, maximum, lots = shape
    sizes = [size for _, size, _ in lots]
    if solve(sizes, [0] * len(sizes), target, maximum)[0] is None:
        most, _ = solve(sizes, [-size for size in sizes], minimum, maximum)
        if not most:
            return minimum, target, maximum, ()
        target = sum(sizes[index] for index in most)
    count = 1
    while sum(sizes[:count]) < target or solve(sizes[:count], [0] * count, target, maximum)[0] is None:
        count += 1
    return minimum, target, maximum, tuple(lot for lot in lots if lot[2] <= lots[count - 1][2])


def by_highs(models: dict[Shape, Shape]) -> tuple[dict[Shape, set[str]], float]:
    winners, total = {}, 0.0
    for shape, (_, target, maximum, lots) in models.items():
        picked, seconds = solve([kw for _, kw, _ in lots], [kw * price for _, kw, price in lots], target, maximum)
        winners[shape] = {lots[index][0] for index in picked or ()}
        total += seconds
    return winners, total


def compare(trade: Trade) -> tuple[int, float, float, float]:
    """The distinct periods; then medians over rounds that alternate the sides: each side's seconds, and their ratio."""
    shapes = {period.id: shape_of(trade, period) for period in trade.periods}
    models = {shape: narrowed(shape) for shape in set(shapes.values())}
    if len(models) < LEAST_DISTINCT:
        sys.exit(f"Only {len(models)} periods are distinct.")
    rounds = []
    for _ in range(ROUNDS):
        winners, slow = by_highs(models)
        gc.collect()
        started = time.perf_counter()
        clearing = clear(trade)
        fast = time.perf_counter() - started
        for name, shape in shapes.items():
            if set(clearing.accepted[name]) != winners[shape]:
                sys.exit(f"The two disagree in {name}: {sorted(winners[shape] ^ set(clearing.accepted[name]))}.")
        rounds.append((slow, fast, slow / fast))
    slow, fast, ratio = (statistics.median(column) for column in zip(*rounds, strict=True))
    return len(models), slow, fast, ratio


def main() -> int:
    trades = {
        "30 MW peak, maximum 10% over target": generate(peak_mw=30, headroom=0.1),
        "30 MW peak, maximum at target": generate(peak_mw=30, headroom=0),
        "8 MW peak, maximum 25% over target": generate(peak_mw=8, headroom=0.25),
    }
    rows, ratios = [], []
    for name, trade in trades.items():
        distinct, slow, fast, ratio = compare(trade)
        rows.append([name, len(trade.periods), distinct, f"{slow * 1000:,.0f}", f"{fast * 1000:,.0f}", f"{ratio:.1f}"])
        ratios.append(ratio)
    print(table([f"{RESPONSES} responses", "Periods", "Distinct", "HiGHS, ms", "Clearing, ms", "Ratio"], rows))
    print(f"\nThe target of {TARGET} times is {'met' if min(ratios) >= TARGET else 'missed'}.")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
