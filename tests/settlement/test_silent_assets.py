"""A silent asset delivered nothing, and does not cancel what the rest of its unit delivered."""

import json
from datetime import date, timedelta

import pytest
from django.utils import timezone

from flexledger.baselines.models import Override
from flexledger.core.calendar import Span, london_at, to_minute
from flexledger.dispatch.queries.silence import silent_meters
from flexledger.eventlog import log
from flexledger.metering.fleets import count_readings
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.posted import read_body
from flexledger.registry.models import Unit
from flexledger.reports.audit.month import audit_month
from flexledger.reports.live import delivery_of
from flexledger.settlement.events.oversight import ReadingsEstimated
from flexledger.settlement.models import Estimate
from tests import evidence, market
from tests.billing import rebuilt_alike
from tests.live import APRIL, DAY, iso, moment
from tests.metering.homes import unit_kw
from tests.settlement.fleet import CHARGER

pytestmark = pytest.mark.once

HOUR = {"start": f"{DAY} 17:00", "end": f"{DAY} 18:00"}


@pytest.fixture
def fleet(no_chargers_scenario, db, time_machine):
    return no_chargers_scenario.restore(time_machine)


@pytest.fixture(scope="session")
def unmetered_scenario(scenario, ten_chargers_scenario):
    """April has closed with no reading from any of the ten."""

    def build(fleet):
        fleet.close()
        return fleet

    return scenario(build, after=ten_chargers_scenario)


@pytest.fixture
def unmetered(unmetered_scenario, db, time_machine):
    return unmetered_scenario.restore(time_machine)


def assert_sound():
    assert audit_month(APRIL).differences == []
    assert rebuilt_alike()


def test_a_fleet_with_one_meter_in_a_hundred_silent_is_paid_and_can_reproduce_it(fleet, tmp_path):
    fleet.with_chargers(100, mw="0.4").called().report(range(99))
    result = fleet.close()
    # 99 chargers drop 4 kW each: 99% of 0.4 MW, which is inside the grace, so an hour at £100/MWh pays £40.
    # At its full 7 kW the silent one would leave 98.25%, which pays the same.
    assert result["total"] == "40.00"
    assert (result["silent_share"], result["needs_review"]) == ("0.01", False)
    line = result["lines"][-1]
    assert (line["delivery"], line["metered_mw"], line["missing_minutes"]) == ("0.99", "-0.004", 0)
    assert {row["silent_share"] for row in fleet.north.client.get(line["url"]).json()["working"]} == {"0.01"}
    assert "1% silent at worst" in fleet.staff.read(fleet.latest())

    manifest = evidence.unpacked(fleet.north.call("get", "statements/2026-04/evidence.zip"), tmp_path)
    evidence.assert_reproduces(manifest, tmp_path)
    [unit] = json.loads((tmp_path / manifest["awards"][0]["file"]).read_text())["units"]
    assert unit["metered"] == [{"start": "2026-04-07T16:00:00Z", "minutes": 30, "mw": ["0", "0"]}]
    [silent] = unit["silent"]
    assert [silent[name] for name in ("assets", "capacity_mw", "baseline_mw")] == [1, "0.007", "-0.004"]
    assert evidence.offline("settle", tmp_path / manifest["awards"][0]["file"])["lines"][-1]["silent_share"] == "0.01"
    assert_sound()


def test_a_silent_asset_sits_at_its_own_baseline_or_else_at_its_share_by_capacity(fleet):
    fleet.with_chargers(3, mw="0.013", pump=CHARGER | {"technology": "heat-pump"}).called().report(range(3))
    # The pump's own baseline is 1 kW, although it has a quarter of the capacity.
    assert fleet.close()["lines"][-1]["metered_mw"] == "-0.001"
    fleet.staff.do(Override, "set_value", unit=fleet.ref, **HOUR, watts="-0.016", reason="Agreed")
    fleet.tick("2026-05-01 08:00")
    assert fleet.settled()["lines"][-1]["metered_mw"] == "-0.004"
    assert_sound()


def test_a_month_that_its_silent_assets_could_have_cut_by_over_a_fifth_waits_for_staff(fleet):
    fleet.with_chargers(20, mw="0.08").called().report(range(18))
    result = fleet.close()
    # With two silent it delivers 90%, which is paid in full. At 7 kW each it is 82.5%, paid 75%: a quarter less.
    assert (result["total"], result["needs_review"]) == ("8.00", True)
    fleet.tick("2026-05-15 06:00")
    assert (fleet.invoices(), fleet.blockers()) == ([], ["gaps-unreviewed"])
    assert "Up to 10% of a unit silent" in fleet.staff.read(fleet.bill())
    fleet.staff.do(fleet.latest(), "accept_gaps", reason="A known outage of their network")
    fleet.tick()
    assert fleet.invoices()[0][1] == "8.00"


