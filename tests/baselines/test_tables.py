"""Baselines that come from a unit's assets and the operator's table."""

import json

import pytest

from flexledger.baselines.models import Assignment, Override, Version
from flexledger.baselines.queries.evidence import cases_behind
from flexledger.eventlog import log
from flexledger.eventlog.models import Job, Record
from flexledger.registry.models import ParameterChange
from tests import market
from tests.baselines.zone import HOME, PLANNING, offline, references, span
from tests.console.test_home import words
from tests.console.test_remedies import address, send
from tests.gateway import Gateway, asset, mpan, opportunity, rules, upload
from tests.live import DAY, NEXT_DAY, iso, window

pytestmark = pytest.mark.once

CHARGER = HOME | {"technology": "ev-charger"}
AT_CONNECTION = {"metering": "point-of-connection"}


def test_a_traded_award_with_no_book_is_dispatched_and_settles_against_a_calculated_baseline(open_zone):
    zone = open_zone(baseline_table="nged")
    zone.ref = zone.unit(zone.north, technology="battery")
    zone.offer(opportunity("T", start_date=DAY, end_date=DAY, pricing="pay-as-bid"))
    assert zone.north.bid("T", zone.ref).status_code == 200
    Gateway.beat(zone, "2026-03-02 17:00")
    zone.confirm("T")
    Gateway.beat(zone, "2026-04-01 09:00")
    assert zone.mw() == ["-1"]  # Six days ahead: a 1 MW battery is taken to be charging.
    zone.at("15:00")
    zone.call()
    zone.meter(zone.ref, "17:00", "17:30", kw="0", api=zone.north)
    zone.meter(zone.ref, "17:30", "18:00", kw="-100", api=zone.north)
    # 100% and then 90%, which the taper pays as 80%: £200 × (0.5 + 0.4). The mean, 95%, keeps 2 h at £10.
    result = zone.result("T-1", api=zone.north)
    assert (result["held"], result["availability"], result["utilisation"]) == (None, "20.00", "180.00")
    assert zone.reproduced(result["market_position"]) == ["-1"]
    assert not Record.objects.filter(type="baseline.set").exists()


def test_elexon_adds_each_assets_method_and_a_homes_demand_behind_a_point_of_connection(zone):
    zone.make_unit(
        car=CHARGER, pump=HOME | AT_CONNECTION | {"technology": "heat-pump"}, roof=HOME | {"technology": "solar"}
    )
    zone.load_profiles("fixed-reference", references(ev_charger="1.5", heat_pump="2", site_demand="0.25"))
    zone.contract()
    zone.beat("2026-04-01 09:00")
    assert zone.mw() == zone.reproduced() == ["-0.00375"]
    [part] = zone.explained()["parts"]
    assert {each["ref"]: each["methods"] for each in part["assets"]} == {
        "car": ["fixed-reference"],
        "pump": ["fixed-reference"],
        "roof": ["zero"],
    }
    assert "2200" not in json.dumps(zone.evidence())


def test_a_sites_demand_counts_once_however_many_assets_it_is_registered_as(zone):
    def demand(*numbers):
        return HOME | {"technology": "site-demand", "meter_points": [mpan(number) for number in numbers]}

    both = [asset(ref, 9, **CHARGER | AT_CONNECTION) for ref in ("car", "van")]
    assert rules(zone.north.call("post", "assets/", both)) == ["point-of-connection"]
    zone.make_unit(house=demand(1), annex=demand(2), shed=demand(1, 2), neighbour=demand(3))
    zone.load_profiles("fixed-reference", references(site_demand="0.25"))
    zone.contract()
    zone.assign("fixed-reference")
    zone.beat("2026-04-01 09:00")
    assert zone.mw() == zone.reproduced() == ["-0.0005"]


