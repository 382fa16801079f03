import pytest

from flexledger.core.errors import InvalidInput
from flexledger.dispatch.operations import sandbox
from flexledger.registry.models import Zone
from tests import market
from tests.gateway import rules
from tests.live import award, clock_of, iso


def test_a_provider_with_no_contract_tests_its_whole_loop_in_the_sandbox(gateway, endpoint):
    api = gateway.account("new")
    before = api.blockers()
    assert api.call("get", "sandbox/").status_code == 404
    by_minute, _ = api.ok("put", "sandbox/")["units"]
    api.ok("put", "channel/", {"method": "webhook", "url": endpoint.url})
    test = api.ok("post", "sandbox/dispatches/", {"capacity_kw": "50", "direction": -1})
    gateway.beat("2026-01-05 10:02")
    api.ok("post", "readings/", {"unit": by_minute["ref"], "start": "2026-01-05T10:01:00Z", "kw": "-50"})
    api.ok("post", f"sandbox/dispatches/{test['id']}/stop/")
    gateway.beat()
    shown = [(s["type"], s["purpose"], s["zone_id"], s["units"], s["direction"]) for s in endpoint.signals]
    assert shown == [(kind, "test", "SANDBOX", [by_minute["ref"]], -1) for kind in ("start", "stop")]
    assert api.get("sandbox/")["units"][0]["latest_readings"] == [{"start": "2026-01-05T10:01:00Z", "kw": "-50"}]
    assert (api.blockers(), api.get("events/?all=true")["results"]) == (before, [])


def test_a_test_on_a_real_unit_earns_nothing_blocks_nothing_and_alerts_nobody(live):
    live.load(award("north-a"))
    live.north.ok("post", "sandbox/dispatches/", {"units": ["north-a"], "start": iso("17:00"), "minutes": 60})
    live.beat("15:30")
    assert (live.operator.get("operator/alerts/")["results"], live.propose()["shortfall"]) == ([], [])
    assert rules(live.south.call("post", "sandbox/dispatches/", {"units": ["north-a"]})) == ["unknown-unit"]
    assert live.south.call("post", "sandbox/dispatches/1/stop/").status_code == 404
    live.meter("north-a", "17:00", "18:00")
    assert live.paid("north-a") == ("80.00", "0.00")


def test_nothing_can_be_awarded_or_dispatched_in_the_sandbox(live):
    unit = live.load(award("north-a")).north.ok("put", "sandbox/")["units"][0]["ref"]
    with pytest.raises(InvalidInput, match="sandbox cannot have an award"):
        market.load({"awards": [market.award("sly", unit)]})
    assert "cannot be changed" in live.staff.refused(Zone.objects.get(ref="SANDBOX"), "amend", type="dynamic")
    assert live.ask(zone="SANDBOX").status_code == 400


def test_tests_past_the_hourly_limit_are_refused_with_the_time_to_wait(live, monkeypatch):
    monkeypatch.setattr(sandbox, "TESTS_AN_HOUR", 2)
    live.load(award("north-a"))
    answers = []
    for clock in ("15:00", "15:10", "15:50", "16:00"):
        live.at(clock)
        answers.append(live.north.call("post", "sandbox/dispatches/"))
    assert ([answer.status_code for answer in answers], answers[2]["Retry-After"]) == ([201, 201, 429, 201], "601")


def test_a_provider_lists_the_gaps_that_will_cost_it_until_their_cut_off(live):
    live.load(award("north-a", units=["north-1", "north-2"])).dispatch()
    live.meter("north-1", "17:00", "17:40")
    live.meter("north-2", "17:00", "17:12")
    live.meter("north-2", "17:18", "17:40")

    def gaps(query=""):
        found = live.north.get(f"gaps/{query}")["results"]
        return [(g["unit"], clock_of(g["start"]), clock_of(g["end"]), g["at_stake"], g["cut_off_at"]) for g in found]

    # The fifth working day of May is Friday the 8th, since Monday the 4th is a bank holiday.
    assert gaps() == [("north-2", "17:12", "17:18", "10.00", "2026-05-08T23:00:00Z")]
    live.at("2026-05-08 23:59")
    assert [gap[:3] for gap in gaps()] == [
        ("north-1", "17:40", "18:00"),
        ("north-2", "17:12", "17:18"),
        ("north-2", "17:40", "18:00"),
    ]
    live.at("2026-05-09 00:00")
    assert (gaps(), len(gaps("?month=2026-04")), live.south.get("gaps/?month=2026-04")["count"]) == ([], 3, 0)
