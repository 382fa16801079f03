from datetime import timedelta

import pytest

from flexledger.registry.models import ParameterChange, UnitChange
from tests.gateway import asset, london, opportunity, rules

pytestmark = pytest.mark.once

MINUTE = timedelta(minutes=1)
FACTORY = {"technology": "site-demand"}
YEAR = {"start_date": "2026-04-01", "end_date": "2027-03-31"}


def make(api, *assets, name="u", zone="DYN"):
    return api.call("post", "units/", {"name": name, "zone": zone, "minutes": 1, "assets": list(assets)})


@pytest.mark.parametrize(
    ("table", "second", "allowed"),
    [("elexon", FACTORY, True), ("elexon", {}, False), ("nged", FACTORY, False), ("nged", {}, False)],
)
def test_commercial_demand_is_grouped_only_as_the_operators_table_allows(gateway, table, second, allowed):
    gateway.staff.do(ParameterChange, "set_parameters", baseline_table=table, reason="Ours")
    north = gateway.provider("north")
    north.ok("post", "assets/", [asset("a", 1, **FACTORY), asset("b", 2, **second)])
    answer = make(north, "a", "b")
    assert answer.status_code == 201 if allowed else rules(answer) == ["unit-grouping"]
    assert len(north.get("units/")["results"]) == allowed


def test_a_unit_takes_only_the_providers_own_valid_free_assets_in_its_zone(gateway, traders):
    north, south = traders
    south.ok("post", "assets/", asset("theirs", 1))
    north.ok("post", "assets/", [asset("held", 2, conflicts="x"), asset("away", 3, postcode="EX2 2BB")])
    assert rules(make(north, "theirs")) == ["unknown-asset"]
    assert rules(make(north, "held", "away", "unit")) == ["asset-not-valid", "one-unit-for-an-asset", "unit-zone"]
    assert rules(make(north, "away", zone="SEC", name="unit")) == ["unit-name"]


def test_an_asset_asked_for_by_two_units_goes_to_the_first_approved(gateway):
    north = gateway.provider("north")
    north.ok("post", "assets/", asset("a", 1))
    first, second = (make(north, "a", name=name).json()["ref"] for name in "xy")
    gateway.approve_change(second)
    assert "one-unit-for-an-asset" in gateway.staff.refused(UnitChange.objects.get(unit__ref=first), "approve")
    assert rules(north.call("post", f"units/{first}/change/", {"add": ["a"]})) == ["one-change-at-a-time"]
    assert north.ok("delete", f"units/{first}/change/")["state"] == "withdrawn"


def test_a_change_to_a_unit_in_no_award_takes_effect_on_approval(gateway, traders):
    north, _ = traders
    north.ok("post", "assets/", asset("b", 1))
    north.ok("post", f"units/{north.unit}/change/", {"add": ["b"], "remove": ["unit"]})
    gateway.at("2026-03-03 09:00")
    gateway.approve_change(north.unit)
    assert north.get(f"units/{north.unit}/assets/")["results"] == [
        {"asset": "unit", "start": "2026-03-01T12:00:00Z", "end": "2026-03-03T09:00:00Z"},
        {"asset": "b", "start": "2026-03-03T09:00:00Z", "end": None},
    ]


@pytest.fixture
def awarded(gateway, traders):
    north, _ = traders
    gateway.offer(opportunity(baselines=["zero"], **YEAR))
    north.bid("T", north.unit)
    gateway.confirm("T")
    north.ok("post", "assets/", asset("b", 1))
    return north


# July's last two Tuesdays are the 21st and 28th, and November's the 17th and 24th.
@pytest.mark.parametrize(
    ("asked", "approved", "effective"),
    [
        ("2026-07-21 23:59", "2026-07-28 23:59", "2026-08-03"),
        ("2026-07-22 00:01", "2026-07-22 09:00", "2026-09-07"),
        ("2026-07-21 23:59", "2026-07-29 00:01", "2026-09-07"),
        ("2026-11-17 23:59", "2026-11-24 23:59", "2026-12-07"),
        ("2026-11-18 00:01", "2026-11-18 09:00", "2027-01-04"),
        ("2026-11-17 23:59", "2026-11-25 00:01", "2027-01-04"),
    ],
)
def test_changes_to_a_unit_in_an_award_and_to_its_assets_follow_the_update_cycle(
    gateway, awarded, asked, approved, effective
):
    gateway.at(asked)
    awarded.ok("post", f"units/{awarded.unit}/change/", {"add": ["b"]})
    assert awarded.ok("post", "assets/", {"ref": "unit", "capacity_kw": "1500"})["held"] == 1
    gateway.at(approved)
    gateway.approve_change(awarded.unit)
    gateway.staff.do(gateway.version(awarded, "unit"), "approve")
    for offset, capacity in ((-MINUTE, "1000"), (MINUTE, "2500")):
        gateway.at(london(effective) + offset)
        assert awarded.get(f"units/{awarded.unit}/")["capacity_kw"] == capacity


