"""What holds of every curtailment market, on seeded random ones."""

import math
import random
from fractions import Fraction

import highspy
import pytest
from msgspec.structs import replace

from flexledger.core.power import MAX_WATTS
from flexledger.rules.curtailment.charges import share_charges
from flexledger.rules.curtailment.clearing import clear
from flexledger.rules.curtailment.market import APPROACHES, AS_CLEARED, AS_OFFERED, FUNDED_OFFERS, MATCHED_BIDS
from flexledger.rules.curtailment.wholes import portions, wholes
from flexledger.rules.formats.curtailment import read_market, write_market
from tests.rules import curtailment_reference as reference
from tests.rules.curtailment_reference import export_w, markets, offered_w, relief_of, sensitivity

HALF = Fraction(1, 2)
TRADING = [FUNDED_OFFERS, MATCHED_BIDS]
SIZES = pytest.mark.parametrize(
    "size", [{}, {"most_w": MAX_WATTS, "most_e4": 10**10}], ids=["usual sizes", "at the limits"]
)


def cleared(market):
    outcome = clear(market)
    return outcome, {party: outcome.shares[party.id] for party in market.participants}


def pence(market, price_e4, watts):
    return Fraction(price_e4, 100) * Fraction(watts, 10**6) * Fraction(market.minutes, 60)


def gain(market, party, share, cost_e4):
    return pence(market, cost_e4, share.default_w - share.curtailed_w) + share.payment_pence - share.charge_pence


def rounding(market, outcome):
    """The bound that the manual gives: a penny, and for each participant a penny and two watts at the price."""
    price_e4 = (outcome.clearing_price or 0) * 10**4
    sold_w = sum(share.sold_w for share in outcome.shares.values())
    return 1 + len(market.participants) * (1 + pence(market, price_e4, 2)) + pence(market, HALF, sold_w)


@SIZES
@pytest.mark.parametrize("approach", APPROACHES)
def test_volumes_and_prices_are_those_of_the_slow_reference(approach, size):
    for market in markets(200, approach=approach, **size):
        default, obliged, sold, price = reference.curtail(market)
        outcome, shares = cleared(market)
        assert outcome.clearing_price == price
        for party, share in shares.items():
            assert (share.default_w, share.obliged_w) == (math.ceil(default[party]), math.ceil(obliged[party]))
            assert share.bought_w == share.default_w - share.obliged_w >= 0
            room_w = max(export_w(party), offered_w(party)) - share.obliged_w
            assert share.sold_w == min(math.ceil(sold[party]), room_w)
            if share.sold_w:
                asked = price if market.pricing == AS_CLEARED else reference.ask(party)
                assert share.price_e4 == math.floor(asked * sensitivity(party) * 10**4 + HALF)
            assert share.payment_pence == math.floor(pence(market, share.price_e4, share.sold_w) + HALF)


@pytest.mark.parametrize("most_w", [7, 3_000_000, MAX_WATTS])
@pytest.mark.parametrize("approach", APPROACHES)
def test_the_constraint_is_relieved_whenever_it_can_be(approach, most_w):
    short = 0
    for market in markets(150, approach=approach, most_w=most_w):
        outcome, shares = cleared(market)
        most = {party: export_w(party) * party.is_flexible for party in shares}
        if approach == FUNDED_OFFERS and any(most.values()):
            most = {party: max(watts, offered_w(party)) for party, watts in most.items()}
        relieved = relief_of({party: share.curtailed_w for party, share in shares.items()})
        wanted = min(market.relief_w, relief_of(most))
        assert wanted <= relieved <= wanted + 2 * len(shares)
        assert outcome.unrelieved_w == max(math.ceil(market.relief_w - relieved), 0)
        short += outcome.unrelieved_w > 0
    assert 0 < short < 100


@SIZES
@pytest.mark.parametrize("approach", TRADING)
def test_charges_equal_payments_and_each_is_within_a_penny_of_its_share(approach, size):
    paying = 0
    for market in markets(200, approach=approach, **size):
        outcome, shares = cleared(market)
        paid = sum(share.payment_pence for share in shares.values())
        assert sum(share.charge_pence for share in shares.values()) == paid
        if paid:
            paying += 1
            weights = {
                party: share.bought_w * (1 if approach == FUNDED_OFFERS else party.sensitivity_e6)
                for party, share in shares.items()
            }
            if not any(weights.values()):
                weights = {party: share.default_w for party, share in shares.items()}
            caps = {party: share.cap_pence for party, share in shares.items() if share.cap_pence is not None}
            exact = reference.share(paid, weights, caps)
            assert all(abs(share.charge_pence - exact[party]) < 1 for party, share in shares.items())
            assert [share.charge_weight for share in outcome.shares.values()] == list(weights.values())
    assert paying > 50


