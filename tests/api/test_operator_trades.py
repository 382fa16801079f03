"""A procurement system sets a round, reads it and confirms it."""

import pytest

from flexledger.background import kinds
from flexledger.trades.models import Award, Opportunity
from tests import live
from tests.gateway import opportunity, rules
from tests.trades.test_rounds import CLOSE, at_hour, awarded, bid, tender

pytestmark = pytest.mark.once

TRADES, SPRING = "operator/opportunities/", "operator/rounds/SPRING/"


@pytest.fixture
def operator(gateway, traders):
    return live.operator_of(gateway.staff)


def test_a_trade_is_set_read_and_confirmed_and_its_bids_are_sealed_until_the_close(gateway, traders, operator):
    assert operator.ok("post", TRADES, [at_hour("T", 10)]) == {"opportunities": 1, "changed": 1, "warnings": []}
    assert operator.ok("post", TRADES, [at_hour("T", 10)])["changed"] == 0
    gateway.beat()
    paths = [TRADES, f"{TRADES}T/", f"{TRADES}T/proposal/", SPRING, f"{SPRING}summary/"]
    before = [operator.call("get", path).json() for path in paths]
    bid(traders[0], "T")
    bid(traders[1], "T", "15")
    gateway.beat("2026-03-02 16:59")
    assert [operator.call("get", path).json() for path in paths] == before
    assert rules(operator.call("post", f"{TRADES}T/clear/", {"reason": "A look"})) == ["trade-not-closed"]

    gateway.beat(CLOSE)
    first = operator.get(f"{TRADES}T/proposal/")
    shown = [(each["provider"], each["ranking_price"], each["accepted_kw"]) for each in first["responses"]]
    assert (first["cost"], shown) == ("660.00", [("north", "30", {"W1@10:00": "1000"}), ("south", "35", {})])
    again = {"leave_out": [first["responses"][0]["response_id"]], "reason": "Network works"}
    assert rules(operator.call("post", f"{TRADES}T/clear/", again | {"leave_out": [999]})) == ["selection"]
    second = operator.ok("post", f"{TRADES}T/clear/", again)
    assert rules(operator.call("post", f"{TRADES}T/confirm/", {"proposal": first["id"]})) == ["proposal-replaced"]
    assert operator.ok("post", f"{TRADES}T/confirm/", second) == {"awards": 1}
    assert traders[1].get("awards/T-1/")["availability_price"] == "15"


def test_a_trade_that_is_cancelled_while_open_never_shows_its_bids(gateway, traders, operator):
    tender(gateway, traders)
    assert operator.ok("post", f"{TRADES}PLAIN/cancel/", {"reason": "Reinforced"})["stage"] == "cancelled"
    gateway.beat(CLOSE)
    assert operator.call("get", f"{TRADES}PLAIN/proposal/").status_code == 404
    assert [each["ref"] for each in operator.get(f"{SPRING}summary/")["trades"]] == ["ALONE", "DEAR", "SHORT"]


def test_a_bad_list_stores_nothing_and_a_used_ref_is_not_given_away_unasked(gateway, operator):
    assert operator.call("post", TRADES, [opportunity(), opportunity("U", zone="NOWHERE")]).status_code == 400
    assert not Opportunity.objects.exists()
    dates = {"opens_at": "2026-03-02 16:00"}
    operator.ok("post", TRADES, [opportunity(**dates)])
    other = [opportunity(zone="SEC", product="secure", **dates)]
    assert "give replace=true" in operator.call("post", TRADES, other).text
    [warning] = operator.ok("post", f"{TRADES}?replace=true", other)["warnings"]
    assert "This replaces its zone, product" in str(warning)


def test_a_round_is_confirmed_together_and_as_a_job_when_it_is_large(gateway, traders, operator, monkeypatch):
    tender(gateway, traders)
    gateway.beat(CLOSE)
    assert operator.get(SPRING)["stages"] == {"closed": 4, "unanswered": 1}
    asked = {"latest_proposal": operator.get(f"{SPRING}summary/")["latest_proposal"], "despite": ["dear"]}
    assert operator.call("post", f"{SPRING}confirm/", asked | {"despite": ["out-of-date"]}).status_code == 400
    monkeypatch.setitem(vars(kinds.ROUND), "most", 3)
    assert operator.call("post", f"{SPRING}confirm/", asked).status_code == 413
    job = operator.client.post(
        f"/api/v1/{SPRING}confirm/", asked, content_type="application/json", headers={"Prefer": "respond-async"}
    ).json()
    assert not Award.objects.exists()
    gateway.beat()
    assert operator.get(f"operator/jobs/{job['id']}/")["result"] == {
        "confirmed": ["DEAR", "PLAIN"],
        "awards": 2,
        "cost": "2068.00",  # 22 hours of 1 MW, at £64 and at £30.
        "left": {"ALONE": "Only one provider took part.", "SHORT": "It is up to 1 MW short, in 1 period."},
    }
    operator.ok("put", SPRING, {"is_automatic": True, "despite": ["short"]})
    gateway.beat()
    assert awarded() == {"DEAR", "PLAIN", "SHORT"}
