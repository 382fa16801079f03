"""UKPN's worked examples, and each ruling of the curtailment market."""

import json
from datetime import date
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.rules.curtailment.charges import share_charges
from flexledger.rules.curtailment.clearing import clear
from flexledger.rules.curtailment.market import (
    AS_CLEARED,
    AS_OFFERED,
    FUNDED_OFFERS,
    LIFO,
    MATCHED_BIDS,
    NONE,
    PRO_RATA,
    Market,
    Participant,
)
from flexledger.rules.formats.curtailment import read_market, write_outcome

CASES = json.loads((Path(__file__).parents[1] / "cases/clear-curtailment.json").read_text())["cases"]
WORKED = {worked["title"]: worked for worked in CASES}
MW = 1_000_000


def party(name, output_w=MW, *, firm=False, sensitivity_e6=1_000_000, offer=None, bid=None, year=2020, **volumes):
    return Participant(
        id=name,
        is_flexible=not firm,
        output_w=output_w,
        sensitivity_e6=sensitivity_e6,
        offer_price_e4=None if offer is None else offer * 10_000,
        bid_price_e4=None if bid is None else bid * 10_000,
        connected=date(year, 1, 1),
        **volumes,
    )


def cleared(approach, relief_w, *parties, access=PRO_RATA, minutes=60, **terms):
    return clear(
        Market(approach=approach, access=access, relief_w=relief_w, minutes=minutes, participants=parties, **terms)
    )


def column(outcome, name):
    return [getattr(share, name) for share in outcome.shares.values()]


@pytest.mark.parametrize("title", WORKED)
def test_a_worked_case_agrees(title):
    market, expected = read_market(WORKED[title]["case"]), WORKED[title]["expect"]
    got = write_outcome(market, clear(market))
    for name, figures in expected["participants"].items():
        for field, figure in figures.items():
            assert abs(Decimal(got["participants"][name][field]) - Decimal(figure)) <= Decimal(WORKED[title]["within"])
    if "clearing_price" in expected:
        assert got["clearing_price"] == expected["clearing_price"]


@pytest.mark.parametrize(
    ("title", "costs", "benefits_pence", "total_pence"),
    [
        ("UKPN tables 3 and 4", [30, 50, 60, 70], [300, 567, 900, 1233], 3000),
        ("UKPN tables 5 and 6", [30, 50, 60, 70], [300, 567, 900, 1233], 3000),
        ("UKPN tables 8 and 9", [40, 40, 40, 40], [440, 426, 357, 357], 1581),
        ("UKPN tables 10 and 11", [40, 40, 40, 40], [306, 0, 389, 694], 1389),
    ],
)
def test_net_benefits_are_those_that_ukpn_prints(title, costs, benefits_pence, total_pence):
    shares = clear(read_market(WORKED[title]["case"])).shares.values()
    got = [
        Fraction(cost * 100 * (share.default_w - share.curtailed_w), MW) + share.payment_pence - share.charge_pence
        for cost, share in zip(costs, shares, strict=True)
    ]
    # Table 9 charges £18.65 three times to raise £55.94, so one party is a penny better off than it shows.
    assert sum(abs(round(each) - printed) for each, printed in zip(got, benefits_pence, strict=True)) <= 1
    assert round(sum(got)) == total_pence


def test_each_curtailment_is_rounded_up_to_a_whole_watt():
    outcome = cleared(NONE, MW, party("A"), party("B"), party("C"))
    assert (column(outcome, "curtailed_w"), outcome.unrelieved_w) == ([333_334] * 3, 0)


def test_equal_connection_dates_share_pro_rata_and_importers_are_left_alone():
    parties = party("old", year=2010), party("A"), party("B", 3 * MW), party("battery", -MW, year=2025)
    assert column(cleared(NONE, 2 * MW, *parties, access=LIFO), "default_w") == [0, 500_000, 1_500_000, 0]


def test_equal_effective_prices_share_pro_rata():
    # Both ask £40 for an effective MWh, and have 1.5 effective MW between them.
    outcome = cleared(FUNDED_OFFERS, 750_000, party("A", offer=40), party("B", offer=20, sensitivity_e6=500_000))
    assert (column(outcome, "sold_w"), outcome.clearing_price) == ([500_000, 500_000], 40)


def test_effective_prices_that_differ_in_the_twelfth_place_are_not_equal():
    # 999,998 / 999,999 is less than 999,999 / 1,000,000.
    parties = [
        Participant(id=str(e6), is_flexible=True, output_w=MW, sensitivity_e6=e6, offer_price_e4=e6 - 1)
        for e6 in (1_000_000, 999_999)
    ]
    assert column(cleared(FUNDED_OFFERS, 999_999, *parties), "sold_w") == [0, MW]


def test_funded_offers_may_be_paid_as_cleared():
    parties = party("A", firm=True, offer=10, sensitivity_e6=500_000), party("B", offer=50)
    assert column(cleared(FUNDED_OFFERS, MW, *parties), "payment_pence") == [1000, 2500]
    assert column(cleared(FUNDED_OFFERS, MW, *parties, pricing=AS_CLEARED), "payment_pence") == [2500, 2500]


def test_matched_bids_may_be_paid_as_offered():
    parties = party("A", 500_000, firm=True, offer=10), party("B", bid=50)
    assert column(cleared(MATCHED_BIDS, MW, *parties), "charge_pence") == [0, 2500]
    assert column(cleared(MATCHED_BIDS, MW, *parties, pricing=AS_OFFERED), "charge_pence") == [0, 500]


