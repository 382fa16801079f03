"""Availability is not paid for time in which the provider's own act kept its group from being called."""

import pytest
from django.core.management import call_command

from flexledger.dispatch.models import Unavailability
from tests.live import APRIL, DAY, NEXT_DAY, award, calls, clock_of, iso, reasons, window

pytestmark = pytest.mark.once

ONE_DAY = [window()]


def audited(live, ref="north-a"):
    paid = live.paid(ref)
    call_command("audit_month", "2026-04")
    return paid


def reject(live, when):
    live.at(when)
    live.staff.do(Unavailability.objects.get(), "reject", reason="No form came")


def stop(live, start, end):
    live.at(start)
    live.north.ok("post", "units/north-a/stop/")
    live.at(end)
    live.north.ok("delete", "units/north-a/stop/")


def test_a_notice_that_is_rejected_afterwards_is_unpaid_for_the_time_that_it_blocked(live):
    live.load(award("north-a", product="nie-dynamic")).notify("north-a", "16:00", "20:00")
    assert reasons(live.propose()) == {"north-a": "unavailable"}
    assert live.result("north-a")["held"]["code"] == "notice-undecided"
    reject(live, "2026-05-11 09:00")
    assert audited(live) == ("40.00", "0.00")  # Wednesday's four hours at £10.


def test_a_rejected_notice_stops_blocking_and_its_group_is_paid_from_when_it_could_be_called(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY)).notify("north-a", "16:00", "20:00")
    reject(live, "16:57")
    assert calls(live.propose("1", "17:00", "18:00")) == [("north-a", "1", "17:00", "18:00")]
    assert audited(live) == ("30.00", "0.00")  # Three minutes' notice runs to 17:00.


def test_a_notice_that_is_rejected_in_good_time_costs_nothing(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY)).notify("north-a", "16:00", "20:00")
    reject(live, "15:30")
    assert audited(live) == ("40.00", "0.00")


def test_a_rejected_notice_blocked_nothing_before_it_came_or_while_the_group_was_instructed(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY)).dispatch("1", "18:00", "19:00")
    live.at("17:00")
    live.notify("north-a", "16:00", "20:00", remaining_mw="0.25")
    live.meter("north-a", "18:00", "19:00")
    reject(live, f"{NEXT_DAY} 09:00")
    # 16:00 to 17:00 and the event in full, and the other two hours at a quarter: £20 + £5.
    assert audited(live) == ("25.00", "100.00")


@pytest.mark.parametrize(
    ("product", "availability"),
    [
        ("nie-secure", "40.00"),  # A day's notice runs to 15:58 on Wednesday.
        ("nie-dynamic", "79.83"),  # To 16:01: 479 minutes at £10 an hour.
        ("dynamic", "75.00"),  # To 16:13, which costs its half hour.
        ("scheduled-availability", "77.83"),  # To 16:13: 467 minutes.
        ("secure", "75.00"),
    ],
)
@pytest.mark.alike
def test_after_an_emergency_stop_a_group_is_unpaid_until_its_notice_has_run(live, product, availability):
    stop(live.load(award("north-a", product=product)), "15:00", "15:58")
    assert audited(live)[0] == availability


def test_a_schedule_resumes_after_a_stop_when_its_fee_does(live):
    stop(live.load(award("north-a", product="secure", windows=ONE_DAY)), "15:00", "15:58")
    live.beat("15:58")
    live.beat("16:15")
    assert [clock_of(event["start"]) for event in live.north.get("events/")["results"]] == ["16:30"]


def test_a_stop_that_ended_in_the_month_before_costs_what_its_notice_runs_into(live):
    may = [window("2026-05-01 00:00", "2026-05-01 01:00")]
    stop(live.load(award("north-a", windows=may)), "2026-04-30 23:00", "2026-04-30 23:55")
    assert live.paid("north-a", APRIL.plus(1))[0] == "5.00"


def test_under_nie_a_stop_in_an_event_costs_those_minutes_fee_and_excuses_no_delivery(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY)).dispatch()
    stop(live, "17:30", "17:57")
    live.meter("north-a", "17:00", "18:00")
    assert audited(live) == ("35.00", "100.00")
    assert live.result("north-a")["lines"][-1]["instructed_mwh"] == "1"


def test_under_nie_a_finding_costs_the_fee_in_an_event_too(live):
    live.load(award("north-a", product="nie-dynamic", windows=ONE_DAY)).dispatch()
    live.staff.do(Unavailability, "deem", award="north-a", start=f"{DAY} 17:00", end=f"{DAY} 19:00", reason="Silent")
    live.meter("north-a", "17:00", "18:00")
    assert audited(live) == ("20.00", "100.00")


def test_a_books_notice_that_excuses_nothing_lowers_only_the_fee(live):
    hour = {"start": iso("17:00"), "end": iso("18:00")}
    event = hour | {"dispatched_mw": "1", "price": "100"}
    live.load(
        award(
            "north-a", product="nie-dynamic", windows=ONE_DAY, events=[event], unavailable=[hour | {"excuses": False}]
        )
    )
    live.meter("north-a", "17:00", "18:00")
    assert audited(live) == ("30.00", "100.00")
