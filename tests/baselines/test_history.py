"""Baselines that come from readings, and the corrections to them."""

from flexledger.baselines.models import Assignment, Checked, Review, Version
from flexledger.baselines.operations import refreshing
from flexledger.dispatch.models import ProvingTest
from flexledger.eventlog import log
from flexledger.eventlog.models import Job
from flexledger.rules.baselines import calculation
from tests import market
from tests.baselines.zone import Zone
from tests.gateway import rules
from tests.live import DAY, NEXT_DAY, iso, window

FACTORY = {"technology": "site-demand"}


def recent(zone):
    """Ten working days at −1 MW lead up to the Tuesday, and there are earlier ones."""
    zone.make_unit(factory=FACTORY)
    zone.contract()
    zone.assign("recent-history")
    zone.at("09:00")
    zone.send_days("2026-03-16", "2026-04-06", "-1000")
    zone.beat()


def test_history_methods_each_give_their_own_value_and_reproduce_offline(zone):
    zone.make_unit(factory=FACTORY)
    zone.contract()
    zone.at("15:00")
    zone.send_days("2026-02-20", "2026-04-06", lambda day: str(-day.day))
    zone.send_days(DAY, DAY, "-40", hours=(0, 15))
    zone.call()
    zone.at("17:00")
    zone.send_days(DAY, DAY, "-40", hours=(15, 17))
    expected = {
        # Weekdays from 2 to 20 March have the mean date 11.
        "three-week-average": "-0.011",
        # Due on 24 March, so 24 to 27 February, 2 to 20 March and 23 March: (102 + 165 + 23) / 20.
        "four-week-average": "-0.0145",
        "same-weekday": "-0.0205",  # 10, 17, 24 and 31 March.
        # Easter takes 3 and 6 April, which leaves 1 and 2 April, 30 and 31 March, 23 to 27 March and 20 March.
        "recent-history": "-0.0209",
        "last-observation": "-0.04",
    }
    for method, mw in expected.items():
        zone.assign(method)
        zone.beat()
        assert zone.mw("17:00", "18:00") == zone.reproduced() == [mw], method
    zone.assign("recent-history", parameters="same_day_adjustment=yes")
    zone.beat()
    assert (zone.mw("16:00", "17:00"), zone.mw("17:00", "20:00")) == (["-0.0209"], ["-0.04"])
    assert zone.reproduced() == ["-0.0209", "-0.04"]
    left_out = {each["date"]: each["reason"] for each in zone.explained()["parts"][0]["days_left_out"]}
    assert left_out == {"2026-04-03": "bank-holiday", "2026-04-06": "bank-holiday"}

    # With no nomination the table gives nothing, and the last method's values must not stay in force.
    zone.assign("")
    zone.beat()
    assert (zone.mw(), zone.why_missing()) == ([], "no nomination covers 2026-04-07T15:00:00Z")


def test_too_little_history_is_no_zero_and_late_readings_supply_it_without_approval(zone):
    zone.make_unit(factory=FACTORY)
    zone.contract()
    zone.assign("recent-history")
    zone.beat("2026-04-05 09:00")
    assert zone.versions() == []  # Its cycle starts the day before.
    zone.at("15:00")
    zone.send_days("2026-03-31", "2026-04-06", "-1000")
    zone.call()
    zone.bring_up_to_date()
    assert zone.mw() == []
    assert "3 eligible working days, of the 5 needed" in zone.why_missing()
    zone.beat("19:00")
    zone.send_days("2026-03-26", "2026-03-27", "-2000")
    zone.beat()
    assert (zone.mw(), Review.objects.count()) == (["-1.4"], 0)


def test_an_event_takes_its_day_out_of_later_baselines(zone):
    recent(zone)
    zone.at("2026-04-08 09:00")
    zone.send_days(DAY, DAY, "-2000")
    zone.beat()
    wednesday = (f"{NEXT_DAY} 16:00", f"{NEXT_DAY} 20:00")
    assert zone.mw(*wednesday) == ["-1.1"]
    zone.contract(events=[{"start": iso("17:00"), "end": iso("18:00"), "dispatched_mw": "1", "price": "100"}])
    zone.beat()
    assert zone.mw(*wednesday) == ["-1"]
    assert {"date": DAY, "reason": "event"} in zone.explained(NEXT_DAY)["parts"][0]["days_left_out"]