def test_an_asset_in_an_award_is_given_up_at_the_next_cycle_and_only_if_it_is_replaced(gateway, awarded):
    assert awarded.ok("post", "assets/", {"ref": "unit", "address": "New Road"})["valid"] == 1
    assert rules(awarded.call("delete", "assets/unit/")) == ["installed-capacity"]
    awarded.ok("post", f"units/{awarded.unit}/change/", {"add": ["b"]})
    gateway.approve_change(awarded.unit)
    assert awarded.ok("delete", "assets/unit/")["ends_at"] == "2026-04-05T23:00:00Z"


def test_an_asset_cannot_be_taken_out_of_an_award_to_be_sold_again_unless_staff_say_so(gateway, awarded):
    awarded.ok("post", f"units/{awarded.unit}/change/", {"remove": ["unit"]})
    change = UnitChange.objects.get(state="waiting")
    assert "0 kW of assets behind the 1000 kW sold" in gateway.staff.refused(change, "approve")
    gateway.staff.do(change, "approve", leaves_award_short="on")


def test_an_asset_in_an_award_moves_to_another_provider_only_with_the_cycle_and_staffs_say_so(
    gateway, traders, awarded
):
    south = traders[1]
    south.ok("post", "assets/", asset("won", 0, meter_points=awarded.get("assets/unit/")["meter_points"]))
    claim = gateway.version(south, "won")
    assert "update-cycle" in gateway.staff.refused(claim, "approve", moves_on="2026-04-05")
    assert "installed-capacity" in gateway.staff.refused(claim, "approve", moves_on="2026-04-06")
    gateway.staff.do(claim, "approve", moves_on="2026-04-06", leaves_award_short="on")


def test_an_asset_leaving_an_awarded_unit_joins_another_only_when_it_has_left(gateway, awarded):
    awarded.ok("post", f"units/{awarded.unit}/change/", {"add": ["b"], "remove": ["unit"]})
    gateway.approve_change(awarded.unit)
    other = make(awarded, "unit").json()["ref"]
    gateway.approve_change(other)
    assert awarded.get(f"units/{other}/assets/")["results"][0]["start"] == "2026-04-05T23:00:00Z"


def test_a_change_that_would_break_an_awards_terms_is_refused(gateway, awarded):
    awarded.ok("post", "assets/", {"ref": "unit", **FACTORY})
    assert "acceptable-baselines" in gateway.staff.refused(gateway.version(awarded, "unit"), "approve")
    awarded.ok("post", "assets/", {"ref": "b", "direction": "demand-up", "technology": "battery"})
    awarded.ok("post", f"units/{awarded.unit}/change/", {"add": ["b"]})
    assert "rule: direction" in gateway.staff.refused(UnitChange.objects.get(state="waiting"), "approve")
    assert len(awarded.get(f"units/{awarded.unit}/assets/")["results"]) == 1


@pytest.mark.parametrize("sent", ["2026-01-20 12:00", "2026-07-20 12:00"])
def test_a_unit_is_ready_while_it_has_twelve_readings_in_seven_days(gateway, sent):
    north = gateway.provider("north")
    gateway.at(sent)
    gateway.unit(north)
    oldest_leaves = london(sent) - 12 * MINUTE + timedelta(days=7)
    gateway.at(oldest_leaves - MINUTE)
    assert north.blockers() == []
    gateway.at(oldest_leaves + MINUTE)
    assert north.get("eligibility/")["blockers"][0]["cause"] == "has 11 readings in the last 7 days, and needs 12"
