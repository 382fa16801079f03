"""Domestic assets joining, leaving and moving. Ten 7 kW homes are sold as 70 kW of Dynamic for all of April 2026."""

from dataclasses import replace
from datetime import date
from io import StringIO

import pytest
from django.core.management import call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.api.fleets import FleetChanges
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import rebuild
from flexledger.registry.events import UnitChangeRequested
from flexledger.registry.models import Asset, Membership, ParameterChange, Unit, UnitChange
from flexledger.trades import tasks
from flexledger.trades.events import AwardEnded
from flexledger.trades.operations import fleets
from tests import auctioning, market
from tests.gateway import asset, london, mpan, opportunity, rules
from tests.metering.homes import home

MIDNIGHT = "2026-04-07T23:00:00Z"
HOMES = [f"h{number}" for number in range(10)]


def make(api, name, assets, zone="DYN"):
    return api.ok("post", "units/", {"name": name, "zone": zone, "minutes": 1, "assets": assets})["ref"]


@pytest.fixture(scope="session")
def fleet_scenario(scenario, traders_scenario):
    def build(gateway):
        north = gateway.north
        north.ok("post", "assets/", [home(ref, number) for number, ref in enumerate([*HOMES, "new", "spare"], 1)])
        north.ok("post", "assets/", home("away", 20, postcode="EX2 2BB"))
        north.homes, north.idle = make(north, "Homes", HOMES), make(north, "Idle", ["spare"])
        north.away = make(north, "Away", ["away"], "SEC")
        north.send_readings(north.homes)
        gateway.offer(opportunity())
        assert north.bid("T", north.homes, capacity_kw="70").status_code < 300
        gateway.confirm("T")
        gateway.at("2026-04-07 10:00")
        return gateway

    return scenario(build, after=traders_scenario)


@pytest.fixture
def fleet(fleet_scenario, db, time_machine):
    return fleet_scenario.restore(time_machine)


def change(api, *rows, query=""):
    """Each row is an asset, an action and perhaps a unit, or else the whole record."""
    records = [r if isinstance(r, dict) else dict(zip(("asset", "action", "unit"), r, strict=False)) for r in rows]
    return api.call("post", f"fleet-changes/{query}", records)


def times(answer):
    assert answer.status_code == 200, answer.content
    return [(each["unit"], each["leaves_at"], each["joins_at"]) for each in answer.json()["outcomes"]]


def moving(ref, postcode, number, **more):
    return {"asset": ref, "action": "move", "postcode": postcode, "meter_points": [mpan(number)], **more}


def size(gateway, unit, when):
    gateway.at(when)
    return gateway.north.get(f"units/{unit}/")["assets"]


def test_changes_to_a_sold_unit_wait_for_midnight_and_to_any_other_for_nothing(fleet):
    north = fleet.north
    answer = change(north, ("h0", "leave"), ("h1", "give-up"), ("new", "join", north.homes), ("spare", "leave"))
    assert times(answer) == [
        (None, MIDNIGHT, None),
        (None, MIDNIGHT, None),
        (north.homes, None, MIDNIGHT),
        (None, "2026-04-07T09:00:00Z", None),
    ]
    assert times(change(north, ("h2", "move", north.idle))) == [(north.idle, MIDNIGHT, MIDNIGHT)]
    assert not UnitChange.objects.filter(state="waiting").exists()
    assert [size(fleet, north.homes, when) for when in ("2026-04-07 23:59", "2026-04-08 00:00")] == [10, 8]
    assert [north.get(f"assets/{ref}/")["state"] for ref in ("h0", "h1")] == ["valid", "ended"]
    before = list(Membership.objects.order_by("id").values())
    rebuild()
    assert list(Membership.objects.order_by("id").values()) == before


def test_the_same_list_again_changes_nothing(fleet):
    north = fleet.north
    rows = [("h0", "leave"), ("h1", "give-up"), ("new", "join", north.homes), moving("h3", "EX9 9ZZ", 31)]
    rows.append(moving("h2", "EX2 2BB", 30, unit=north.away))
    assert change(north, *rows).json()["changed"] == 5
    events = Record.objects.count()
    assert (change(north, *rows).json()["unchanged"], Record.objects.count()) == (5, events)