def test_the_review_starts_where_the_operator_says(fleet):
    fleet.with_chargers(20, mw="0.08").called().report(range(18))
    fleet.set_parameters(silent_review_percent=25)
    assert fleet.close()["needs_review"] is False
    assert_sound()


def test_gaps_the_report_and_the_control_room_count_only_the_silent_part(ten_chargers):
    fleet = ten_chargers
    fleet.report(range(9), starts=["17:00"])
    fleet.report(range(2), starts=["17:30"])
    found = delivery_of([fleet.event], now=timezone.now())[fleet.event.id]
    assert found.delivered_w == 36_000  # Nine chargers drop 4 kW each.
    assert (found.silent_assets, found.units_late) == (1, 0)

    fleet.report(range(9), starts=["17:30"])
    [gap] = fleet.north.get("gaps/")["results"]
    assert [gap[name] for name in ("minutes", "at_stake", "silent_share", "silent_assets")] == [
        60,
        "0.40",
        "0.1",
        ["c009"],
    ]
    fleet.tick("18:05")
    report = fleet.north.get(f"events/{fleet.event.id}/report/")
    assert (report["earned"], report["delivery"], report["missing_minutes"]) == ("4.00", "0.9", 0)
    assert {value for run in report["metered"] for value in run["mw"]} == {"-0.004"}
    assert any("Up to 1 asset of a unit sent no reading" in text for text in report["explanation"])

    fleet.report([9], kw="-7")
    fleet.tick("18:10")
    # 82.5% is paid 75%.
    assert (fleet.north.get("gaps/")["count"], fleet.north.get(f"events/{fleet.event.id}/report/")["earned"]) == (
        0,
        "3.00",
    )


def test_a_members_late_reading_waits_for_staff_although_it_completes_no_sum(ten_chargers):
    fleet = ten_chargers
    fleet.report(range(5))
    assert fleet.close()["total"] == "0.40"  # 50% is paid 10%.
    fleet.at("2026-05-12 09:00")
    fleet.report(range(5, 9))
    fleet.tick()
    assert (fleet.settled()["total"], fleet.waiting()) == ("0.40", [("late", "3.60")])
    fleet.decide()
    assert fleet.settled()["total"] == "4.00"
    assert_sound()


def test_a_members_correction_waits_for_staff_even_once_the_last_member_completes_the_sum(ten_chargers):
    fleet = ten_chargers
    fleet.report(range(4))
    fleet.report(range(4, 9), kw="-4")
    assert fleet.close()["total"] == "0.00"
    fleet.report(range(4, 9))
    fleet.report([9])
    fleet.tick("2026-05-01 09:00")
    # The five that really reported nothing drawn deliver 50%, which is paid 10%.
    assert (fleet.settled()["total"], fleet.waiting()) == ("0.40", [("correction", "3.60")])
    assert audit_month(APRIL).differences == []
    fleet.decide()
    assert fleet.settled()["total"] == "4.00"


@pytest.mark.parametrize(("silent", "baseline"), [(1, ["-0.06"]), (2, [])])
@pytest.mark.alike
def test_history_with_up_to_a_twentieth_silent_is_scaled_up_and_any_more_is_a_gap(fleet, silent, baseline):
    fleet.with_chargers(20, mw="0.06", method="same-weekday")
    tuesdays = [date(2026, 4, 7) - timedelta(weeks=back) for back in range(1, 6)]
    starts = [london_at(day, 30 * half).isoformat() for day in tuesdays for half in range(48)]
    rows = [
        {"mpan": fleet.mpan(n), "start": at, "kw": "-3", "minutes": 30} for n in range(20 - silent) for at in starts
    ]
    fleet.north.ok("post", "readings/", rows)
    fleet.tick()
    assert fleet.mw() == fleet.reproduced() == baseline
    if baseline:
        fleet.called().report(range(20))
        assert fleet.close()["total"] == "6.00"
        assert_sound()


def estimate(fleet, kw="0"):
    return fleet.staff.do(fleet.latest(), "estimate", unit=fleet.unit_id, **HOUR, watts=kw, reason="Site log")


