"""The trade case, and the `clear` command that reads it."""

import io
import json
from pathlib import Path

import pytest
from django.core.management import call_command

from flexledger.core.errors import InvalidInput
from flexledger.portal.management.commands.clear import Command
from flexledger.rules.clearing import REASONS
from flexledger.rules.formats.trade import read_trade

ROOT = Path(__file__).parents[2]
WORKED = json.loads((ROOT / "tests/cases/clear-trade.json").read_text())["cases"]

PERIOD = {"id": "p", "minutes": 60, "repetitions": 2, "minimum_mw": "0.5", "target_mw": "1", "maximum_mw": "1.5"}
A = {"id": "A", "capacity_mw": "0.9", "utilisation_price": "100", "periods": ["p"]}
B = {"id": "B", "capacity_mw": "9", "capacity_mw_by_period": {"p": "0.1"}, "utilisation_price": "500", "periods": ["p"]}
CASE = {"market": "trade", "periods": [PERIOD], "responses": [A, B]}


def run(folder, *cases, as_json=True):
    """The exit status and standard output."""
    paths = [folder / f"{number}.json" for number in range(len(cases))]
    for path, case in zip(paths, cases, strict=True):
        path.write_text(json.dumps(case))
    out, status = io.StringIO(), 0
    try:
        call_command(Command(), *paths, json=as_json, stdout=out, stderr=io.StringIO())
    except SystemExit as stop:
        status = stop.code
    return status, out.getvalue()


def problems(case):
    with pytest.raises(InvalidInput) as refusal:
        read_trade(case)
    return str(refusal.value).splitlines()


def part(got, expected):
    """What `got` has under the keys that `expected` names."""
    return {key: part(got[key], expected[key]) for key in expected} if isinstance(expected, dict) else got


@pytest.mark.parametrize("worked", WORKED, ids=lambda worked: worked["title"])
def test_a_worked_case_agrees(worked, tmp_path):
    _, out = run(tmp_path, worked["case"])
    assert part(json.loads(out), worked["expect"]) == worked["expect"]


def test_json_gives_the_cost_and_what_set_the_price(tmp_path):
    # 2 MWh at £500, against 1.8 MWh at £100 without B.
    assert json.loads(run(tmp_path, CASE)[1]) == {
        "accepted": {"p": ["A", "B"]},
        "accepted_mw": {"p": {"A": "0.9", "B": "0.1"}},
        "shortfall_mw": {"p": "0"},
        "clearing_price": "500",
        "set_by": {
            "response": "B",
            "period": "p",
            "without_it": {"clearing_price": "100", "saving": "820.00", "shortfall_mw": {"p": "0.1"}},
        },
        "prices": {"A": {"utilisation_price": "500"}, "B": {"utilisation_price": "500"}},
        "cost": "1000.00",
        "reasons": {"A": {"p": "accepted"}, "B": {"p": "accepted"}},
    }


def test_people_get_a_table(tmp_path):
    _, out = run(tmp_path, CASE, as_json=False)
    assert "Expected cost £1,000.00. Clearing price £500, set by B in p." in out
    assert "the cost would be £180.00, with more shortfall in 1 period." in out


def test_another_market_is_refused_by_name_and_the_rest_still_run(tmp_path):
    status, out = run(tmp_path, {"market": "capacity", "relief_mw": "1"}, {**CASE, "responses": []})
    refused, cleared = map(json.loads, out.splitlines())
    assert status == 1
    assert refused["error"].endswith("market: unknown market 'capacity'; expected auction, curtailment, trade")
    assert (cleared["accepted"], cleared["clearing_price"]) == ({"p": []}, None)


def test_every_problem_is_named_by_its_place():
    case = {
        "market": "trade",
        "expected_utilisation": "1.5",
        "maximum_mhw": "3",
        "periods": [{**PERIOD, "target_mw": "2"}, {**PERIOD, "minutes": 0}],
        "responses": [{**A, "capacity_mw": "0.0005", "periods": ["q"]}, {**B, "availability_price": "-1"}],
    }
    assert problems(case) == [
        "unknown field 'maximum_mhw'; did you mean maximum_mwh?",
        "periods[0]: must have 0 ≤ minimum ≤ target ≤ maximum",
        "periods[1].id: 'p' is listed twice",
        "periods[1].minutes: must be 1 or more",
        "responses[0].periods[0]: 'q' is not a period of the trade",
        "responses[0].capacity_mw: '0.0005' MW is not a whole number of kW",
        "responses[1].availability_price: '-1' is not a price from 0 to 1,000,000",
        "responses[0].availability_price: is missing, though responses[1] has one",
        "expected_utilisation: '1.5' is not from 0 to 1",
    ]


def test_a_fixed_price_trade_needs_its_price():
    assert problems({**CASE, "pricing": "fixed"}) == [
        "pricing: a fixed-price trade needs a utilisation ceiling, which is the price paid"
    ]


@pytest.mark.parametrize("junk", [None, True, -1, "", "x", [], [[]], {}, {"x": []}])
def test_junk_in_any_field_is_read_or_refused_but_never_crashes(junk, tmp_path):
    terms = ["pricing", "expected_utilisation", "utilisation_ceiling", "maximum_mwh", "least_capacity_mw"]
    cases = [
        *({**CASE, name: junk} for name in [*CASE, *terms]),
        *({**CASE, "periods": [{**PERIOD, name: junk}]} for name in PERIOD),
        *({**CASE, "responses": [A, {**B, name: junk}]} for name in [*B, "provider", "committed"]),
    ]
    assert len(run(tmp_path, *cases)[1].splitlines()) == len(cases)


def test_the_manual_lists_every_reason():
    manual = (ROOT / "docs/rules/clearing.md").read_text()
    assert [code for code in REASONS if f"`{code}`" not in manual] == []


SHORT = CASE | {"responses": [A], "when_short": "ceiling", "utilisation_ceiling": "400"}


def test_a_short_trade_says_why_it_pays_its_ceiling(tmp_path):
    got = json.loads(run(tmp_path, SHORT)[1])
    assert (got["cost"], got["set_by"]) == ("720.00", None)  # 1.8 MWh at £400.
    assert "the winners are paid the ceilings" in run(tmp_path, SHORT, as_json=False)[1]


def test_a_response_that_cannot_compete_does_not_cover_a_trade_and_a_committed_one_is_never_raised(tmp_path):
    committed = A | {"id": "C", "capacity_mw": "0.05", "committed": True}
    got = json.loads(run(tmp_path, SHORT | {"responses": [A, B, committed]})[1])  # B is above the ceiling.
    assert got["prices"] == {"A": {"utilisation_price": "400"}, "C": {"utilisation_price": "100"}}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pricing": "pay-as-bid"}, "only a pay-as-clear trade"),
        ({"utilisation_ceiling": None}, "needs a utilisation ceiling"),
        ({"responses": [A | {"availability_price": "1"}]}, "needs an availability ceiling"),
    ],
)
def test_paying_the_ceilings_needs_pay_as_clear_and_a_ceiling_for_each_price(changes, cause):
    [problem] = problems(SHORT | changes)
    assert problem.startswith("when_short: ")
    assert cause in problem
