import csv
import io
from functools import partial

import pytest
from django.core.management import call_command
from django.utils import timezone

from flexledger.core.calendar import Month, to_minute
from flexledger.dispatch.models import Attempt, Instruction, ProvingTest, Unavailability
from flexledger.dispatch.operations.recorded import InstructionDraft, record_instructions
from flexledger.eventlog.optimistic import record_one
from flexledger.registry.models import Provider, UnitChange
from flexledger.registry.operations.units import approval
from flexledger.rules.payments.case import Utilisation
from tests import market, shared
from tests.gateway import asset, rules
from tests.live import DAY, NEXT_DAY, award, calls, clock_of, moment, window

pytestmark = pytest.mark.once


def told(api):
    signals = api.get("signals/?all=true")["results"]
    return [(s["type"], s["cause"], s["version"], clock_of(s["start"]), clock_of(s["end"])) for s in signals]


def events(api, query=""):
    return [(clock_of(e["start"]), clock_of(e["end"])) for e in api.get(f"events/{query}")["results"]]


def test_an_extended_then_stopped_event_is_paid_for_the_minutes_that_it_ran(live):
    event = live.load(award("north-a")).dispatch()
    live.at("17:30")
    assert live.change(event, "extend", end="19:00").json() == live.change(event, "extend", end="19:00").json()
    live.at("18:29:10")
    assert live.change(event, "stop").json()["status"] == "running"
    assert rules(live.change(event, "extend", end="19:30")) == ["instruction-over"]
    live.beat("19:05")
    assert told(live.north) == [
        ("start", "issued", 1, "17:00", "18:00"),
        ("start", "extended", 2, "17:00", "19:00"),
        ("stop", "stopped", 3, "17:00", "18:30"),
    ]
    live.meter("north-a", "17:00", "19:00")
    assert live.paid("north-a") == ("80.00", "150.00")


def test_an_extension_keeps_to_the_groups_limits(live):
    live.load(award("north-a", limits={"max_run_minutes": 120}), award("south-b", price="200"))
    short, long = live.dispatch(), live.dispatch()
    live.notify("south-b", "19:00", "19:10")
    assert rules(live.change(short, "extend", end="19:01")) == ["run-time"]
    assert rules(live.change(long, "extend", end="20:30")) == ["no-availability", "unavailable"]
    assert rules(live.change(long, "extend", end="17:30")) == ["dispatch-period"]
    live.at("18:00")
    assert rules(live.change(long, "extend", end="18:30")) == ["instruction-over"]


def test_a_stop_waits_for_the_minimum_run_unless_the_engineer_overrides_it(live):
    event = live.load(award("north-a", product="nie-dynamic")).dispatch()
    live.at("17:10")
    assert rules(live.change(event, "stop", end="17:20")) == ["minimum-run"]
    assert clock_of(live.change(event, "stop").json()["end"]) == "17:30"
    assert clock_of(live.change(event, "stop", at_once=True).json()["end"]) == "17:10"
    assert [each[:2] for each in told(live.north)] == [("start", "issued"), ("start", "shortened"), ("stop", "stopped")]


def test_one_with_no_end_is_stopped_when_its_window_closes(live):
    live.load(award("north-a")).dispatch("1", "17:00", None)
    live.beat("19:59:59")
    assert len(told(live.north)) == 1
    live.beat("20:00")
    live.beat("20:01")
    assert told(live.north)[1:] == [("stop", "ended", 2, "17:00", "20:00")]


def test_a_stand_down_is_no_event_and_must_come_before_the_start(live):
    live.load(award("north-a"))
    cancelled, started = live.dispatch(), live.dispatch("1", "16:00", "16:30")
    live.at("16:01")
    assert rules(live.change(started, "stand-down")) == ["instruction-started"]
    live.staff.do(cancelled, "stand_down", reason="Demand fell")
    assert (events(live.north), len(events(live.north, "?all=true"))) == ([("16:00", "16:30")], 2)
    live.meter("north-a", "16:00", "16:30")
    assert live.paid("north-a") == ("80.00", "50.00")


def test_secure_dispatches_itself_a_quarter_of_an_hour_ahead_and_only_once(live):
    live.load(award("north-a", product="secure", windows=[window()]))
    live.beat("15:44")
    assert told(live.north) == []
    for clock in ("15:45", "15:46", "17:00"):
        live.beat(clock)
    assert told(live.north) == [("start", "issued", 1, "16:00", "20:00")]
    live.meter("north-a", "16:00", "20:00")
    assert live.paid("north-a") == ("40.00", "400.00")