def test_the_awards_direction_decides_and_it_keeps_the_table_that_it_was_made_under(zone):
    zone.make_unit(roof=HOME | {"technology": "solar", "direction": "both"})
    zone.contract(windows=[window()])
    zone.contract("north-up", direction="demand-up", windows=[window(f"{NEXT_DAY} 12:00", f"{NEXT_DAY} 13:00")])
    zone.at("2026-03-02 09:00")
    zone.staff.do(ParameterChange, "set_parameters", baseline_table="nie", reason="Policy")
    zone.beat("2026-04-02 09:00")
    assert (zone.mw(), zone.mw(f"{NEXT_DAY} 12:00", f"{NEXT_DAY} 13:00")) == (["0"], ["0.007"])


def test_an_expired_profile_is_shown_and_holds_the_award_until_a_new_one_is_loaded(open_zone):
    zone = open_zone(baseline_table="nged")
    zone.make_unit(a=CHARGER | AT_CONNECTION, b=CHARGER | AT_CONNECTION, c=CHARGER)
    zone.load_profiles("planning-profile", PLANNING.format(last="2026-03-31"))
    zone.contract()
    zone.beat("15:00")
    zone.call()
    zone.beat()
    shown, cause = zone.in_force(), "the last expired after 31 Mar 2026"
    assert (shown["baseline"], [each["code"] for each in shown["missing"]]) == ([], ["expired-profile"])
    assert cause in zone.why_missing()
    assert cause in offline(zone.north.get(f"baselines/{zone.versions()[-1]['id']}/cases/")[0])
    home = zone.staff.get("/admin/").text
    assert cause in home
    assert "Profiles that need replacing" in home
    assert zone.result("north-a")["held"]["code"] == "missing-baseline"

    zone.load_profiles("planning-profile", PLANNING.format(last="2027-03-31"))
    zone.beat()
    assert zone.mw() == ["-0.003936"]  # NGED's equation 2.
    assert (zone.why_missing(), zone.result("north-a")["held"]) == (None, None)
    assert "Missing baselines" not in zone.staff.get("/admin/").text


def test_a_missing_baselines_page_leads_to_an_override_and_then_shows_it(open_zone):
    zone = open_zone(baseline_table="nged")
    zone.make_unit(a=CHARGER | AT_CONNECTION)
    zone.contract()
    zone.beat("15:00")
    page = address(zone.staff, "/admin/", "Override what is missing")
    send(zone.staff, address(zone.staff, page, "Set an override"), watts="-0.002", reason="A survey")
    shown = words(zone.staff, page)
    assert "A survey Withdraw the override" in shown
    assert "None -0.002" in shown
    assert "What is missing" not in shown


def test_a_baseline_follows_dated_membership_and_an_earlier_version_still_reproduces(open_zone):
    zone = open_zone(baseline_table="nged")
    zone.make_unit(old={"technology": "battery"}, stays={"technology": "battery", "capacity_kw": "1500"})
    friday = ("2026-04-03 16:00", "2026-04-03 20:00")
    zone.contract(windows=[window(*friday), window("2026-04-06 16:00", "2026-04-06 20:00"), window()])
    zone.add_assets(new={"technology": "battery", "capacity_kw": "200"})
    zone.north.ok("post", f"units/{zone.ref}/change/", {"add": ["new"], "remove": ["old"]})
    zone.beat("2026-03-31 09:00")
    [before] = log.heads(log.MARKET)
    assert zone.mw() == ["-2.5"]
    zone.approve_change(zone.ref)  # It takes effect on Monday 6 April.
    zone.beat()
    assert (zone.mw(*friday), zone.mw(), zone.reproduced(before)) == (["-2.5"], ["-1.7"], ["-2.5"])
    assert zone.explained("2026-04-06")["assets_left_out"] == [
        {"ref": "old", "reason": "leaves the unit at 6 Apr 2026 00:00 BST"}
    ]
    assert (len(zone.versions("2026-04-03")), len(zone.versions())) == (1, 2)


