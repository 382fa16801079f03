import pytest
from django.contrib.auth.models import Permission, User

from flexledger.dispatch.models import DispatchRequest, Instruction, OperatorKey
from flexledger.registry.models import Provider
from tests import market
from tests.gateway import Staff, rules
from tests.journeys.test_gateway import play_until_the_juc_week
from tests.live import NEXT_DAY, Live, award, calls, clock_of, iso, operator_of, reasons, window

pytestmark = pytest.mark.once


def shortfall(proposal):
    return [(each["mw"], clock_of(each["start"]), clock_of(each["end"])) for each in proposal["shortfall"]]


def test_the_cheapest_go_first_and_the_last_is_called_in_part(live):
    live.load(award("north-dear", price="300"), award("south-b", price="200"), award("north-a"))
    proposal = live.propose("1.5")
    assert calls(proposal) == [("north-a", "1", "17:00", "18:00"), ("south-b", "0.5", "17:00", "18:00")]
    assert (reasons(proposal)["north-dear"], proposal["shortfall"], proposal["cost"]) == ("not-needed", [], "200.00")
    assert not Instruction.objects.exists()
    assert live.north.get("signals/")["results"] == []


def test_a_shortfall_is_shown_by_time_and_a_dearer_group_takes_over_from_a_run_time_limit(live):
    live.load(award("north-a", limits={"max_run_minutes": 60}), award("south-b", price="200"))
    proposal = live.propose("1", "18:00", "20:30")
    assert calls(proposal) == [("north-a", "1", "18:00", "19:00"), ("south-b", "1", "19:00", "20:00")]
    assert shortfall(proposal) == [("1", "20:00", "20:30")]
    assert "it runs for at most 60 minutes" in proposal["groups"][0]["reason"]


def test_comparable_prices_take_turns_by_provider_and_a_dearer_one_never_does(live):
    live.load(award("north-a"), award("north-b"), award("south-c", price="102"), award("south-d", price="102.01"))
    starts = ["16:00", "16:30", "17:00", "17:30", "18:00"]
    called = [live.dispatch("1", start, f"{start[:4]}9").group.award.ref for start in starts]
    assert called == ["north-a", "south-c", "north-b", "south-c", "north-a"]


def test_in_a_juc_week_the_order_is_the_competitions_and_the_reduced_price_is_paid(gateway):
    play_until_the_juc_week(gateway)
    live = Live(gateway.clock)
    live.operator = operator_of(live.staff)
    live.at("2026-04-13 15:00")
    proposal = live.propose("2", "2026-04-13 16:00", "2026-04-13 17:00", zone="DYN")
    assert proposal["is_juc_order"]
    assert [(each["price"], each["call"]["mw"]) for each in proposal["groups"][:3]] == [
        ("150", "1"),
        ("200", "0.5"),
        ("250", "0.5"),
    ]
    assert reasons(proposal)["RESTORE-1"] == "other-product"
    assert [event["price"] for event in live.try_confirming(proposal).json()["events"]] == ["150", "200", "250"]


def test_every_group_that_is_not_called_has_its_reason(live):
    live.load(
        award("north-busy", price="1"),
        award("north-resting", price="2", limits={"recovery_minutes": 60}),
        award("north-spent", price="3", limits={"max_weekly_minutes": 30}),
        award("north-long", limits={"min_run_minutes": 90}),
        award("north-out"),
        award("north-stopped"),
        award("north-early", windows=[window("10:00", "12:00"), window("21:00", "22:00")]),
        award("north-slow", product="nie-secure"),
        award("north-scheduled", product="sustain"),
        award("north-restore", product="restore"),
        award("south-barred"),
        market.award("north-old", "north-old", events=[], availability=[window()]),
    )
    live.dispatch("1", "16:00", "18:00")
    live.dispatch("2", "16:00", "16:30")
    live.notify("north-out", "17:10", "17:35")
    live.north.ok("post", "units/north-stopped/stop/")
    live.staff.do(Provider.objects.get(ref="south"), "terminate", reason="Audit")
    proposal = live.propose("1", "17:00", "17:30")
    assert reasons(proposal) == {
        "north-busy": "already-instructed",
        "north-resting": "recovery",
        "north-spent": "weekly-limit",
        "north-long": "minimum-run",
        "north-out": "unavailable",
        "north-stopped": "emergency-stop",
        "north-early": "no-availability",
        "north-slow": "notice",
        "north-scheduled": "scheduled",
        "north-restore": "other-product",
        "south-barred": "terminated",
        "north-old": "no-product",
    }
    assert shortfall(proposal) == [("1", "17:00", "17:30")]
    assert rules(live.try_confirming(proposal)) == ["nobody-to-call"]


def test_a_weekly_limit_cuts_a_run_and_is_given_back_by_a_stand_down(live):
    live.load(award("north-a", limits={"max_weekly_minutes": 90}))
    first = live.dispatch()
    tomorrow = f"{NEXT_DAY} 17:00", f"{NEXT_DAY} 18:00"
    assert calls(live.propose("1", *tomorrow)) == [("north-a", "1", "17:00", "17:30")]
    live.change(first, "stand-down")
    assert calls(live.propose("1", *tomorrow)) == [("north-a", "1", "17:00", "18:00")]


def test_nies_units_are_called_whole_for_half_an_hour_or_more_and_once_a_window(live):
    live.load(award("north-a", product="nie-dynamic"))
    assert reasons(live.propose("0.2", "17:00", "17:20")) == {"north-a": "minimum-run"}
    assert live.dispatch("0.2", "17:00", "17:30").dispatched_w == 1_000_000
    assert reasons(live.propose("1", "19:00", "20:00")) == {"north-a": "recovery"}
    assert calls(live.propose("1", f"{NEXT_DAY} 19:00", f"{NEXT_DAY} 20:00"))