def test_a_stood_down_schedule_keeps_its_arming_fee_and_is_not_issued_again(live):
    live.load(award("north-a", product="secure"))
    period = {"start": f"{NEXT_DAY} 16:00", "end": f"{NEXT_DAY} 19:00"}
    live.staff.do(Instruction, "stand_down_schedule", award="north-a", reason="Mild weather", **period)
    assert "no scheduled delivery" in live.staff.refused(
        Instruction, "stand_down_schedule", award="north-a", reason="x", **period
    )
    live.beat("15:45")
    live.at("17:00")
    live.change(Instruction.objects.get(state="issued"), "stop")
    for clock in ("17:01", f"{NEXT_DAY} 15:45", f"{NEXT_DAY} 18:45"):
        live.beat(clock)
    assert events(live.north) == [("16:00", "17:00"), ("19:00", "20:00")]
    assert told(live.north)[0] == ("stop", "stood-down", 1, "16:00", "19:00")
    live.meter("north-a", "16:00", "17:00")
    live.meter("north-a", f"{NEXT_DAY} 19:00", f"{NEXT_DAY} 20:00")
    assert live.paid("north-a") == ("80.00", "200.00")


def test_a_notice_before_the_instruction_prevents_it_and_one_after_leaves_it_assessed(live):
    live.load(award("north-a", product="secure", windows=[window()]))
    live.notify("north-a", "16:10", "16:50")
    live.beat("15:45")
    live.beat("16:45")
    live.notify("north-a", "19:00", "20:00")
    assert events(live.north) == [("17:00", "20:00")]
    live.meter("north-a", "17:00", "19:00")
    # Two of the four hours are lost, and the event delivered two thirds: £20 × 2/3.
    assert live.paid("north-a") == ("13.33", "200.00")


@pytest.mark.parametrize(
    ("product", "paid"),
    [("sustain", "400.00"), ("nie-sustain", "400.00"), ("peak-reduction", "400.00"), ("secure", "0.00")],
)
@pytest.mark.alike
def test_a_window_missed_while_the_portal_was_down_is_paid_only_if_it_needed_no_signal(live, product, paid):
    live.load(award("north-a", product=product, windows=[window(price="0")]))
    live.meter("north-a", "16:00", "20:00")
    assert live.paid("north-a")[1] == paid
    assert (told(live.north), events(live.north)) == ([], [("16:00", "20:00")])


@pytest.mark.parametrize(("product", "signals"), [("sustain", 1), ("nie-sustain", 0), ("peak-reduction", 0)])
def test_a_scheduled_product_has_a_signal_only_if_it_has_a_notice_period(live, product, signals):
    live.load(award("north-a", product=product)).beat("15:45")
    assert (len(told(live.north)), len(events(live.north))) == (signals, 1)


def test_a_late_signal_is_assessed_only_from_when_its_notice_has_run(live):
    live.load(award("north-a", product="secure", windows=[window()])).beat("17:45:30")
    assert [clock_of(part["start"]) for part in live.north.get("events/1/")["assessed"]] == ["18:00"]
    live.meter("north-a", "18:00", "20:00")
    assert live.paid("north-a") == ("40.00", "200.00")


def test_a_window_of_several_days_is_cut_so_that_each_month_pays_its_own(live):
    live.load(award("north-a", product="sustain", windows=[window("2026-04-30 12:00", "2026-05-02 06:00", price="0")]))
    live.meter("north-a", "2026-04-30 12:00", "2026-05-02 06:00")
    assert [live.paid("north-a", Month(2026, month))[1] for month in (4, 5)] == ["1200.00", "3000.00"]


def test_a_terminated_providers_schedule_is_stood_down(live):
    live.load(award("north-a", product="sustain"))
    live.staff.do(Provider.objects.get(ref="north"), "terminate", reason="Audit")
    live.beat("15:45")
    assert told(live.north) == [("stop", "stood-down", 1, "16:00", "20:00")]


def test_restore_displaces_another_instruction_and_is_assessed_from_a_quarter_of_an_hour_after_it_is_sent(live):
    live.load(award("north-a"), award("north-r", product="restore", price="600", units=["north-a"]))
    live.dispatch("1", "17:00", "19:00")
    live.at("17:29:30")
    live.dispatch("1", None, "18:15", product="restore")
    assert calls(live.propose("1", "18:00", "18:30", product="restore")) == [("north-r", "1", "18:15", "18:30")]
    live.meter("north-a", "17:00", "19:00")
    lines = [line for line in live.result("north-a")["lines"] if line["kind"] == "utilisation"]
    assert [(clock_of(x["start"]), clock_of(x["end"]), x["amount"]) for x in lines] == [
        ("17:00", "17:30", "50.00"),
        ("18:15", "19:00", "75.00"),
    ]
    assert live.paid("north-r") == ("0.00", "300.00")  # 17:45 to 18:15.