@pytest.mark.parametrize(
    ("asked", "midnight"),
    [("2026-03-28 23:59", "2026-03-29T00:00:00Z"), ("2026-03-29 00:30", "2026-03-29T23:00:00Z")],
)
def test_midnight_is_londons_on_the_night_that_the_clocks_change(fleet, asked, midnight):
    fleet.at(asked)
    assert times(change(fleet.north, ("h0", "leave"))) == [(None, midnight, None)]


def test_a_home_moves_to_another_zone_in_one_operation(fleet):
    north = fleet.north
    assert times(change(north, moving("h0", "EX2 2BB", 30, unit=north.away))) == [(north.away, MIDNIGHT, MIDNIGHT)]
    for when, sizes in (("2026-04-07 23:59", [10, 1]), ("2026-04-08 00:00", [9, 2])):
        assert [size(fleet, unit, when) for unit in (north.homes, north.away)] == sizes
    moved = north.get("assets/h0/")
    assert (moved["state"], moved["hv_zone"], moved["meter_points"]) == ("valid", "SEC", [mpan(30)])


def test_a_home_that_moves_within_its_zone_stays_in_its_unit(fleet):
    north = fleet.north
    assert times(change(north, moving("h0", "EX1 1AB", 30))) == [(north.homes, None, None)]
    assert [size(fleet, north.homes, when) for when in ("2026-04-07 23:59", "2026-04-08 00:00")] == [10, 10]


def test_a_home_that_moves_outside_every_zone_is_told_so_and_leaves_with_no_task_for_staff(fleet):
    north = fleet.north
    answer = change(north, moving("h0", "EX9 9ZZ", 30, unit=north.homes))
    assert times(answer) == [(None, MIDNIGHT, None)]
    assert "in no zone" in answer.json()["outcomes"][0]["note"]
    sent = north.ok("post", "assets/", home("far", 31, postcode="EX9 9ZZ"))
    assert (sent["held"], sent["outside"], sent["outside_refs"]) == (0, 1, ["far"])
    assert [each["ref"] for each in north.get("assets/?state=outside")["results"]] == ["h0", "far"]
    assert "Held assets" not in fleet.staff.get("/admin/").text
    assert "outside every zone" in change(north, ("far", "join", north.homes)).json()["problems"][0]["cause"]
    assert times(change(north, moving("h0", "EX1 1AB", 30, unit=north.homes))) == [(north.homes, None, MIDNIGHT)]
    assert size(fleet, north.homes, "2026-04-08 00:00") == 10


def test_a_move_to_another_providers_meter_point_leaves_the_unit_and_waits_for_staff(fleet):
    fleet.south.ok("post", "assets/", home("theirs", 30))
    assert times(change(fleet.north, moving("h0", "EX1 1AB", 30))) == [(None, MIDNIGHT, None)]
    assert fleet.north.get("assets/h0/")["state"] == "held"


def test_a_move_does_not_bring_in_a_change_that_waits_for_staff(fleet):
    north = fleet.north
    assert north.ok("post", "assets/", {"ref": "h0", "capacity_kw": "70"})["held"] == 1
    change(north, moving("h0", "EX1 1AB", 30))
    assert north.get("assets/h0/")["capacity_kw"] == "7"


def test_every_bad_row_is_named_and_nothing_is_stored(fleet, monkeypatch):
    monkeypatch.setattr(fleets, "CHANGES_AT_ONCE", 2)
    north, events = fleet.north, Record.objects.count()
    north.ok("post", "assets/", home("up", 40, direction="demand-up"))
    rows = [
        *(("h0", "leave"), ("unit", "leave"), ("away", "move", north.homes), ("h1", "join", north.idle)),
        *(("nobody", "leave"), ("new", "join", fleet.south.unit), ("up", "join", north.homes), ("h0", "leave")),
        *(("h2", "leave", north.idle), ("h3", "join"), {"asset": "h4", "action": "move", "postcode": "EX1 1AB"}),
    ]
    assert {p["place"]: p.get("rule") or p["cause"] for p in change(north, *rows).json()["problems"]} == {
        "[1]": "not-domestic",
        "[2]": "unit-zone",
        "[3]": "one-unit-for-an-asset",
        "[4]": "unknown-asset",
        "[5]": "unknown-unit",
        "[6]": "direction",
        "[7], asset": "'h0' is also at [0]",
        "[8]": "not-a-member",
        "[9], unit": "is missing",
        "[10], meter_points": "is missing",
    }
    assert Record.objects.count() == events + 1
    answer = change(north, *rows, query="?skip_bad_rows=true").json()
    assert (answer["changed"], answer["problem_count"]) == (1, 10)


