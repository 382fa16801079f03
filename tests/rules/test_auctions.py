"""The day-ahead auction, its case, and the `clear` command that reads it."""

import json
import re
from collections import Counter
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest

from flexledger.core.calendar import format_instant, parse_instant
from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.rules.auctions import REASONS, Auction, Bid, Need, Step, Win, clear, cost_pence
from flexledger.rules.formats.auction import read_auction, write_result
from tests.rules import auction_reference
from tests.rules.test_clearing_format import part, run

ROOT = Path(__file__).parents[2]
WORKED = json.loads((ROOT / "tests/cases/clear-auction.json").read_text())["cases"]
FIVE = parse_instant("2027-01-12T17:00:00Z")
STARTS = [format_instant(FIVE + 30 * number) for number in range(5)]


def bid(name, *steps, starts=STARTS[:1], **terms):
    ladder = [{"kw": kw, "price": price} for kw, price in steps]
    return {"id": name, "offers": [{"start": start, "steps": ladder} for start in starts], **terms}


def case(*bids, kw="100", starts=STARTS[:1]):
    needs = [{"start": start, "kw": kw, "ceiling": "600"} for start in starts]
    return {"market": "auction", "needs": needs, "bids": list(bids)}


@pytest.mark.parametrize("worked", WORKED, ids=lambda worked: worked["title"])
def test_a_worked_case_agrees(worked, tmp_path):
    got = json.loads(run(tmp_path, worked["case"])[1])
    assert part(got, worked["expect"]) == worked["expect"]
    assert got["accepted"] == worked["expect"]["accepted"]


def random_case(random):
    """Few different sizes and prices, so that most half hours have ties."""
    pick = random.choice
    sizes = pick([["0.001", "0.002", "0.003", "0.007"], ["7.4", "3.6", "0.333"], ["10", "20", "50"]])
    prices = pick([["0", "100"], ["100", "100.0001", "257.13", "600", "600.0001"], list(map(str, range(50, 750, 50)))])

    def amount(least, most):
        return sum(float(pick(sizes)) for _ in range(random.randint(least, most)))

    def ladder():
        rising = sorted(random.sample(prices, random.randint(1, min(4, len(prices)))), key=Fraction)
        return [{"kw": pick(sizes), "price": price} for price in rising]

    return {
        "market": "auction",
        "pricing": pick(["pay-as-bid", "pay-as-clear"]),
        "needs": [
            {"start": start, "kw": f"{amount(0, 6):.3f}", "ceiling": pick([*prices, "600", "600"])}
            for start in random.sample(STARTS, random.randint(1, 5))
        ],
        "bids": [
            {
                "id": name,
                "divisible": random.random() < 0.6,
                "offers": [{"start": start, "steps": ladder()} for start in random.sample(STARTS, 4)],
                **pick([{}, {"max_kwh": f"{amount(0, 4) / 2:.3f}"}]),
            }
            for name in random.sample("ABCDEFG", random.randint(0, 6))
        ],
    }


def exact(value):
    return {key: exact(each) for key, each in value.items()} if isinstance(value, dict) else Fraction(value)


def test_random_auctions_agree_with_the_reference_and_account_for_every_watt():
    random, seen = Random(17), Counter()
    for _ in range(500):
        document = random_case(random)
        result, expected = clear(auction := read_auction(document)), auction_reference.clear(document)
        written = write_result(result)
        assert {name: exact(written[name]) for name in expected} == expected, document
        for each in auction.bids:
            outcomes = result.outcomes[each.id]
            offered = {start: sum(step.power_w for step in steps) for start, steps in each.offers.items()}
            assert {start: outcome.offered_w for start, outcome in outcomes.items()} == offered
            seen.update(reason for outcome in outcomes.values() for reason in {outcome.reason, *outcome.rejected_w})
    assert {reason for reason, times in seen.items() if times > 50} >= {
        *("accepted", "no-need", "above-ceiling", "too-dear", "marginal"),
        *("does-not-fit", "energy-limit", "cheaper-step-rejected"),
    }


def test_each_watt_that_is_not_bought_has_its_reason():
    document = case(
        bid("large", ("120", "100"), ("10", "150"), divisible=False),
        bid("flat", ("30", "100"), divisible=False, max_kwh="14.999"),
        bid("battery", ("100", "200"), max_kwh="40"),
        bid("fleet", ("120", "200"), ("5", "300"), ("6", "601")),
        bid("late", ("9", "1"), starts=STARTS[1:2]),
    )
    # The battery's 40 kWh are 80 kW, so it and the fleet share 100 kW as 80 to 120.
    assert write_result(clear(read_auction(document)))["rejected_kw"] == {
        "large": {STARTS[0]: {"does-not-fit": "120", "cheaper-step-rejected": "10"}},
        "flat": {STARTS[0]: {"energy-limit": "30"}},
        "battery": {STARTS[0]: {"marginal": "40", "energy-limit": "20"}},
        "fleet": {STARTS[0]: {"marginal": "60", "too-dear": "5", "above-ceiling": "6"}},
        "late": {STARTS[1]: {"no-need": "9"}},
    }