def test_a_telephone_instruction_is_recorded_afterwards_and_never_pays_a_minute_twice(live):
    live.load(award("north-a"), market.award("south-old", "south-old", events=[], availability=[window()]))
    live.at("19:00")
    call = {
        "start": f"{DAY} 17:00",
        "end": f"{DAY} 18:00",
        "given_at": f"{DAY} 16:55",
        "watts": "1",
        "reason": "Outage",
    }
    live.staff.do(Instruction, "telephone", award="north-a", **call)
    assert "another instruction" in live.staff.refused(Instruction, "telephone", award="north-a", **call)
    assert "is needed" in live.staff.refused(Instruction, "telephone", award="south-old", **call)
    assert "no later than the start" in live.staff.refused(
        Instruction, "telephone", award="south-old", price_e4="80", **call | {"given_at": f"{DAY} 17:05"}
    )
    live.staff.do(Instruction, "telephone", award="south-old", price_e4="80", **call)
    for unit in ("north-a", "south-old"):
        live.meter(unit, "17:00", "18:00")
    assert [live.paid(ref)[1] for ref in ("north-a", "south-old")] == ["100.00", "80.00"]
    assert told(live.north) == []


def test_dispatches_export_with_their_prices_and_a_provider_gets_only_its_own(live, capsys):
    live.load(award("north-a"), award("south-b", price="200"), award("south-c", price="300"))
    live.dispatch("1.5", "17:00", "18:30")
    live.change(live.dispatch("1", "19:00", "20:00"), "stand-down")
    call_command("export_dispatches", "2026-04")
    everyone = live.operator.call("get", "operator/events.csv?month=2026-04").content.decode()
    assert capsys.readouterr().out == everyone
    assert live.staff.attempt(Instruction, "export_csv").content.decode() == everyone
    assert len(everyone.splitlines()) == 3
    [row] = csv.reader(live.south.call("get", "events.csv?month=2026-04").content.decode().splitlines()[1:])
    assert row == [
        *("South Ltd", "south-b", "The zone", "Dynamic", "2026-04-07T17:00:00+01:00", "2026-04-07T18:30:00+01:00"),
        *("1", "0.5", "10", "200", "1.5", "0.75", "", "demand_turn_down", "1.5", "poll"),
        *("2026-04-07 16:00:00+00:00", "2026-04-07 17:30:00+00:00", "16:00:00+00:00", "INS00000002", "coming"),
        "south-b",
    ]


def test_each_exported_dispatch_has_the_technologies_of_its_own_time(live):
    north = live.set_up().provider("north")
    unit = live.unit(north, "engine")
    north.ok("post", "assets/", asset("store", 1, technology="battery"))
    north.ok("post", f"units/{unit}/change/", {"add": ["store"]})
    live.load(award("north-a", units=[unit]), units=[], zones=[], providers=[{"ref": "south", "name": "South Ltd"}])
    live.dispatch("1", "17:00", "18:00", zone="DYN")
    live.at("18:30")
    change = UnitChange.objects.get(state="waiting")
    record_one(partial(approval, change=change, award_ends_at=None, by=market.BY, now=timezone.now()))
    live.dispatch("1", "19:00", "20:00", zone="DYN")
    rows = csv.DictReader(io.StringIO(north.call("get", "events.csv?month=2026-04").content.decode()))
    assert [row["technology"] for row in rows] == ["gas", "battery; gas"]


def test_the_export_starts_with_the_columns_that_uk_power_networks_publishes(live):
    published = shared.data("ukpn/flexibility_dispatches_2025-01_03_10.csv").read_text("utf-8-sig").splitlines()[0]
    ours = live.load(award("north-a")).north.call("get", "events.csv?month=2026-04").content.decode("utf-8-sig")
    assert next(csv.reader(io.StringIO(ours)))[:-3] == published.split(",")


def telephoned(start, end, **changes):
    times = {"start": f"{DAY} {start}", "end": f"{DAY} {end}", "given_at": f"{DAY} 15:45"}
    return {"award": "north-a", "watts": "1", "reason": "The portal was down", **times, **changes}


def test_a_telephone_instruction_can_take_the_minutes_that_a_late_signal_missed(live):
    live.load(award("north-a", product="secure", windows=[window()])).beat("17:45")
    assert "another instruction" in live.staff.refused(Instruction, "telephone", **telephoned("16:00", "18:01"))
    live.staff.do(Instruction, "telephone", **telephoned("16:00", "18:00"))
    live.meter("north-a", "16:00", "20:00")
    assert live.paid("north-a") == ("40.00", "400.00")


