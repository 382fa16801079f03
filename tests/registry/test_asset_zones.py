"""Zones that staff give by hand, and how ended assets and awards read."""

import pytest
from django.utils import timezone

from flexledger.eventlog.operations import rebuild
from flexledger.registry.models import AssetVersion, Postcode, Zone
from flexledger.trades.models import Award, AwardWeek
from flexledger.trades.operations.awards import cut_short
from tests import market
from tests.commands import run
from tests.gateway import POSTCODES, asset, london, opportunity, upload
from tests.trades.test_weeks import WEEK, win

TO_SEC = {"hv_zone": "SEC", "reason": "It is fed from the other primary"}


@pytest.mark.parametrize(
    ("facts", "decision", "doubt"),
    [
        ({"conflicts": "x"}, {"hv_zone": "SEC"}, "EX1 1AA, is in DYN, not in SEC"),
        ({"postcode": "EX9 9ZZ"}, {"hv_zone": "SEC"}, "EX9 9ZZ, is in no HV zone, not in SEC"),
        ({"postcode": "EX3 3CC"}, {"hv_zone": "SEC", "lv_zone": "LV1"}, "is in no LV zone, not in LV1"),
        ({"conflicts": "x"}, {"moves_on": "2062-04-06"}, "until 6 Apr 2062"),
    ],
)
def test_approving_an_asset_into_an_unlikely_zone_or_year_asks_first(gateway, facts, decision, doubt):
    north = gateway.provider("north")
    north.ok("post", "assets/", asset("a", 1, **facts))
    held = gateway.version(north, "a")
    answer = gateway.staff.attempt(held, "approve", **decision)
    assert north.get("assets/a/")["state"] in ("held", "outside")
    assert doubt in str(answer.context["unlikely"])
    gateway.staff.insist(held, "approve", **decision)
    assert (north.get("assets/a/")["state"], north.get("assets/a/")["hv_zone"]) == (
        "valid",
        decision.get("hv_zone", "DYN"),
    )


def test_staff_correct_an_assets_zone_and_it_leaves_a_unit_that_is_in_no_award_at_once(gateway, traders):
    north, staff = traders[0], gateway.staff
    version, trade = gateway.version(north, "unit"), gateway.offer(opportunity())
    north.bid("T", north.unit)
    gateway.beat(trade.closes_at)
    for wrong, cause in (("LV1", "is an LV zone"), ("", "at least one"), ("DYN", "already"), ("X", "unknown zone")):
        assert cause in staff.refused(version, "correct_zones", **TO_SEC | {"hv_zone": wrong})
    assert f"would leave unit {north.unit} at once" in staff.doubts(version, "correct_zones", **TO_SEC)
    assert north.get("assets/unit/")["hv_zone"] == "DYN"
    staff.insist(version, "correct_zones", **TO_SEC)
    assert (north.get("assets/unit/")["hv_zone"], north.get(f"units/{north.unit}/")["assets"]) == ("SEC", 0)
    assert "proposal-outdated" in staff.refused(trade, "confirm")
    assert "Put asset unit in zone SEC. It is fed from the other primary" in staff.read(version)
    north.ok("post", "assets/", {"ref": "unit", "capacity_kw": "900"})
    moved = north.ok("post", "units/", {"name": "new", "zone": "SEC", "minutes": 1, "assets": ["unit"]})["ref"]
    gateway.approve_change(moved)
    assert north.get(f"units/{moved}/")["capacity_kw"] == "900"
    rows = market.read_model_rows()
    rebuild()
    assert market.read_model_rows() == rows


def test_an_asset_that_stays_in_its_units_zone_stays_in_the_unit(gateway, traders):
    north = traders[0]
    gateway.staff.insist(gateway.version(north, "unit"), "correct_zones", lv_zone="LV1", reason="Surveyed")
    assert (north.get("assets/unit/")["lv_zone"], north.get(f"units/{north.unit}/")["assets"]) == ("LV1", 1)


