"""Clearing a curtailment period against a linear-programme solver, HiGHS: `python -m benchmarks.curtailment`.

Both sides start from the same `Market`. Flexledger is timed over the whole of `clear`: checks, default curtailment,
offers, payments, charges and every participant's share. HiGHS is timed while it builds and solves the programme, which
finds only the volumes. It is spared making a solver and reading the answer.

The target is against its default options. Presolve only slows a programme of one row, so the ratio without it is
shown too.
"""

import gc
import random
import statistics
import sys
import time
from datetime import date, timedelta
from fractions import Fraction

import highspy
import numpy as np

from flexledger.core.text import table
from flexledger.rules.curtailment.clearing import clear
from flexledger.rules.curtailment.market import FUNDED_OFFERS, LIFO, PRO_RATA, Market, Outcome, Participant

TARGET = 1
ROUNDS = 501
PARTICIPANTS = 1_000
AGREE_WITHIN_POUNDS = Fraction(1, 1000)


def generate(*, access: str, percent: int, has_cap: bool) -> Market:
    """Sites of 20 kW to 20 MW, two thirds of them flexible, with relief needed for `percent` of the flexible output."""
    dice = random.Random(1)
    parties = [
        Participant(
            id=f"site {number}",
            is_flexible=dice.random() < 2 / 3,
            output_w=min(max(round(dice.lognormvariate(13.5, 1.2)), 20_000), 20_000_000),
            sensitivity_e6=dice.randint(100_000, 1_000_000),
            offer_price_e4=dice.randint(500, 20_000) * 100,
            connected=date(2012, 1, 1) + timedelta(days=dice.randrange(5_000)),
        )
        for number in range(PARTICIPANTS)
    ]
    flexible_w = sum(party.output_w * party.sensitivity_e6 for party in parties if party.is_flexible) // 10**6
    return Market(
        approach=FUNDED_OFFERS,
        access=access,
        relief_w=flexible_w * percent // 100,
        minutes=15,
        participants=parties,
        has_cap=has_cap,
    )


def by_highs(market: Market, *, presolve: str) -> tuple[float, float]:
    """The least cost in pounds, and the seconds taken."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", presolve)
    started = time.perf_counter()
    parties = market.participants
    count = len(parties)
    columns = np.arange(count, dtype=np.int32)
    prices = np.array([party.offer_price_e4 for party in parties], dtype=float) / 1e4
    sensitivities = np.array([party.sensitivity_e6 for party in parties], dtype=float) / 1e6
    solver.addVars(count, np.zeros(count), np.array([party.output_w for party in parties], dtype=float) / 1e6)
    solver.changeColsCost(count, columns, prices)
    solver.addRow(market.relief_w / 1e6, highspy.kHighsInf, count, columns, sensitivities)
    solver.run()
    seconds = time.perf_counter() - started
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        sys.exit("HiGHS found no least cost.")
    return solver.getObjectiveValue() * market.minutes / 60, seconds


def by_flexledger(market: Market) -> tuple[Outcome, float]:
    started = time.perf_counter()
    outcome = clear(market)
    return outcome, time.perf_counter() - started


def cost_of(market: Market, outcome: Outcome) -> Fraction:
    """In pounds, before each payment is rounded to the penny."""
    hourly = sum(share.price_e4 * share.sold_w for share in outcome.shares.values())
    return Fraction(hourly * market.minutes, 60 * 10**10)


def compare(market: Market, *, presolve: str) -> tuple[float, float, float]:
    """Medians over rounds that alternate the sides: each side's seconds, and their ratio."""
    rounds = []
    gc.collect()
    for _ in range(ROUNDS):
        least, slow = by_highs(market, presolve=presolve)
        outcome, fast = by_flexledger(market)
        rounds.append((slow, fast, slow / fast))
    cost = cost_of(market, outcome)
    if abs(cost - Fraction(least)) > AGREE_WITHIN_POUNDS:
        sys.exit(f"The two disagree: £{float(cost):.4f} against £{least:.4f}.")
    slow, fast, ratio = (statistics.median(column) for column in zip(*rounds, strict=True))
    return slow, fast, ratio


def main() -> int:
    markets = {
        "Pro rata, 10% curtailed": generate(access=PRO_RATA, percent=10, has_cap=False),
        "Pro rata, 60% curtailed, with the cap": generate(access=PRO_RATA, percent=60, has_cap=True),
        "LIFO, 30% curtailed, with the cap": generate(access=LIFO, percent=30, has_cap=True),
    }
    rows, ratios = [], []
    for name, market in markets.items():
        slow, fast, ratio = compare(market, presolve="choose")
        *_, tuned_ratio = compare(market, presolve="off")
        rows.append([name, *(f"{figure:.2f}" for figure in (slow * 1000, fast * 1000, ratio, tuned_ratio))])
        ratios.append(ratio)
    print(table([f"{PARTICIPANTS:,} participants", "HiGHS, ms", "Clearing, ms", "Ratio", "With presolve off"], rows))
    print(f"\nThe target, to be faster than HiGHS at its defaults, is {'met' if min(ratios) > TARGET else 'missed'}.")
    return int(min(ratios) <= TARGET)


if __name__ == "__main__":
    sys.exit(main())