def test_an_override_stands_over_a_book_which_stands_over_a_calculation(zone):
    zone.make_unit(engine={})
    zone.contract()
    zone.beat("2026-04-01 09:00")
    given = [{"start": iso("17:00"), "minutes": 120, "mw": ["0.2"]}]
    market.load({"units": [market.unit(zone.ref, "north", zone="DYN", baseline=given)]})
    rows = f"start,end,mw\n{DAY} 18:00,{DAY} 18:30,0.3\n{DAY} 18:30,{DAY} 19:00,0.4\n"
    zone.staff.do(Override, "load", unit=zone.ref, file=upload(rows), reason="A meter fault")
    halves = [("16:00", "17:00"), ("17:00", "18:00"), ("18:00", "19:00"), ("19:00", "20:00")]
    for _ in ("before the workers have run", "and after"):
        assert [zone.mw(*half) for half in halves] == [["0"], ["0.2"], ["0.3", "0.4"], ["0"]]
        zone.beat()
    notes = [document["note"][:34] for _, document in zone.evidence()]
    assert notes[1:3] == ["Not calculated: these values came ", "Not calculated: staff set these va"]
    assert zone.in_force()["overrides"][0]["reason"] == "A meter fault"

    [overridden] = log.heads(log.MARKET)
    zone.staff.do(Override.objects.get(), "withdraw", reason="Mended")
    zone.beat()
    assert (zone.mw(), zone.reproduced(overridden)) == (["0", "0.2"], ["0", "0.2", "0.3", "0.4"])
    assert "already been withdrawn" in zone.staff.refused(Override.objects.get(), "withdraw", reason="Again")


def test_a_unit_with_only_a_book_is_left_alone_and_its_gap_is_explained(zone, django_assert_max_num_queries):
    zone.ref = "bare"
    market.load({"units": [market.unit("bare", "north", zone="DYN", baseline=[])]})
    zone.contract(events=[{"start": iso("17:00"), "end": iso("18:00"), "dispatched_mw": "1", "price": "100"}])
    zone.beat("2026-04-08 09:00")
    with django_assert_max_num_queries(5):
        zone.bring_up_to_date()
    assert not Version.objects.exists()
    assert "no assets and no assigned method" in zone.why_missing()
    times = {"start": f"{DAY} 17:00", "end": f"{DAY} 18:00"}
    zone.staff.do(Override, "set_value", unit="bare", **times, watts="-1", reason="From the old system")
    assert zone.why_missing() is None


def test_a_change_dated_long_ago_queues_no_work_for_days_before_the_first_award(zone):
    zone.make_unit(engine={})
    zone.contract()
    zone.at("2026-04-09 09:00")
    zone.staff.insist(Assignment, "assign", unit=zone.ref, method="asset-capacity", from_date="1971-01-01", reason="x")
    assert [job.arguments["first"] for job in Job.objects.filter(kind="baselines.refresh")] == [DAY]


def test_another_provider_reaches_none_of_it(zone):
    zone.make_unit(engine={})
    zone.contract()
    zone.beat("2026-04-01 09:00")
    zone.nominate(mw="1")
    zone.north.ok("post", "baseline-reviews/", {"unit": zone.ref, "kind": "nomination", "reason": "Ours is better"})
    south, key, unit = zone.account("south"), zone.versions()[0]["id"], f"units/{zone.ref}"
    day = f"start={DAY}T00:00Z&end={NEXT_DAY}T00:00Z"
    for path in (
        f"baselines/{key}/",
        f"baselines/{key}/cases/",
        f"{unit}/baseline/?{day}",
        f"{unit}/nominations/",
        f"{unit}/nominations/next/",
    ):
        assert (zone.north.call("get", path).status_code, south.call("get", path).status_code) == (200, 404)
    for path, body in {
        f"{unit}/nominations/": {"mw": "2"},
        f"{unit}/baseline/recalculate/": {"first_date": DAY, "last_date": DAY},
        "baseline-reviews/": {"unit": zone.ref, "kind": "nomination", "reason": "x"},
    }.items():
        assert south.call("post", path, body).status_code == 404
    assert [south.get(path)["results"] for path in ("baselines/", "baseline-reviews/")] == [[], []]
    needed = {zone.unit_id: [span()]}
    assert cases_behind(provider_id=south.record.id, needed=needed, as_of=10**6) == []