def test_a_home_cannot_join_a_unit_of_nominated_assets(fleet):
    factory = fleet.unit(fleet.north, "factory", technology="site-demand")
    assert rules(change(fleet.north, ("new", "join", factory))) == ["unit-grouping"]


def test_a_sheet_is_read_as_people_head_it(fleet):
    north = fleet.north
    text = f"Asset ID;Action;Unit ref;New postcode;New MPAN\nh0;Leave;;;\nh1;MOVE;{north.away};ex22bb;{mpan(30)}\n"
    answer = north.call("post", "fleet-changes/", text, content_type="text/csv")
    assert times(answer) == [(None, MIDNIGHT, None), (north.away, MIDNIGHT, MIDNIGHT)]


@pytest.mark.parametrize("values", [{"domestic_joiners": "update-cycle"}, {"baseline_table": "nged"}])
def test_the_cycle_may_delay_a_joiner_until_the_last_award_ends_but_never_a_leaver(fleet, values):
    north = fleet.north
    fleet.staff.do(ParameterChange, "set_parameters", **values, reason="Ours")
    answer = change(north, ("new", "join", north.homes), ("h0", "leave"))
    assert times(answer) == [(north.homes, None, "2026-04-30T17:00:00Z"), (None, MIDNIGHT, None)]
    fleet.at("2026-04-08 10:00")
    assert times(change(north, ("new", "move", north.idle)))[0][2] == "2026-04-08T09:00:00Z"
    assert size(fleet, north.homes, "2026-05-01 00:00") == 9


def test_a_commercial_asset_waits_for_staff_but_not_beyond_the_last_award_and_holds_up_no_home(fleet):
    north = fleet.north
    north.ok("post", "assets/", asset("engine", 40))
    asked = north.ok("post", f"units/{north.homes}/change/", {"add": ["engine"], "remove": ["h0"]})
    assert (asked["state"], asked["remove"], asked["earliest_at"]) == ("waiting", [], "2026-04-30T17:00:00Z")
    made = north.ok("post", f"units/{north.homes}/change/", {"remove": ["h1"]})
    assert (made["state"], made["effective_at"]) == ("approved", MIDNIGHT)
    assert north.ok("delete", "assets/h2/")["ends_at"] == MIDNIGHT
    fleet.approve_change(north.homes)
    assert Membership.objects.get(asset__ref="engine").starts_at == london("2026-04-30 18:00")
    assert size(fleet, north.homes, "2026-04-08 00:00") == 7


def test_a_home_leaves_while_its_units_response_is_undecided(fleet):
    north = fleet.north
    dates = {"closes_at": "2026-04-08 17:00", "accepts_at": "2026-04-20 17:00"}
    trade = fleet.offer(opportunity("MAY", **dates, start_date="2026-05-01", end_date="2026-05-31"))
    north.send_readings(north.homes)
    assert north.bid("MAY", north.homes, capacity_kw="60").status_code < 300
    fleet.at("2026-04-09 10:00")
    north.ok("delete", "assets/h0/")
    fleet.beat()
    fleet.staff.do(trade, "confirm")
    assert [award["ref"] for award in north.get("awards/")["results"]] == ["T-1", "MAY-1"]


def test_a_changes_queries_do_not_grow_with_it_and_its_events_name_only_its_own_assets(fleet):
    north, counts = fleet.north, []
    for refs in (HOMES[:1], HOMES[1:2], HOMES[2:]):
        with CaptureQueriesContext(connection) as queries:
            change(north, *((ref, "give-up") for ref in refs))
        counts.append(len(queries))
    assert counts[1] == counts[2]
    assert [len(each.remove) for each in UnitChange.objects.order_by("-id")[:3]] == [8, 1, 1]