def test_with_no_times_it_starts_after_the_notice_and_runs_to_the_window_or_the_limit(live):
    live.load(award("north-a"), award("south-b", limits={"max_run_minutes": 45}))
    live.at("16:30:20")
    proposal = live.propose("2", None, None)
    # 16:31, then 15 minutes' notice and two minutes in which to confirm.
    assert calls(proposal) == [("north-a", "1", "16:48", "20:00"), ("south-b", "1", "16:48", "17:33")]
    assert shortfall(proposal) == [("1", "17:33", "20:00")]
    assert [event["is_open_ended"] for event in live.try_confirming(proposal).json()["events"]] == [True, True]


def test_demand_up_is_instructed_as_negative_power_and_only_from_its_own_awards(live):
    live.load(award("north-up", direction="demand-up"), award("south-down", price="1"))
    assert live.dispatch(direction="demand-up").dispatched_w == -1_000_000
    [signal] = live.north.get("signals/")["results"]
    assert (signal["capacity_kw"], signal["direction"]) == ("1000", -1)


def test_a_proposal_is_confirmed_once_and_only_while_it_still_holds(live):
    live.load(award("north-a"))
    first, rival, old = live.propose(), live.propose(), live.propose("1", "19:00", "20:00")
    assert live.try_confirming(first).json() == live.try_confirming(first).json()
    assert live.try_confirming(rival).json()["problems"][0]["rule"] == "already-instructed"
    live.at("15:10")
    assert "expired" in live.try_confirming(old).json()["detail"]
    live.at("18:45")
    tight = live.propose("1", "19:00", "20:00")
    live.at("18:45:01")
    assert "expired" in live.try_confirming(tight).json()["detail"]
    assert Instruction.objects.count() == 1


@pytest.mark.race
def test_two_engineers_racing_cannot_both_call_one_group(committed_db, live):
    live.load(award("north-a"))
    proposals = live.propose(), live.propose()
    apis = [operator_of(live.staff) for _ in proposals]
    routes = [f"operator/dispatch-requests/{proposal['id']}/confirm/" for proposal in proposals]
    answers = market.at_once(
        *(lambda a=api, r=route: a.call("post", r) for api, route in zip(apis, routes, strict=True))
    )
    assert sorted(answer.status_code for answer in answers) == [200, 409]
    assert Instruction.objects.count() == 1


def test_a_bad_request_names_its_field_and_a_keyed_one_is_made_once(live):
    live.load(award("north-a"))
    bad = {
        "zone": live.ask(zone="Y"),
        "mw": live.ask("0"),
        "start": live.ask("1", "14:00"),
        "end": live.ask(end="16:00"),
    }
    assert {place: answer.json()["problems"][0]["place"] for place, answer in bad.items()} == {p: p for p in bad}
    assert rules(live.ask("1", "2026-04-14 17:00", "2026-04-14 18:00")) == ["weekly-cut-off"]
    body = {"zone": "Z", "mw": "1", "start": iso("17:00")}
    for _ in range(2):
        live.operator.client.post(
            "/api/v1/operator/dispatch-requests/", body, "application/json", headers={"Idempotency-Key": "k"}
        )
    assert DispatchRequest.objects.count() == 1


def test_an_operator_key_has_its_holders_permissions_and_no_other_key_will_do(live):
    live.load(award("north-a"))
    holder = User.objects.create_user("nms", is_staff=True)
    holder.user_permissions.set(Permission.objects.filter(codename__in=["add_operatorkey", "view_instruction"]))
    looking, live.operator = operator_of(Staff("nms")), live.north
    assert live.ask().status_code == 401
    live.operator = looking
    assert (live.ask().status_code, looking.call("get", "operator/events/").status_code) == (403, 200)
    assert looking.call("get", "awards/").status_code == 401
    User.objects.filter(username="nms").update(is_active=False)
    assert looking.call("get", "operator/events/").status_code == 401
    User.objects.filter(username="nms").update(is_active=True)
    live.staff.do(OperatorKey.objects.get(staff=holder), "revoke")
    assert looking.call("get", "operator/events/").status_code == 401


def test_an_engineer_does_the_same_in_the_admin(live):
    live.load(award("north-a"), award("south-b", price="300"))
    assert "unknown zone" in live.staff.refused(DispatchRequest, "propose", zone="Y", watts="1")
    live.staff.do(DispatchRequest, "propose", zone="Z", watts="2.5", start="2026-04-07 17:00")
    request = DispatchRequest.objects.get()
    assert "It calls 2 groups, for £1,200.00 if delivered in full. Up to 0.5 MW short." in live.staff.read(request)
    live.staff.do(request, "confirm")
    assert "Events running or to come" in live.staff.get("/admin/").text
    live.at("17:30")
    live.staff.do(request, "stop_all")
    assert [(clock_of(e["end"]), e["status"]) for e in live.south.get("events/")["results"]] == [("17:30", "stopped")]


def test_one_proposal_never_calls_a_unit_through_two_awards(live):
    tranches = award("north-a", stacked=True), award("north-b", price="120", units=["north-a"], stacked=True)
    live.load(*tranches, award("south-c", price="200"))
    assert reasons(live.propose("2")) == {"north-a": "called", "north-b": "already-instructed", "south-c": "called"}


def test_a_proposal_to_start_at_once_shows_how_little_time_there_is_to_confirm_it(live):
    proposal = live.load(award("north-a")).propose("1", "16:00", "17:00")
    assert clock_of(proposal["expires_at"]) == "15:10"
    live.at("16:00")
    proposal = live.propose("1", None, "17:00")
    assert clock_of(proposal["expires_at"]) == "16:02"
    live.at("16:02")
    assert live.try_confirming(proposal).status_code == 200