def test_an_estimate_is_marked_shows_its_new_amount_and_can_be_withdrawn(unmetered, tmp_path):
    fleet = unmetered
    page = fleet.staff.get(estimate(fleet).url).text
    assert "The award comes to £4.00" in page
    assert "60 min estimated" in page
    result = fleet.settled()
    assert (result["total"], result["estimated_minutes"], result["lines"][-1]["estimated_minutes"]) == ("4.00", 60, 60)
    [unit] = fleet.north.get("statements/2026-04/awards/north-a/case/")["units"]
    assert (unit["metered"], unit["estimated"][0]["mw"]) == ([], ["0"])
    evidence.assert_reproduces(
        evidence.unpacked(fleet.north.call("get", "statements/2026-04/evidence.zip"), tmp_path), tmp_path
    )
    assert "withdraw that first" in fleet.staff.refused(
        fleet.latest(), "estimate", unit=fleet.unit_id, **HOUR, watts="0", reason="Again"
    )

    fleet.staff.do(fleet.latest(), "withdraw_estimate", estimate=Estimate.objects.get().id, reason="Wrong site")
    assert (fleet.settled()["total"], fleet.settled()["estimated_minutes"]) == ("0.00", 0)
    assert "withdrew" in " ".join(fleet.north.get("statements/2026-04/changes/")["changes"][0]["why"])
    assert_sound()


@pytest.mark.parametrize("sent", ["2026-05-02 09:00", "2026-05-12 09:00"], ids=["in time", "late"])
@pytest.mark.parametrize(("reporting", "total"), [(10, "0.00"), (5, "0.40")])
def test_an_estimate_gives_way_to_any_real_reading(unmetered, sent, reporting, total):
    fleet = unmetered
    estimate(fleet)
    fleet.at(sent)
    fleet.report(range(reporting), kw="-4")
    fleet.tick()
    # The silent five keep their half of the estimate, so 50% is delivered, which is paid 10%.
    assert (fleet.settled()["total"], fleet.waiting()) == (total, [])
    assert_sound()


def test_an_estimate_gives_way_to_a_late_reading_of_the_whole_unit_but_not_to_its_correction(unmetered):
    fleet = unmetered
    estimate(fleet)
    fleet.at("2026-05-12 09:00")
    for kw in ("-40", "0"):
        rows = [{"unit": fleet.ref, "start": iso(at), "kw": kw, "minutes": 30} for at in ("17:00", "17:30")]
        fleet.north.ok("post", "readings/", rows)
        fleet.tick()
    assert (fleet.settled()["total"], [difference for _, difference in fleet.waiting()]) == ("0.00", ["4.00"])
    assert_sound()


def test_an_estimate_that_would_let_in_late_readings_which_staff_rejected_is_questioned(unmetered):
    fleet = unmetered
    fleet.at("2026-05-12 09:00")
    fleet.report(range(9))
    fleet.tick()
    fleet.decide("reject")
    asked = {"unit": fleet.unit_id, "reason": "Site log", "watts": "-30", **HOUR}
    assert "they will count in its place" in fleet.staff.doubts(fleet.latest(), "estimate", **asked)
    assert fleet.settled()["total"] == "0.00"


def test_an_estimate_is_not_shown_in_force_once_real_readings_have_taken_its_place(unmetered):
    fleet = unmetered
    estimate(fleet)
    assert "Site log In force" in fleet.staff.read(fleet.latest())
    fleet.report(range(10), kw="-4")
    fleet.tick()
    assert "Site log Not in this result" in fleet.staff.read(fleet.latest())


def test_an_estimate_that_is_entered_again_after_its_revision_was_rejected_is_put_to_staff_again(ten_chargers):
    fleet = ten_chargers
    fleet.report(range(10), starts=["17:00"])
    fleet.close()
    fleet.tick("2026-05-15 06:00")
    estimate(fleet)
    fleet.decide("reject")
    fleet.tick("2026-05-17 06:00")
    assert fleet.waiting() == []
    assert "Site log Not in this result" in fleet.staff.read(fleet.latest())
    fleet.staff.do(fleet.latest(), "withdraw_estimate", estimate=Estimate.objects.get().id, reason="Unproven")
    estimate(fleet)
    fleet.decide()
    assert fleet.adjustments() == ["2.00"]  # 40 kW for the missing half hour at £100/MWh.