def test_a_half_hour_that_is_left_out_goes_to_others_and_uses_no_energy():
    needs = [Need(start=start, power_w=1_000, ceiling_e4=50) for start in (FIVE, FIVE + 30)]
    held = Bid(id="held", offers={n.start: [Step(1_000, 10)] for n in needs}, max_wh=500, left_out={FIVE: "unit-held"})
    result = clear(Auction(needs=needs, bids=[held, Bid(id="other", offers={FIVE: [Step(700, 20)]})]))
    assert result.outcomes["held"][FIVE].reason == "unit-held"
    assert (result.half_hours[FIVE].offered_w, result.half_hours[FIVE].shortfall_w) == (700, 300)
    assert result.wins("held") == [Win(FIVE + 30, FIVE + 60, 1_000, 10)]


def test_only_consecutive_half_hours_at_one_power_and_price_are_one_win():
    ladders = {0: (5, 7), 30: (5, 7), 60: (5, 8), 90: (6, 8), 150: (6, 8)}
    needs = [Need(start=start, power_w=10, ceiling_e4=10) for start in ladders]
    result = clear(Auction(needs=needs, bids=[Bid(id="A", offers={at: [Step(*s)] for at, s in ladders.items()})]))
    assert result.wins("A") == [(0, 60, 5, 7), (60, 90, 5, 8), (90, 120, 6, 8), (150, 180, 6, 8)]


def test_the_cost_is_rounded_once_with_half_a_penny_up():
    quarter_penny = Win(0, 30, 50, 100_0000)
    assert (cost_pence([quarter_penny]), cost_pence([quarter_penny] * 2)) == (0, 1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Need(start=FIVE + 15, power_w=1, ceiling_e4=1), "17:15:00Z: must be on the hour or the half hour"),
        (lambda: Need(start=FIVE, power_w=-1, ceiling_e4=1), "must not be negative"),
        (lambda: Need(start=FIVE, power_w=1, ceiling_e4=-1), "the ceiling must be from 0"),
        (lambda: Bid(id="A", offers={FIVE + 1: [Step(1, 1)]}), "must be on the hour or the half hour"),
        (lambda: Bid(id="A", offers={FIVE: [Step(0, 1)]}), "step 1 must be of more than 0 kW"),
        (lambda: Bid(id="A", offers={FIVE: [Step(1, -1)]}), "step 1's price must be from 0"),
        (lambda: Bid(id="A", offers={FIVE: [Step(1, 1), Step(1, 1)]}), "bid 'A', 2027-01-12T17:00:00Z: prices must"),
        (lambda: Bid(id="A", offers={FIVE: [Step(1, n) for n in range(11)]}), "from 1 to 10 steps, not 11"),
        (lambda: Bid(id="A", offers={}, max_wh=-1), "the most kWh must not be negative"),
        (lambda: Bid(id="A", offers={}, left_out={FIVE: "accepted"}), "is not a reason to leave it out"),
        (lambda: Auction(needs=[], bids=[Bid(id="A", offers={})] * 2), "bid 'A': is listed twice"),
        (lambda: Auction(needs=[Need(start=0, power_w=1, ceiling_e4=1)] * 2, bids=[]), "is listed twice"),
        (lambda: Auction(needs=[], bids=[], pricing="fixed"), "pricing: must be one of"),
    ],
)
def test_an_input_cannot_be_built_against_the_rules(build, cause):
    with pytest.raises(InvalidInput, match=cause):
        build()


def test_a_case_is_refused_with_every_problem_and_its_place():
    document = case(
        bid("A", ("1", "200"), ("1", "150")),
        bid("A", ("0", "1.00001"), starts=["2027-01-12T17:10:00Z"], divisable=False),
        bid("B", max_kwh="-1"),
        starts=[STARTS[0], "2027-01-12T18:00:00+01:00"],
    )
    with pytest.raises(InvalidInput) as refusal:
        read_auction(document)
    assert str(refusal.value).splitlines() == [
        "needs[1].start: 2027-01-12T17:00:00Z is listed twice",
        "bids[0].offers[0].steps: prices must rise, but step 2 is at 150 after 200",
        "bids[1]: unknown field 'divisable'; did you mean divisible?",
        "bids[1].id: 'A' is listed twice",
        "bids[1].offers[0].start: must be on the hour or the half hour",
        "bids[1].offers[0].steps[0].kw: '0' must be more than zero",
        "bids[1].offers[0].steps[0].price: '1.00001' has more than 4 decimal places",
        "bids[2].max_kwh: '-1' must not be negative",
        "bids[2].offers[0].steps: must have from 1 to 10 steps, not 0",
    ]


def test_the_day_on_which_the_clocks_go_back_is_the_longest_case():
    starts = [format_instant(parse_instant("2027-10-30T23:00:00Z") + 30 * number) for number in range(51)]
    longest = case(bid("A", ("100", "200"), starts=starts[:50]), starts=starts[:50])
    assert clear(read_auction(longest)).cost_pence == 50 * 10_00
    with pytest.raises(TooLarge, match="needs: has more than the 50 half hours"):
        read_auction(case(starts=starts))


def test_the_manuals_case_prints_the_manuals_table_and_every_reason_is_explained(tmp_path):
    page = (ROOT / "docs/formats/auction-case.md").read_text()
    document, shown = re.findall(r"```(?:json|text)\n(.*?)```", page, re.DOTALL)
    assert shown in run(tmp_path, json.loads(document), as_json=False)[1]
    rules = (ROOT / "docs/rules/auction-clearing.md").read_text()
    assert [code for code in REASONS if f"| `{code}` |" not in rules] == []
