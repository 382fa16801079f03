import pytest
from django.contrib.auth.models import User

from flexledger.dispatch.events.availability import UnavailabilityFormSent
from flexledger.dispatch.models import Instruction, ProvingTest, Unavailability, UnitStop
from flexledger.eventlog import log, schema
from flexledger.eventlog.models import Record
from flexledger.registry.models import ParameterChange, Zone
from flexledger.settlement.cases import read_inputs
from tests import market
from tests.gateway import asset, opportunity, rules
from tests.live import APRIL, DAY, NEXT_DAY, Live, award, calls, clock_of, operator_of, reasons, window

pytestmark = pytest.mark.once

FORM = {"reason": "A bearing seized", "mitigation": "Spares are now held", "signed_by": "Duty manager"}
ONE_DAY = [window()]


def test_a_notice_stands_at_once_and_costs_each_half_hour_that_it_touches(live):
    live.load(award("north-a"))
    first, again = (live.notify("north-a", "16:20", "16:40").json() for _ in range(2))
    assert (first, first["state"]) == (again, "accepted")
    assert calls(live.propose("1", "16:00", "18:00")) == [("north-a", "1", "17:00", "18:00")]
    assert live.paid("north-a") == ("70.00", "0.00")


def test_a_bad_notice_names_its_rule_and_anothers_award_is_unknown(live):
    live.load(award("north-a"), award("north-nie", product="nie-dynamic"))
    assert rules(live.notify("north-a", "17:00", "17:00")) == ["notice-period"]
    assert rules(live.notify("north-a", "2026-06-01 00:00", "2026-06-02 00:00")) == ["outside-award"]
    assert rules(live.notify("north-a", "17:00", "18:00", remaining_mw="0.5")) == ["notice-remaining"]
    assert rules(live.notify("north-nie", "17:00", "18:00", remaining_mw="1")) == ["notice-remaining"]
    assert rules(live.notify("north-nie", "17:00", "18:00", form=FORM | {"assets": ["x"]})) == ["notice-assets"]
    assert live.south.call("post", "awards/north-a/unavailable/", {}).status_code == 404
    assert not Unavailability.objects.exists()


def test_a_notice_is_withdrawn_only_for_time_in_which_the_group_could_still_be_called(live):
    live.load(award("north-a"))
    live.notify("north-a", "16:00", "20:00")
    live.notify("north-a", f"{NEXT_DAY} 16:00", f"{NEXT_DAY} 20:00")
    live.at("16:45")
    running, coming = (live.north.ok("delete", f"awards/north-a/unavailable/{number}/") for number in (1, 2))
    assert (clock_of(running["end"]), running["state"], coming["state"]) == ("17:00", "accepted", "withdrawn")
    assert live.paid("north-a") == ("70.00", "0.00")


def test_deemed_unavailability_costs_the_fee_until_staff_withdraw_it(live):
    live.load(award("north-a"))
    live.staff.do(Unavailability, "deem", award="north-a", start=f"{DAY} 16:00", end=f"{DAY} 18:00", reason="Silent")
    assert rules(live.north.call("delete", "awards/north-a/unavailable/1/")) == ["notice-not-yours"]
    assert live.paid("north-a")[0] == "60.00"
    live.staff.do(Unavailability.objects.get(), "withdraw", reason="It was our link")
    assert live.paid("north-a")[0] == "80.00"


def test_an_emergency_stop_takes_out_the_whole_group_and_does_not_shorten_the_event(live, email):
    live.load(award("north-a", units=["north-1", "north-2"], windows=ONE_DAY))
    User.objects.update(email="control@operator.example")
    live.dispatch()
    for unit in ("north-1", "north-2"):
        live.meter(unit, "17:00", "17:30", kw="-500")
    assert live.north.ok("post", "units/north-2/stop/", {"reason": "Fire"}) == live.north.ok(
        "post", "units/north-2/stop/"
    )
    assert live.south.call("post", "units/north-2/stop/").status_code == 404
    assert "A unit has made an emergency stop" in live.staff.get("/admin/").text
    live.beat()
    assert any("north-2 has stopped: Fire" in sent.body for sent in email)
    live.at("19:00")
    live.north.ok("delete", "units/north-2/stop/")
    assert calls(live.propose("1", "19:30", "20:00"))
    # From 17:30 until its notice has run is two hours of the four, and half the event was delivered: £20 × 0.5.
    assert live.paid("north-a") == ("10.00", "50.00")