@pytest.mark.parametrize("new_ref", [False, True])
def test_a_leaver_cannot_be_sold_again_for_hours_in_which_it_was_sold(fleet, new_ref):
    north = fleet.north
    if new_ref:
        change(north, ("h0", "give-up"))
        north.ok("post", "assets/", home("twin", 1))
    assert times(change(north, ("twin" if new_ref else "h0", "move", north.idle)))[0][0] == north.idle
    north.send_readings(north.idle)
    dates = {"closes_at": "2026-04-08 17:00", "accepts_at": "2026-04-09 17:00", "start_date": "2026-04-13"}
    morning = [{"days": "mon-fri", "periods": [{"start": "08:00", "end": "09:00", "target_mw": "1"}]}]
    fleet.offer(opportunity("SAME", **dates), opportunity("EARLY", **dates, windows=morning))
    assert rules(north.bid("SAME", north.idle, capacity_kw="14")) == ["sold-twice"]
    assert north.bid("SAME", north.idle, capacity_kw="7").status_code < 300
    assert north.bid("EARLY", north.idle, capacity_kw="14").status_code < 300


def test_an_approved_change_comes_forward_when_the_last_award_is_cut_short(fleet):
    north = fleet.north
    north.ok("post", "assets/", asset("engine", 40))
    north.ok("post", f"units/{north.homes}/change/", {"add": ["engine"]})
    fleet.approve_change(north.homes)
    with log.locked(log.MARKET):
        ended = AwardEnded(provider_id=north.record.id, award_id=1, ends_at=london("2026-04-10 00:00"), reason="Agreed")
        log.append([ended], by=market.BY, at=timezone.now())
    tasks.advance_unit_changes.run()
    assert [size(fleet, north.homes, when) for when in ("2026-04-09 23:59", "2026-04-10 00:00")] == [10, 11]


def test_a_domestic_change_that_the_first_release_left_waiting_is_made_with_no_staff(fleet):
    north, ids = fleet.north, dict(Asset.objects.values_list("ref", "id"))
    change_id, unit_id = UnitChange.objects.next_id(), Unit.objects.get(ref=north.homes).id
    asked = UnitChangeRequested(
        provider_id=north.record.id,
        change_id=change_id,
        unit_id=unit_id,
        add=[ids["new"]],
        remove=[ids["h0"], ids["h1"]],
    )
    with log.locked(log.MARKET):
        log.append([asked], by=market.BY, at=timezone.now())
    tasks.advance_unit_changes.run()
    assert not UnitChange.objects.filter(state="waiting").exists()
    assert size(fleet, north.homes, "2026-04-08 00:00") == 9


def test_an_auction_takes_only_the_capacity_that_was_not_sold_elsewhere(fleet):
    north, day = fleet.north, date(2026, 4, 8)
    change(north, ("h0", "move", north.idle))
    north.send_readings(north.idle)
    auctioning.market()
    auctioning.need(100, "17:30", "18:30", day=day)
    auctioning.standing_bid(north, {"17:30-18:30": [(14, 100)]}, units=[north.idle])
    auctioning.gate(fleet, day)
    won = auctioning.bid_of(north, "usual", day).award.windows.order_by("starts_at")
    assert [window.capacity_w for window in won] == [7_000, 14_000]  # The trade's windows end at 18:00.


def test_staff_move_a_sold_home_to_another_provider_from_tomorrow_with_no_waiver(fleet):
    fleet.south.ok("post", "assets/", home("won", 1))
    claim = fleet.version(fleet.south, "won")
    assert "before tomorrow" in fleet.staff.refused(claim, "approve", moves_on="2026-04-07")
    fleet.staff.do(claim, "approve", moves_on="2026-04-08")
    assert Membership.objects.get(asset__ref="h0").left_position
    assert size(fleet, fleet.north.homes, "2026-04-08 00:00") == 9


def test_a_long_list_is_a_job_and_staff_can_load_one_too(fleet, monkeypatch, tmp_path):
    monkeypatch.setattr(FleetChanges, "work", replace(FleetChanges.work, most=2))
    north, text = fleet.north, "asset,action\nh0,leave\nh1,leave\nh2,leave\n"
    assert north.call("post", "fleet-changes/", text, content_type="text/csv").status_code == 413
    job = north.client.post("/api/v1/fleet-changes/", text, "text/csv", headers={"Prefer": "respond-async"})
    fleet.beat()
    assert north.client.get(job["Location"]).json()["result"]["changed"] == 3
    (path := tmp_path / "changes.csv").write_text(f"{text}h3,leave\n")
    call_command("change_fleet", "north", str(path), stdout=(printed := StringIO()), stderr=StringIO())
    assert printed.getvalue() == "1 changed, 3 unchanged\n"