@pytest.mark.parametrize("zone", ["DYN", "LV1"])
def test_an_asset_found_outside_its_awards_zone_leaves_with_the_cycle_and_is_not_sold_again_before(
    gateway, traders, zone
):
    north, staff = traders[0], gateway.staff
    unit = gateway.unit(north, "street", zone=zone, postcode="EX1 1AB")
    win(gateway, north, unit)
    version, anyway = gateway.version(north, "street"), TO_SEC | {"leaves_award_short": "on"}
    assert "0 kW of assets behind the 1000 kW sold" in staff.refused(version, "correct_zones", **TO_SEC)
    assert "at 6 Apr 2026 00:00 BST. Unless you end T-1" in staff.doubts(version, "correct_zones", **anyway)
    staff.insist(version, "correct_zones", **anyway)
    moved = north.ok("post", "units/", {"name": "new", "zone": "SEC", "minutes": 1, "assets": ["street"]})["ref"]
    gateway.approve_change(moved)
    for when, members in (("2026-04-05 23:59", [1, 0]), ("2026-04-06 00:00", [0, 1])):
        gateway.at(when)
        assert [north.get(f"units/{ref}/")["assets"] for ref in (unit, moved)] == members


def test_a_zones_voltage_must_suit_its_level_and_staff_are_asked_before_it_bars_assets(gateway, tmp_path):
    staff, dynamic = gateway.staff, Zone.objects.get(ref="DYN")
    gateway.provider("north").ok("post", "assets/", asset("a", 1, voltage_kv="33"))
    assert "1 kV or less, not 400 kV" in staff.refused(Zone.objects.get(ref="LV1"), "amend", voltage_v="400")
    assert "0.4 kV is unusual" in staff.doubts(Zone, "define", ref="N", name="N", type="secure", voltage_v="0.4")
    assert "1 asset in zone DYN could not trade at 11 kV" in staff.doubts(dynamic, "amend", voltage_v="11")
    assert "would become an LV zone" in staff.doubts(Zone, "load", file=upload("ref,type\nDYN,lv\n"))
    (path := tmp_path / "zones.csv").write_text("ref,type\nDYN,lv\n")
    run("import_zones", path)
    assert Zone.objects.get(ref="DYN").voltage_v == 400


def test_staff_are_asked_before_a_postcode_leaves_the_zone_of_its_assets(gateway, traders, tmp_path):
    moved = POSTCODES.replace("EX1 1AA,DYN,Dynamic zone", "EX1 1AA,NEW,New zone")
    answer = gateway.staff.attempt(Postcode, "load", file=upload(moved))
    assert not Zone.objects.filter(ref="NEW").exists()
    assert "2 assets, as at EX1 1AA, would stay in a zone" in str(answer.context["unlikely"])
    (path := tmp_path / "postcodes.csv").write_text(moved)
    assert "1 new or changed" in run("import_postcodes", path)


def test_an_ended_asset_reads_as_ended_on_every_page_list_and_route(gateway):
    north, staff = gateway.provider("north"), gateway.staff
    north.ok("post", "assets/", asset("a", 1))
    north.ok("delete", "assets/a/")
    assert "Valid" not in staff.read(version := AssetVersion.objects.get())
    assert "State Ended" in staff.read(version)
    assert staff.get("/admin/registry/assetversion/list.csv").getvalue().decode().count(",Ended,") == 1
    for state, number in (("valid", 0), ("ended", 1)):
        assert len(staff.get(f"/admin/registry/assetversion/?state__exact={state}").context["cl"].result_list) == number
        assert len(north.get(f"assets/?state={state}")["results"]) == number
    assert "valid-asset" in north.blockers()
    assert "it is ended" in staff.refused(version, "correct_zones", **TO_SEC)


def test_an_ended_award_and_its_later_weeks_read_as_ended(gateway, traders):
    north = win(gateway, traders[0], weekly=True)
    gateway.beat("2026-04-09 09:00")
    award, week = Award.objects.get(), AwardWeek.objects.get(monday="2026-04-13")
    cut_short(award=award, ends_at=london("2026-04-10"), reason="Unneeded", by=market.BY, now=timezone.now())
    assert [north.get(path)["state"] for path in (WEEK, "awards/T-1/weeks/2026-04-20/")] == ["ended", "ended"]
    assert "State Award ended" in gateway.staff.read(week)
    assert "State Running" in gateway.staff.read(award)
    gateway.at("2026-04-10 00:00")
    assert "State Ended" in gateway.staff.read(award)