def test_a_stop_that_is_restored_next_month_does_not_reissue_this_months_statement(live):
    live.load(award("north-a"))
    live.staff.do(UnitStop, "stop_unit", unit="north-a", reason="By telephone")
    assert live.paid("north-a") == ("0.00", "0.00")
    live.staff.do(UnitStop.objects.get(), "restore")
    live.paid("north-a")
    assert live.north.get("statements/2026-04/")["version"] == 1


def test_under_nie_an_emergency_stop_excuses_no_part_of_the_event(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY)).dispatch()
    live.meter("north-a", "17:00", "17:30")
    live.north.ok("post", "units/north-a/stop/")
    live.meter("north-a", "17:30", "18:00", kw="-1000")
    event = live.result("north-a")["lines"][-1]
    assert (event["delivery"], event["event_factor"], event["amount"]) == ("0.5", "0", "50.00")


@pytest.fixture
def nie(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY))
    return live


@pytest.mark.parametrize(("decision", "factor", "availability"), [("accept", "1", "35.00"), ("reject", "0", "26.67")])
def test_nies_notice_holds_the_award_until_staff_decide_and_only_acceptance_lowers_the_event(
    nie, decision, factor, availability
):
    nie.dispatch()
    nie.at("17:20")
    notice = nie.notify("north-a", "17:00", "18:00", remaining_mw="0.5", form=FORM).json()
    assert (notice["state"], notice["timing"], notice["form"]["flexible_unit_id"]) == ("waiting", "in-time", "north-a")
    nie.meter("north-a", "17:00", "18:00", kw="-500")
    assert nie.result("north-a")["held"]["code"] == "notice-undecided"
    assert "A bearing seized" in nie.staff.read(Unavailability.objects.get())
    nie.staff.do(Unavailability.objects.get(), decision, reason="Read it")
    # Accepted: 3.5 MWh of availability in full. Rejected: £40, with this week's third of the factor lost.
    result = nie.result("north-a")
    assert (result["lines"][-1]["event_factor"], result["availability"]) == (factor, availability)
    assert not any(b"Duty manager" in bytes(body) for body in Record.objects.values_list("body", flat=True))


@pytest.mark.parametrize(
    ("given", "is_instructed", "timing"),
    [
        ("2026-04-06 16:00", False, "in-time"),
        ("2026-04-06 16:01", False, "short-notice"),
        ("17:30", True, "in-time"),
        ("17:31", True, "late"),
    ],
)
def test_nies_deadlines_run_from_the_window_or_once_instructed_from_the_fault(nie, given, is_instructed, timing):
    if is_instructed:
        nie.dispatch()
    nie.at(given)
    assert nie.notify("north-a", "17:00", "18:00", form=FORM).json()["timing"] == timing
    accepting = nie.staff.attempt(Unavailability.objects.get(), "accept", reason="Fine")
    assert (accepting.status_code == 302) == (timing != "late")


@pytest.mark.parametrize(("sent", "is_accepted"), [("2026-04-07 23:59", True), ("2026-04-08 00:00", False)])
def test_nies_form_is_due_within_one_working_day_which_easter_stretches(nie, sent, is_accepted):
    nie.at("2026-04-02 12:00")
    assert nie.notify("north-a", "17:00", "18:00").json()["form_due_at"] == "2026-04-07T23:00:00Z"
    assert "has not come" in nie.staff.refused(Unavailability.objects.get(), "accept", reason="Fine")
    nie.at(sent)
    nie.north.ok("put", "awards/north-a/unavailable/1/form/", FORM)
    assert (nie.staff.attempt(Unavailability.objects.get(), "accept", reason="Fine").status_code == 302) == is_accepted


def test_a_notice_that_is_sent_again_with_its_form_gains_the_form_once(nie):
    first = nie.notify("north-a", "17:00", "18:00").json()
    again = [nie.notify("north-a", "17:00", "18:00", form=FORM).json() for _ in range(2)]
    assert [(each["id"], each["form"]["signed_by"]) for each in again] == [(first["id"], FORM["signed_by"])] * 2
    assert Record.objects.filter(type=schema.type_of(UnavailabilityFormSent).name).count() == 1