def test_a_telephone_instruction_replaces_one_that_was_never_sent_even_if_a_receipt_follows(live, endpoint):
    live.load(award("north-a")).north.ok("put", "channel/", {"method": "webhook", "url": endpoint.url})
    event = live.dispatch()
    assert "another instruction" in live.staff.refused(
        Instruction, "telephone", **telephoned("17:00", "18:00", given_at=f"{DAY} 15:00")
    )
    Attempt.objects.create(signal_id=1, number=1, started_at=timezone.now())  # Its worker died.
    live.meter("north-a", "17:00", "18:00")
    live.staff.do(Instruction, "telephone", **telephoned("17:00", "18:00"))
    live.north.ok("post", "signals/1/receipt/", {"is_confirmed": True})
    assert live.north.get(f"events/{event.id}/")["assessed"] == []
    assert live.paid("north-a")[1] == "100.00"


def test_a_telephone_instruction_that_was_recorded_wrongly_can_be_replaced(live):
    live.load(award("north-a")).meter("north-a", "17:00", "18:00")
    live.staff.insist(Instruction, "telephone", **telephoned("17:00", "18:00", watts="10"))
    live.staff.do(Instruction.objects.get(), "rule_unsent", reason="It was 1 MW")
    live.staff.do(Instruction, "telephone", **telephoned("17:00", "18:00"))
    assert live.paid("north-a") == ("80.00", "100.00")
    assert len(live.north.call("get", "events.csv?month=2026-04").content.splitlines()) == 2


def test_a_telephoned_peak_reduction_can_be_extended_only_to_a_half_hour_that_its_scheme_can_settle(live):
    live.load(award("north-a", product="peak-reduction"))
    live.staff.do(Instruction, "telephone", **telephoned("16:00", "17:00", given_at=f"{DAY} 15:00"))
    assert rules(live.change(Instruction.objects.get(), "extend", end="17:45")) == ["scheme"]
    assert live.change(Instruction.objects.get(), "extend", end="18:00").status_code == 200


def test_restore_displaces_nothing_that_was_delivered_before_it_was_sent(live):
    live.load(award("north-a"), award("north-r", product="restore", price="600", units=["north-a"]))
    live.dispatch("1", "17:00", "18:00")
    live.at("17:30")
    proposal = live.propose("1", None, "18:15", product="restore")
    live.at("17:39")
    live.try_confirming(proposal)
    assert [clock_of(part["end"]) for part in live.north.get("events/1/")["assessed"]] == ["17:39"]


def test_a_unit_in_two_schedules_is_instructed_once_for_each_minute(live):
    early, late = [window("16:00", "18:00", price="0")], [window(price="0")]
    live.load(
        award("north-a", product="secure", windows=early, stacked=True),
        award("north-b", product="secure", windows=late, units=["north-a"], stacked=True),
    )
    live.beat("15:45")
    live.beat("17:45")
    assert events(live.north) == [("16:00", "18:00"), ("18:00", "20:00")]


def test_a_stood_down_schedule_stays_so_when_a_notice_within_it_is_withdrawn(live):
    live.load(award("north-a", product="secure"))
    live.notify("north-a", "17:00", "18:00")
    period = {"start": f"{DAY} 16:00", "end": f"{DAY} 20:00"}
    live.staff.do(Instruction, "stand_down_schedule", award="north-a", reason="Mild weather", **period)
    live.north.ok("delete", "awards/north-a/unavailable/1/")
    live.beat("16:45")
    assert events(live.north) == []


def test_withdrawing_a_finding_gives_back_the_scheduled_runs_that_it_prevented(live):
    live.load(award("north-a", product="sustain"))
    live.staff.do(Unavailability, "deem", award="north-a", start=f"{DAY} 16:00", end=f"{DAY} 20:00", reason="Silent")
    live.beat(f"{NEXT_DAY} 15:45")
    live.staff.do(Unavailability.objects.get(), "withdraw", reason="It was our link")
    live.meter("north-a", "16:00", "20:00")
    assert live.paid("north-a")[1] == "400.00"


def test_a_long_window_is_issued_once_for_each_day_across_a_clock_change_and_downtime(live):
    live.load(award("north-a", product="sustain", windows=[window("2026-10-23 12:00", "2026-10-29 06:00", price="0")]))
    for when in ("23 11:45", "24 23:45", "25 23:00", "25 23:45", "25 23:46", "30 09:00", "30 09:01"):
        live.beat(f"2026-10-{when}")
    hours = [(row.end - row.start) / 60 for row in Instruction.objects.order_by("id")]
    assert hours == [12, 24, 25, 24, 24, 24, 6]


def test_an_unpaid_proving_test_does_not_set_the_price_that_a_books_events_must_match(live):
    live.load(award("north-a", product="peak-reduction"))
    live.staff.do(ProvingTest, "arrange", award="north-a", start=f"{NEXT_DAY} 10:00", end=f"{NEXT_DAY} 10:30")
    start = to_minute(moment("12:00"))
    draft = InstructionDraft(award="north-a", utilisation=Utilisation(start, start + 30, 1_000_000, 100 * 10_000))
    assert record_instructions(drafts=[draft], by=market.BY, now=timezone.now()) == 1
