"""The curtailment case, and the `clear` command that reads it."""

import json
import re

import pytest

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.rules.formats.curtailment import read_market
from tests.rules.test_clearing_format import CASE as TRADE
from tests.rules.test_clearing_format import ROOT, run

MANUAL = (ROOT / "docs/formats/curtailment-case.md").read_text()
CASE = json.loads(re.findall(r"```json\n(.*?)```", MANUAL, re.DOTALL)[0])
BATTERY, WIND, _ = CASE["participants"]


def problems(case):
    with pytest.raises(InvalidInput) as refusal:
        read_market(case)
    return str(refusal.value).splitlines()


def test_both_markets_clear_in_one_run(tmp_path):
    status, out = run(tmp_path, CASE, TRADE)
    curtailment, trade = map(json.loads, out.splitlines())
    assert (status, trade["clearing_price"]) == (0, "500")
    # Wind bids £60 for its 0.6 MW, and the battery has only 0.4 effective MW: £48 × 0.5 MW for a quarter of an hour.
    shares = curtailment.pop("participants")
    assert curtailment == {"clearing_price": "60", "pricing": "pay-as-cleared", "unrelieved_mw": "0", "cost": "6.00"}
    assert shares["battery"] == {
        "default_mw": "0",
        "bought_mw": "0",
        "obliged_mw": "0",
        "sold_mw": "0.5",
        "curtailed_mw": "0.5",
        "set_point_mw": "-0.5",
        "price": "48",
        "payment": "6.00",
        "charge": "0.00",
        "cap": None,
    }
    assert [shares["wind"][name] for name in ("bought_mw", "set_point_mw", "charge")] == ["0.4", "1.8", "6.00"]


def test_the_table_for_people_is_the_one_in_the_manual(tmp_path):
    _, out = run(tmp_path, CASE, as_json=False)
    assert f"```text\ncase.json: {out.split(': ', 1)[1].strip()}\n```" in MANUAL


def test_the_table_shows_caps_and_relief_that_cannot_be_had(tmp_path):
    # All three give 0.4 + 2 + 0.5 effective MW.
    _, out = run(tmp_path, {**CASE, "approach": "funded-offers", "cap": "reallocate", "relief_mw": "3"}, as_json=False)
    assert "Cap, £" in out
    assert "0.1 MW of the relief cannot be had." in out


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"sensitivity": "0"}, "sensitivity: '0' is not a sensitivity above 0 and at most 1"),
        ({"sensitivity": "1.000001"}, "sensitivity: '1.000001' is not a sensitivity above 0 and at most 1"),
        ({"sensitivity": "0.1234567"}, "sensitivity: '0.1234567' has more than 6 decimal places"),
        ({"connection": "firm"}, "bid_price: a firm connection cannot bid, as it has no curtailment to escape"),
        ({"connection": None}, "connection: is missing"),
        ({"bid_price": "70"}, "bid_price: a bid must be below the party's own offer of 70"),
        ({"id": "battery"}, "id: 'battery' is listed twice"),
        ({"offer_price": None, "offer_mw": "1"}, "offer_mw: needs an offer_price"),
        ({"bid_price": None, "bid_mw": "1"}, "bid_mw: needs a bid_price"),
        ({"offer_mw": "-1"}, "offer_mw: must be from 0 to 100,000 MW"),
        ({"bid_mw": "-1"}, "bid_mw: must be from 0 to 100,000 MW"),
        ({"connected": None}, "connected: is missing; lifo needs the date of every flexible connection"),
    ],
)
def test_a_bad_participant_is_refused_with_place_and_cause(change, problem):
    case = {**CASE, "access": "lifo", "participants": [BATTERY, WIND | change]}
    assert problems(case) == [f"participants[1].{problem}"]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"market": "trade", "periods": []}, "market: unknown market 'trade'; expected curtailment"),
        ({"relief_mw": "-1"}, "relief_mw: must be from 0 to 100,000 MW"),
        ({"minutes": 0}, "minutes: must be from 1 to 1,440"),
        ({"minutes": 1441}, "minutes: must be from 1 to 1,440"),
        ({"cap": "remove"}, "cap: unknown cap 'remove'; expected none, reallocate"),
        ({"participants": None}, "participants: is missing"),
        ({"pricng": "pay-as-offered"}, "unknown field 'pricng'; did you mean pricing?"),
    ],
)
def test_bad_terms_are_refused_with_place_and_cause(change, problem):
    assert problems(CASE | change) == [problem]


def test_too_many_participants_are_refused_before_they_are_read():
    with pytest.raises(TooLarge, match="10,000 participants"):
        read_market({**CASE, "participants": [{}] * 10_001})