def test_what_the_offers_leave_is_curtailed_by_default_from_the_output_that_is_left():
    outcome = cleared(FUNDED_OFFERS, 1_100_000, party("A", offer=10, offer_w=500_000), party("B"), has_cap=True)
    # 0.6 MW is left for outputs of 0.5 and 1 MW. A escapes 0.35 of its 0.55 MW, which at £10 is its cap.
    assert column(outcome, "obliged_w") == [200_000, 400_000]
    assert column(outcome, "cap_pence") == [350, None]


def test_turn_up_relieves_more_than_the_default_rule_could_and_the_rest_is_reported():
    outcome = cleared(FUNDED_OFFERS, 4 * MW, party("battery", -MW, firm=True, offer=5, offer_w=2 * MW), party("A"))
    assert (column(outcome, "curtailed_w"), outcome.unrelieved_w) == ([2 * MW, MW], MW)


def test_no_offer_is_accepted_when_there_is_nobody_to_pay():
    outcome = cleared(FUNDED_OFFERS, MW, party("A", firm=True, offer=5), party("idle", 0))
    assert (column(outcome, "curtailed_w"), outcome.unrelieved_w, outcome.clearing_price) == ([0, 0], MW, None)


@pytest.mark.parametrize(
    ("offer_w", "sold_w"), [(None, 600_000), (500_000, 500_000), (900_000, 600_000), (1_500_000, 1_100_000)]
)
def test_a_matched_offer_is_bounded_by_what_default_curtailment_leaves(offer_w, sold_w):
    outcome = cleared(MATCHED_BIDS, 4 * MW, party("A", offer=5, offer_w=offer_w), party("B", 9 * MW, bid=50))
    assert (outcome.shares["A"].obliged_w, outcome.shares["A"].sold_w) == (400_000, sold_w)


@pytest.mark.parametrize(("bid_w", "bought_w"), [(None, 500_000), (200_000, 200_000), (MW, 500_000)])
def test_a_bid_buys_no_more_than_the_default_curtailment(bid_w, bought_w):
    outcome = cleared(MATCHED_BIDS, 500_000, party("A", bid=50, bid_w=bid_w), party("B", firm=True, offer=50))
    assert column(outcome, "curtailed_w") == [500_000 - bought_w, bought_w]


def test_rounding_leaves_no_bid_over_to_set_the_price():
    bidders = (party(name, bid=45) for name in "ABC")
    outcome = cleared(MATCHED_BIDS, MW, party("F", firm=True, offer=33), *bidders)
    assert (column(outcome, "curtailed_w"), outcome.clearing_price) == ([MW, 0, 0, 0], 33)


def test_a_match_too_small_to_spare_anyone_a_watt_is_no_trade():
    seller = party("F", 1, firm=True, offer=1, sensitivity_e6=1)
    outcome = cleared(MATCHED_BIDS, MW, seller, party("A", bid=1_000_000))
    assert (column(outcome, "curtailed_w"), outcome.clearing_price) == ([0, MW], None)


def test_a_market_with_nobody_in_it_relieves_nothing():
    assert [cleared(approach, 5).unrelieved_w for approach in (NONE, FUNDED_OFFERS, MATCHED_BIDS)] == [5, 5, 5]


def test_spare_pennies_go_to_the_largest_remainders_and_then_by_id():
    # 3.75, then 2.5 three times and 3.75.
    assert share_charges(15, {"z": 3, "c": 2, "a": 2, "b": 2, "y": 3}, None) == {"z": 4, "c": 2, "a": 3, "b": 2, "y": 4}


def test_the_excess_over_a_cap_is_shared_again_until_nobody_is_over():
    # 30 each; then 40 each for b and c.
    assert share_charges(90, dict.fromkeys("abc", 1), {"a": 10, "b": 35}) == {"a": 10, "b": 35, "c": 45}


def test_when_all_are_at_their_caps_the_rest_is_shared_by_weight():
    assert share_charges(100, {"a": 1, "b": 3, "c": 0}, {"a": 15, "b": 5}) == {"a": 35, "b": 65, "c": 0}


def test_a_refund_mirrors_a_charge_and_has_no_cap():
    assert share_charges(-5, {"a": 1, "b": 1}, {"a": 0}) == {"a": -3, "b": -2}


@pytest.mark.parametrize(("weights", "caps"), [({"a": 0}, None), ({"a": 2, "b": -1}, None), ({"a": 1}, {"a": -1})])
def test_charges_that_cannot_be_shared_are_an_error(weights, caps):
    with pytest.raises(ValueError, match="negative"):
        share_charges(1, weights, caps)


def test_clear_checks_a_market_that_came_from_no_document():
    parties = party("A", sensitivity_e6=0, offer=-1), party("A", 10**12, bid=-1)
    with pytest.raises(InvalidInput) as refusal:
        cleared("auction", MW, *parties, access="fifo", pricing="free")
    assert [problem.place for problem in refusal.value.problems] == [
        "approach",
        "access",
        "pricing",
        *(f"participant 'A', {field}" for field in ("sensitivity", "offer_price", "output_mw", "bid_price")),
        "participant 'A'",
    ]


def test_too_many_participants_are_refused():
    with pytest.raises(TooLarge, match="10,000 participants"):
        cleared(NONE, MW, *[party("A")] * 10_001)