def test_funded_offers_cost_what_a_linear_programme_says_is_least():
    solver, solved = highspy.Highs(), 0
    solver.setOptionValue("output_flag", False)
    for market in markets(200, approach=FUNDED_OFFERS, pricing=AS_OFFERED):
        _, shares = cleared(market)
        if not any(share.default_w for share in shares.values()):
            continue
        solver.clearModel()
        for party in shares:
            solver.addCol((party.offer_price_e4 or 0) / 1e4, 0, offered_w(party) / 1e6, 0, [], [])
        row = [party.sensitivity_e6 / 1e6 for party in shares]
        solver.addRow(market.relief_w / 1e6, highspy.kHighsInf, len(row), list(range(len(row))), row)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solved += 1
            hourly = sum(share.price_e4 * share.sold_w for share in shares.values()) / 1e10
            # A watt for each of eight sellers at £300 a MWh is £0.0024.
            assert hourly == pytest.approx(solver.getObjectiveValue(), abs=0.0025)
    assert solved > 80


def test_nobody_who_bids_its_true_cost_is_worse_off_under_matched_bids():
    gainers = 0
    for market in markets(400, approach=MATCHED_BIDS):
        outcome, shares = cleared(market)
        for party, share in shares.items():
            # The bid must be under the offer, so either could be the true cost.
            for cost_e4 in {party.bid_price_e4, party.offer_price_e4} - {None} or {0}:
                gained = gain(market, party, share, cost_e4)
                assert gained >= -(rounding(market, outcome) if share.bought_w else HALF)
                gainers += gained > 100
    assert gainers > 200


def test_nobody_who_offers_its_whole_output_at_its_true_cost_is_worse_off_under_the_cap():
    losers_without_it = 0
    for drawn in markets(400, approach=FUNDED_OFFERS, pricing=AS_OFFERED, has_cap=True):
        parties = [replace(party, offer_w=None) for party in drawn.participants if party.offer_price_e4 is not None]
        flexible_w = int(relief_of({party: export_w(party) for party in parties if party.is_flexible}))
        market = replace(drawn, participants=parties, relief_w=min(drawn.relief_w, flexible_w))
        outcome, shares = cleared(market)
        _, uncapped = cleared(replace(market, has_cap=False))
        for party, share in shares.items():
            assert gain(market, party, share, party.offer_price_e4) >= -rounding(market, outcome)
            losers_without_it += gain(market, party, uncapped[party], party.offer_price_e4) < -100
    assert losers_without_it > 20


def test_nobody_is_worse_off_under_the_cap_in_any_market_unless_all_are_past_it():
    checked = 0
    for market in markets(400, approach=FUNDED_OFFERS, has_cap=True):
        _, shares = cleared(market)
        caps = [share.cap_pence for share in shares.values() if share.charge_weight]
        if None in caps or sum(caps) >= sum(share.payment_pence for share in shares.values()):
            for party, share in shares.items():
                if party.offer_price_e4 is not None:
                    assert gain(market, party, share, party.offer_price_e4) >= -1
                    checked += share.charge_pence == share.cap_pence != 0
    assert checked > 20


@pytest.mark.parametrize("approach", APPROACHES)
def test_the_order_of_participants_changes_nothing(approach):
    dice = random.Random(1)
    for drawn in markets(150, approach=approach):
        # Twins tie on everything but their ids.
        parties = [*drawn.participants, *(replace(party, id=f"{party.id} twin") for party in drawn.participants)]
        shuffled = dice.sample(parties, len(parties))
        assert clear(replace(drawn, participants=parties)) == clear(replace(drawn, participants=shuffled))


@SIZES
def test_a_written_market_is_read_back_exactly(size):
    for market in [*markets(50, approach=MATCHED_BIDS, **size), *markets(5, approach=FUNDED_OFFERS, pricing=None)]:
        assert read_market(write_market(market)) == market


def test_shared_charges_sum_to_the_total_at_any_size():
    dice = random.Random(2)
    for _ in range(500):
        most = 2 ** dice.randint(1, 70)
        weights = {name: dice.randint(1, 2 ** dice.randint(1, 70)) for name in "abcde"}
        total, caps = (
            dice.randint(0, most),
            {name: dice.randint(0, most // 2) for name in "abcde"[dice.randint(0, 2) :]},
        )
        charges, exact = share_charges(total, weights, caps), reference.share(total, weights, caps)
        assert sum(charges.values()) == total
        assert all(abs(charges[name] - exact[name]) < 1 for name in weights)


def test_portions_are_exact_on_both_sides_of_64_bits():
    dice = random.Random(3)
    for _ in range(5_000):
        most = 2 ** dice.randint(0, 40) - 1
        values = [0, most, dice.randint(0, most)]
        numerator, denominator = (dice.getrandbits(dice.randint(20, 66)) + 1 for _ in range(2))
        quotients, remainders = portions(wholes(values), numerator, denominator)
        got = list(zip(quotients.tolist(), remainders.tolist(), strict=True))
        assert got == [divmod(value * numerator, denominator) for value in values]