def test_deeming_a_period_again_to_excuse_its_events_is_refused_and_not_passed_over(nie):
    finding = {"award": "north-a", "start": f"{DAY} 17:00", "end": f"{DAY} 18:00", "reason": "Silent"}
    for _ in range(2):
        nie.staff.do(Unavailability, "deem", **finding)
    assert "withdraw that finding" in nie.staff.refused(Unavailability, "deem", **finding, lowers_events=True)
    nie.staff.do(Unavailability.objects.get(), "withdraw", reason="Its events should be excused")
    nie.staff.do(Unavailability, "deem", **finding, lowers_events=True)
    assert not Unavailability.objects.get(state="accepted").spares_events


def test_a_partly_available_nie_unit_is_called_whole_but_counted_for_what_remains(nie):
    nie.notify("north-a", "17:00", "17:30", remaining_mw="0.4")
    proposal = nie.propose()
    assert (calls(proposal), proposal["shortfall"][0]["mw"]) == ([("north-a", "1", "17:00", "18:00")], "0.6")


@pytest.mark.parametrize(("kw", "over"), [("-1150", 0), ("-1150.001", 30)])
def test_a_rebound_past_115_percent_of_the_baseline_is_flagged_on_the_statement_and_costs_nothing(nie, kw, over):
    nie.dispatch()
    nie.meter("north-a", "17:00", "18:00")
    nie.meter("north-a", "18:00", "18:30", kw=kw)
    nie.meter("north-a", "18:30", "19:50", kw="-1000")
    nie.meter("north-a", "20:00", "20:30", kw="-2000")
    result = nie.result("north-a")
    [found] = result["recovery"]
    assert (found["minutes_over"], found["minutes_unchecked"], clock_of(found["end"])) == (over, 10, "20:00")
    assert (result["total"], nie.north.get("statements/2026-04/")["recovery_breaches"]) == ("140.00", int(over > 0))


def test_a_close_sees_that_a_stop_a_notice_or_a_restore_has_come_since_it_read_its_inputs(live):
    live.load(award("north-a"), award("north-r", product="restore", units=["north-a"]))
    for change in (
        lambda: live.dispatch(product="restore"),
        lambda: live.notify("north-a", "19:00", "20:00"),
        lambda: live.north.ok("post", "units/north-a/stop/"),
        lambda: live.north.ok("delete", "units/north-a/stop/"),
    ):
        with log.snapshot():
            inputs = read_inputs(provider_id=1, award_ids=[1], month=APRIL)
        assert not inputs.have_moved()
        change()
        assert inputs.have_moved()


def win_an_nie_award(gateway):
    """1 MW of NIE Dynamic at £10/MW/h, 16:00 to 18:00 from Monday 6 to Friday 10 April, with a baseline of 0."""
    gateway.staff.do(ParameterChange, "set_parameters", region="northern-ireland", baseline_table="nie", reason="NI")
    gateway.staff.load(Zone, "ref,products\nDYN,nie-dynamic\n")
    north = gateway.provider("north")
    gateway.at("2026-03-01 12:00")
    north.ok("post", "assets/", asset("a", 0, meter_points=["81000000001"], voltage_kv="11", connection_agreement=True))
    unit = north.ok("post", "units/", {"name": "a", "zone": "DYN", "minutes": 1, "assets": ["a"]})["ref"]
    gateway.approve_change(unit)
    north.send_readings(unit)
    gateway.offer(opportunity(product="nie-dynamic", start_date="2026-04-06", end_date="2026-04-12"))
    assert north.bid("T", unit).status_code == 200
    gateway.confirm("T")
    baseline = [{"start": "2026-03-01T00:00:00Z", "minutes": 1_440, "mw": ["0"] * 70}]
    market.load({"units": [market.unit(unit, "north", zone="DYN", minutes=1, baseline=baseline)]})
    return north, unit


class Proving(Live):
    def sit(self, day, kw, until="10:30", **more):
        self.at(f"{day} 09:00")
        self.staff.do(ProvingTest, "arrange", award="T-1", start=f"{day} 10:00", end=f"{day} 10:30", **more)
        self.north.get("signals/")
        self.meter(self.own_unit, f"{day} 10:00", f"{day} {until}", kw=kw, api=self.north)
        self.beat(f"{day} 10:31")
        return self.north.get("awards/T-1/proving/")["tests"][-1]["outcome"]

    def total(self):
        return self.result("T-1", api=self.north)["total"]