def report_unit(fleet, kw):
    rows = [{"unit": fleet.ref, "start": iso(at), "kw": kw, "minutes": 30} for at in ("17:00", "17:30")]
    fleet.north.ok("post", "readings/", rows)


@pytest.mark.parametrize("sent", ["18:30", "2026-05-02 09:00"])
@pytest.mark.alike
def test_a_units_reading_that_contradicts_its_members_is_a_correction_although_one_was_silent(
    ten_chargers, sent, tmp_path
):
    fleet = ten_chargers
    fleet.report(range(9), kw="-4")
    fleet.tick(sent)
    # Nine drew 36 kW, and a tenth of 7 kW cannot bring that to nothing.
    report_unit(fleet, "0")
    fleet.tick("2026-05-02 10:00")
    assert (fleet.settled()["total"], fleet.waiting()) == ("0.00", [("correction", "4.00")])
    archive = fleet.north.call("get", "statements/2026-04/evidence.zip")
    evidence.assert_reproduces(evidence.unpacked(archive, tmp_path), tmp_path)
    assert audit_month(APRIL).differences == []
    fleet.decide()
    assert fleet.settled()["total"] == "4.00"
    assert_sound()


def test_a_units_reading_that_only_fills_in_for_its_silent_members_or_came_first_counts_by_itself(ten_chargers):
    fleet = ten_chargers
    fleet.report(range(5))
    report_unit(fleet, "0")
    fleet.report(range(5, 9), kw="-4")
    assert (fleet.close()["total"], fleet.waiting()) == ("4.00", [])


def test_an_impossible_estimate_is_refused_and_an_unlikely_one_is_questioned(unmetered):
    fleet = unmetered
    asked = {"unit": fleet.unit_id, "reason": "Site log", **HOUR}
    assert "impossible for a unit of 70 kW" in fleet.staff.refused(fleet.latest(), "estimate", **asked, watts="250000")
    assert "far beyond a unit of 70 kW" in fleet.staff.doubts(fleet.latest(), "estimate", **asked, watts="-400")
    assert "is the sign flipped" in fleet.staff.doubts(fleet.latest(), "estimate", **asked, watts="20")
    other_day = asked | {"start": "2026-04-06 17:00", "end": "2026-04-06 18:00"}
    assert "no event in that period" in fleet.staff.refused(fleet.latest(), "estimate", **other_day, watts="0")
    assert not Estimate.objects.exists()
    fleet.staff.insist(fleet.latest(), "estimate", **asked, watts="20")
    assert fleet.settled()["total"] == "4.00"


def test_an_estimate_that_was_stored_as_readings_gives_way_to_the_meter_file_that_it_overruled(fleet):
    fleet.with_chargers(2, mw="0.008").called()
    now, starts = timezone.now(), [iso("17:00"), iso("17:30")]
    body = json.dumps([{"unit": fleet.ref, "start": at, "kw": "0", "minutes": 30} for at in starts])
    store_readings(submissions=[read_body(body.encode(), now=now)], by=market.BY, now=now)
    facts = {"starts_at": moment("17:00"), "ends_at": moment("18:00"), "watts": 0, "readings": 2, "reason": "Log"}
    with log.locked(log.MARKET):
        entered = ReadingsEstimated(provider_id=fleet.north.record.id, unit_id=fleet.unit_id, **facts)
        log.append([entered], by=market.BY, at=now)
    fleet.at("19:00")
    fleet.report(range(2), kw="-4", starts=["17:00"])
    result = fleet.close()
    # The real half hour delivered nothing. The other keeps its estimate: 8 kW for half an hour at £100/MWh.
    assert (result["total"], result["estimated_minutes"]) == ("0.40", 30)
    assert unit_kw(fleet.ref, start=to_minute(moment("17:00"))) == [-8, None]
    assert_sound()


def test_a_fleet_with_a_silent_member_is_ready_and_is_not_reported_as_a_silent_meter(fleet):
    fleet.with_chargers(20, mw="0.08")
    unit, halves = Unit.objects.get(), [f"{hour}:{minute}" for hour in range(10, 15) for minute in ("00", "30")]
    assert [meter.unit_id for meter in silent_meters(now=timezone.now())] == [unit.id]
    fleet.report(range(1, 20), starts=halves)
    assert silent_meters(now=timezone.now()) == []
    assert count_readings([unit], Span(APRIL.start, to_minute(timezone.now())), enough=12) == {unit.id: 10}