def test_a_correction_in_the_providers_favour_counts_only_as_far_as_staff_approved_it(zone):
    recent(zone)
    zone.send_days("2026-04-02", "2026-04-02", "-2000")
    zone.beat("15:00")
    assert zone.mw() == ["-1.1"]  # Before the instruction it counts at once.
    zone.call()
    zone.at("19:00")
    zone.send_days("2026-04-02", "2026-04-02", "-1500")
    zone.beat()
    assert (zone.mw(), Review.objects.count()) == (["-1.05"], 0)  # So does one against the provider.

    zone.send_days("2026-04-02", "2026-04-02", "-1800")
    zone.bring_up_to_date()
    first = zone.waiting()
    zone.send_days("2026-04-02", "2026-04-02", "-3000")
    zone.beat()
    assert zone.mw() == zone.reproduced() == ["-1.05"]
    assert "overtaken" in zone.staff.refused(first, "approve", decision="Seen")
    seen = zone.waiting()
    assert "-1.05 -1.2" in zone.staff.read(seen)

    zone.send_days("2026-04-01", "2026-04-01", "-9000")  # It arrives while staff have the page open.
    zone.staff.do(seen, "approve", decision="The meter operator confirms it")
    zone.beat()
    assert zone.mw() == zone.reproduced() == ["-1.2"]
    zone.staff.do(zone.waiting(), "reject", decision="No evidence")
    assert zone.north.ok("post", f"units/{zone.ref}/baseline/recalculate/", {"first_date": DAY, "last_date": DAY}) == {
        "new_versions": 0
    }
    assert [r["state"] for r in zone.north.get("baseline-reviews/")["results"]] == ["lapsed", "approved", "rejected"]


def test_a_gap_filled_after_the_instruction_counts_but_its_own_correction_waits(zone):
    zone.make_unit(factory=FACTORY)
    zone.contract()
    zone.assign("last-observation")
    zone.at("15:00")
    zone.call()
    zone.at("19:00")
    zone.send_days(DAY, DAY, "-1000", hours=(14, 15))
    zone.send_days(DAY, DAY, "-5000", hours=(14, 15))
    zone.beat()
    assert (zone.mw(), zone.reproduced(), zone.waiting().kind) == (["-1"], ["-1"], "correction")


def test_a_battery_is_held_until_its_stated_charge_would_run_out(zone):
    zone.make_unit(store={"technology": "battery"})
    zone.contract()
    zone.assign("last-observation")
    zone.at("16:00")
    zone.send_days(DAY, DAY, "-1000", hours=(15, 16))
    assert zone.nominate(battery={"charge_mwh": "0.5", "capacity_mwh": "2"}, end=iso("20:00")).status_code == 201
    zone.call()
    zone.beat()
    assert (zone.mw("17:00", "17:30"), zone.mw("17:30", "18:00"), zone.reproduced()) == (["-1"], ["0"], ["-1", "0"])


def test_a_shape_scales_a_turn_up_across_midnight_and_a_higher_reading_waits_for_approval(zone):
    zone.make_unit(turbine={"technology": "wind"})
    night = {"start": iso("23:30"), "end": iso(f"{NEXT_DAY} 00:30"), "dispatched_mw": "-1", "price": "100"}
    zone.assign("last-observation")
    zone.at("23:00")
    zone.send_days(DAY, DAY, "800", hours=(22, 23))
    zone.nominate(shape=[{"start": iso("22:30"), "minutes": 30, "mw": ["2", "2", "3", "1"]}])
    zone.contract(events=[night], windows=[window("23:00", f"{NEXT_DAY} 01:00")])
    zone.at(f"{NEXT_DAY} 09:00")
    zone.send_days(DAY, DAY, "900", hours=(22, 23))
    zone.bring_up_to_date()
    assert [run["mw"] for run in zone.in_force("23:00", f"{NEXT_DAY} 01:00")["baseline"]] == [["1.2"], ["0.4"]]
    assert sorted(str(review.day) for review in Review.objects.filter(state="waiting")) == [DAY, NEXT_DAY]


def test_after_a_change_of_assets_history_is_that_of_the_present_ones(zone):
    zone.make_unit(a=FACTORY)
    zone.add_assets(b=FACTORY)
    zone.at("2026-04-01 00:00")
    zone.send_days("2026-03-16", "2026-03-31", "-1000", asset="a")
    zone.north.ok("post", f"units/{zone.ref}/change/", {"add": ["b"]})
    zone.approve_change(zone.ref)
    zone.contract()
    zone.assign("recent-history")
    zone.at("09:00")
    zone.send_days("2026-04-01", "2026-04-06", "-1500")
    zone.beat()
    assert "2 eligible working days" in zone.in_force()["missing"][0]["cause"]
    zone.send_days("2026-03-16", "2026-03-31", "-400", asset="b")
    zone.beat()
    assert zone.mw() == zone.reproduced() == ["-1.42"]  # Eight days of 1.4 and two of 1.5.