@pytest.fixture
def proving(gateway):
    north, unit = win_an_nie_award(gateway)
    live = Proving(gateway.clock)
    live.north, live.own_unit, live.operator = north, unit, operator_of(live.staff)
    return live


def test_an_nie_award_is_not_called_or_paid_until_it_passes_its_unpaid_proving_test(proving):
    assert proving.sit("2026-03-05", "799") == "failed"
    proving.at("15:00")
    assert reasons(proving.propose(zone="DYN")) == {"T-1": "unproven"}
    assert "must pass a proving test" in proving.staff.get("/admin/").text
    assert proving.sit("2026-04-09", "800") == "passed"
    assert proving.north.get("awards/T-1/proving/")["is_proven"]
    assert calls(proving.propose("1", "2026-04-09 17:00", "2026-04-09 18:00", zone="DYN"))
    assert proving.total() == "40.00"  # Thursday's and Friday's windows.


def test_a_fourth_attempt_is_at_the_operators_discretion_and_a_cancelled_one_is_no_attempt(proving):
    times = {"award": "T-1", "start": "2026-03-09 10:00", "end": "2026-03-09 10:30"}
    assert [proving.sit(f"2026-03-0{day}", "0") for day in (3, 4)] == ["failed"] * 2
    proving.staff.do(ProvingTest, "arrange", **times)
    assert "has yet to be decided" in proving.staff.refused(ProvingTest, "arrange", **times)
    proving.staff.do(Instruction.objects.last(), "stand_down")
    assert proving.sit("2026-03-05", "0") == "failed"
    assert "failed 3 attempts" in proving.staff.refused(ProvingTest, "arrange", **times)
    assert proving.sit("2026-03-06", "1000", at_discretion=True) == "passed"
    assert proving.total() == "100.00"


def test_a_test_with_gaps_waits_for_its_readings_and_then_for_staff(proving):
    assert proving.sit("2026-04-01", "1000", until="10:15") == "waiting"
    test = ProvingTest.objects.get()
    assert [gap["minutes"] for gap in proving.north.get("gaps/")["results"]] == [15]
    assert "15 of its minutes lack a reading" in proving.staff.refused(test, "judge")
    assert "may still come until 11 Apr 2026 00:00" in proving.staff.refused(test, "judge", with_gaps=True)
    assert proving.result("T-1", api=proving.north)["held"]["code"] == "proving-test-undecided"
    proving.staff.do(test, "judge", with_gaps=True)
    assert (ProvingTest.objects.get().delivery, proving.total()) == ("0.5", "0.00")


def test_a_running_award_that_fails_a_repeat_test_earns_nothing_from_then_on(nie):
    nie.at("2026-04-02 09:00")
    too_soon = {"award": "north-a", "start": "2026-04-02 09:02", "end": "2026-04-02 10:00"}
    assert "3 minutes of notice" in nie.staff.refused(ProvingTest, "arrange", **too_soon)
    nie.staff.do(ProvingTest, "arrange", award="north-a", start=f"{DAY} 16:30", end=f"{DAY} 17:00")
    nie.north.get("signals/")
    nie.meter("north-a", "16:30", "17:00", kw="-1000")
    nie.beat()
    assert nie.paid("north-a") == ("10.00", "0.00")


def test_the_notification_form_shows_the_meter_points_of_the_assets_that_it_names(proving):
    proving.at("2026-04-01 09:00")
    body = {
        "start": "2026-04-07T15:00:00Z",
        "end": "2026-04-07T16:00:00Z",
        "reason": "x",
        "form": FORM | {"assets": ["a"]},
    }
    form = proving.north.ok("post", "awards/T-1/unavailable/", body)["form"]
    assert form == FORM | {
        "provider": "North Ltd",
        "zone_id": "DYN",
        "flexible_unit_id": "T-1",
        "assets": ["a"],
        "meter_points": ["81000000001"],
    }


def test_a_notice_that_is_withdrawn_next_month_does_not_reissue_this_months_statement(live):
    live.load(award("north-a")).notify("north-a", "16:00", "2026-07-01 00:00")
    live.paid("north-a")
    live.north.ok("delete", "awards/north-a/unavailable/1/")
    live.paid("north-a")
    assert live.north.get("statements/2026-04/")["version"] == 1
