"""NGED's real trades of 2023 to 2024, cleared again from their bids."""

import csv
import gzip
from collections import defaultdict
from decimal import Decimal
from math import ceil

import pytest
from msgspec.structs import replace

from flexledger.rules.clearing import ClearingPeriod, Offer, Prices, Trade, assess, clear
from tests.shared import data

SCALE = 10
"""NGED took fractions of a kW, so every power is multiplied by this. That changes no price."""


def watts(kw):
    """One accepted bid is published as 0 kW, and is taken as the least that can compete."""
    return max(ceil(Decimal(kw) * SCALE), 1) * 1_000


def prices(row, kind):
    """Sustain has one price, in a column of its own."""

    def e4(name):
        return int(Decimal(row[f"{kind} {name} Price".replace("Ceiling Sustain", "Sustain Ceiling")]) * 10_000)

    if row["Flexibility Product"] == "Sustain":
        return Prices(availability_price_e4=None, utilisation_price_e4=e4("Sustain"))
    return Prices(availability_price_e4=e4("Availability"), utilisation_price_e4=e4("Utilisation"))


def trade_of(rows):
    """A bid is repeated for each technology. No minimum or maximum is published, so neither binds."""
    targets, bids, accepted = {}, defaultdict(set), set()
    for row in rows:
        period = " ".join(row[name] for name in ("Trade Window Name", "Service Days", "Delivery Start Time"))
        targets[period] = watts(row["Tendered Capacity [kW]"])
        if row["Company Name"] != "0":
            bid = row["Company Name"], watts(row["Offered Capacity [kW]"]), prices(row, "Offered")
            bids[bid].add(period)
            if row["Trade Outcome"] == "Accepted":
                accepted.add((period, bid))
    offers = [
        Offer(
            id=str(number),
            provider=company,
            capacity_w=capacity_w,
            availability_price_e4=asked.availability_price_e4,
            utilisation_price_e4=asked.utilisation_price_e4,
            periods=frozenset(periods),
        )
        for number, ((company, capacity_w, asked), periods) in enumerate(bids.items())
    ]
    room_w, ceilings = sum(offer.capacity_w for offer in offers), prices(rows[0], "Tendered Ceiling")
    winners = {period: [str(n) for n, bid in enumerate(bids) if (period, bid) in accepted] for period in targets}
    trade = Trade(
        periods=[
            ClearingPeriod(id=period, minutes=30, minimum_w=0, target_w=target_w, maximum_w=target_w + room_w)
            for period, target_w in targets.items()
        ],
        offers=offers,
        availability_ceiling_e4=ceilings.availability_price_e4,
        utilisation_ceiling_e4=ceilings.utilisation_price_e4,
    )
    return trade, winners


@pytest.fixture(scope="module")
def won():
    """Each trade that had a winner: its name, its bids, NGED's winners by period, and the one price that they got."""
    trades = defaultdict(list)
    with gzip.open(data("nged") / "trade_results_2023-24.csv.gz", "rt", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            trades[row["CMZ Code"], row["Trade Opportunity Name"]].append(row)
    found = []
    for (_, name), rows in trades.items():
        if paid := {prices(row, "Awarded") for row in rows if row["Trade Outcome"] == "Accepted"}:
            [price] = paid
            found.append((name, *trade_of(rows), price))
    assert (len(trades), len(found)) == (3_654, 1_034)
    return found


@pytest.mark.parametrize(("when_short", "matching"), [("ceiling", 1_034), ("dearest", 853)])
def test_with_ngeds_winners_the_clearing_price_is_what_nged_paid(won, when_short, matching):
    same = [
        assess(replace(trade, when_short=when_short), winners).clearing_price * 10_000
        == (paid.availability_price_e4 or 0) + paid.utilisation_price_e4
        for _, trade, winners, paid in won
    ]
    assert sum(same) == matching


def test_with_our_own_winners_each_is_paid_what_nged_paid_in_all_but_seven_trades(won):
    differing = {}
    for name, trade, _, paid in won:
        ours = set(clear(replace(trade, when_short="ceiling")).prices.values())
        if ours != {paid}:
            differing[name] = paid in ours
    # In Gunnislake, NGED left the target short though a dearer bid would have met it.
    assert [name for name, is_same_price in differing.items() if not is_same_price] == [
        "T8A - Winter 2024/25 - Secure - Gunnislake"
    ]
    # Six more were not short. NGED raised a cheaper winner's utilisation price, where we raise only availability.
    assert len(differing) == 7