def test_prior_year_covers_windows_and_proving_tests_and_persists_until_staff_approve_a_recalculation(open_zone):
    zone = open_zone(baseline_table="nie")
    zone.make_unit(a=FACTORY, b=FACTORY)
    zone.send_days("2025-04-07", "2025-04-08", "-1000", asset="a")
    zone.at("2026-03-02 09:00")
    zone.contract(product="nie-dynamic")
    zone.beat("2026-04-01 09:00")
    assert "asset 'b' has no reading for 2025-04-08T15:00:00Z" in zone.in_force()["missing"][0]["cause"]
    zone.send_days("2025-04-07", "2025-04-08", "-500", asset="b")
    zone.send_days("2025-04-07", "2025-04-08", "-3000", asset="a")
    test = ("2026-04-02 10:00", "2026-04-02 10:30")
    zone.staff.do(ProvingTest, "arrange", award="north-a", start=test[0], end=test[1])
    zone.beat()
    assert zone.mw() == zone.mw(*test) == zone.reproduced() == ["-1.5"]

    asked = {"unit": zone.ref, "kind": "recalculation", "reason": "The first file was of another meter"}
    assert rules(zone.north.call("post", "baseline-reviews/", asked | {"from_date": "2026-04-01"})) == [
        "request-backdated"
    ]
    review = zone.north.ok("post", "baseline-reviews/", asked | {"from_date": NEXT_DAY})
    assert [review[name][0]["mw"] for name in ("in_force", "proposed")] == [["-1.5"], ["-3.5"]]
    zone.send_days("2025-04-07", "2025-04-08", "-9000", asset="a")
    zone.staff.do(zone.waiting(), "approve", decision="Checked")
    zone.beat()
    assert (zone.mw(), zone.mw(f"{NEXT_DAY} 16:00", f"{NEXT_DAY} 20:00")) == (["-1.5"], ["-3.5"])


def test_nothing_is_calculated_or_recorded_again_unless_an_input_has_changed(zone, monkeypatch):
    recent(zone)
    zone.at("15:00")
    zone.call()
    zone.beat()
    real, calls, count = calculation.calculate, [], Version.objects.count()
    monkeypatch.setattr(calculation, "calculate", lambda case: calls.append(case) or real(case))
    zone.bring_up_to_date()
    jobs = Job.objects.filter(kind=refreshing.REFRESH).count()
    zone.send_days(DAY, DAY, "-1000", hours=(0, 15))
    zone.beat()
    assert (calls, Job.objects.filter(kind=refreshing.REFRESH).count()) == ([], jobs)
    zone.send_days("2026-03-09", "2026-03-09", "-7")  # In reach, but not among the last ten.
    Checked.objects.all().delete()
    zone.beat()
    assert calls
    assert Version.objects.count() == count


def test_a_fault_in_one_calculation_takes_its_baseline_away_and_says_so(zone, monkeypatch):
    recent(zone)
    monkeypatch.setattr(calculation, "calculate", lambda case: 1 // 0)
    zone.send_days("2026-04-02", "2026-04-02", "-2000")
    zone.beat()
    assert (zone.mw(), zone.in_force()["missing"][0]["code"]) == ([], "calculation-failed")


def test_two_refreshes_that_race_record_one_version(committed_db, time_machine, monkeypatch):
    zone = Zone(time_machine).open()
    zone.make_unit(engine={})
    zone.contract(
        windows=[window()], events=[{"start": iso("17:00"), "end": iso("18:00"), "dispatched_mw": "1", "price": "1"}]
    )
    zone.at("19:00")
    [before] = log.heads(log.MARKET)
    market.meet_at(monkeypatch, refreshing, "_calculate")
    market.at_once(zone.bring_up_to_date, zone.bring_up_to_date)
    assert (Version.objects.count(), log.heads(log.MARKET)) == (1, [before + 1])


def test_a_methods_bad_parameter_is_refused_by_name(zone):
    zone.make_unit(engine={})
    values = {"unit": zone.ref, "method": "recent-history", "from_date": DAY, "reason": "x"}
    for parameters, cause in {
        "working_day=5": "did you mean working_days?",
        "working_days=0": "working_days: '0' is not from 1 to 100",
        "working_days=4": "least_working_days: 5 is more than working_days, 4",
        "working_days": "is not name=value",
    }.items():
        assert cause in zone.staff.refused(Assignment, "assign", **values, parameters=parameters)
    assert not Assignment.objects.exists()
