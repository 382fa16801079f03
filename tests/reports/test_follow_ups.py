"""An NIE event of 1 MW from 17:00 to 18:00 on Tuesday 7 April. Delivery under 60% has a factor of zero."""

import pytest
from django.utils import timezone

from flexledger.dispatch.models import ProvingTest, Unavailability
from flexledger.eventlog.models import Record
from flexledger.reports.models import FollowUp
from tests import market
from tests.gateway import rules
from tests.live import NEXT_DAY, award, book, moment, window
from tests.reports.test_event_reports import booked

FORM = {"reason": "A breaker tripped", "mitigation": "It is replaced", "signed_by": "Pat Example"}


@pytest.fixture
def nie(live):
    windows = [window(f"2026-04-0{day} 16:00", f"2026-04-0{day} 20:00") for day in (7, 8, 9)]
    live.load(award("north-a", product="nie-dynamic", windows=windows, limits={"recovery_minutes": 0})).dispatch()
    return live


def states(live):
    live.later(minutes=1)
    return [(each["state"], each["form_status"]) for each in live.north.get("follow-ups/")["results"]]


def fail(live):
    live.meter("north-a", "17:00", "18:00", kw="-401")
    assert states(live) == [("open", "due")]
    return FollowUp.objects.get()


def test_a_zero_factor_owes_a_form_by_the_end_of_the_next_working_day(nie):
    row = fail(nie)
    assert row.form_due_at == moment("2026-04-09 00:00")
    assert [each["kind"] for each in nie.north.get("notifications/")["results"]] == ["form-due"]
    assert "Events with a factor of zero" in nie.staff.get("/admin/").text
    assert rules(nie.north.call("put", "follow-ups/1/form/", FORM | {"assets": ["other"]})) == ["notice-assets"]
    for _ in range(2):
        sent = nie.north.ok("put", "follow-ups/1/form/", FORM)
    assert (sent["form_status"], sent["form"]["signed_by"]) == ("sent", "Pat Example")
    [logged] = Record.objects.filter(type="follow-up.form-sent")
    assert b"Pat" not in bytes(logged.body)
    assert nie.north.get("follow-ups/?owing=true")["results"] == []
    assert "A breaker tripped" in nie.staff.read(row)
    nie.at("2026-04-10 09:00")
    assert nie.north.ok("put", "follow-ups/1/form/", FORM | {"reason": "A fuse"})["form_status"] == "sent"


def test_staff_see_an_overdue_form_and_call_a_repeat_test_which_leaves_it_owed(nie):
    row = fail(nie)

    def overdue():
        return nie.staff.get("/admin/reports/followup/", {"form": "overdue"}).context["cl"].result_count

    assert overdue() == 0
    nie.at(row.form_due_at)
    assert (overdue(), states(nie)) == (1, [("open", "overdue")])
    assert "from 30 minutes" in nie.staff.refused(
        row, "repeat_test", start="2026-04-09 10:00", end="2026-04-09 10:05", reason="No delivery"
    )
    nie.staff.do(row, "repeat_test", start="2026-04-09 10:00", end="2026-04-09 11:00", reason="No delivery")
    found = nie.north.ok("put", "follow-ups/1/form/", FORM)
    assert (found["state"], found["form_status"]) == ("test-called", "sent-late")
    assert found["proving_test"] == ProvingTest.objects.get().id
    assert "Events with a factor of zero" not in nie.staff.get("/admin/").text


def test_staff_close_one_with_a_reason_and_it_stays_closed(nie):
    row = fail(nie)
    assert "required" in nie.staff.refused(row, "close", reason="")
    nie.staff.do(row, "close", reason="Our outage")
    nie.meter("north-a", "17:00", "18:00", kw="-900")
    assert states(nie) == [("closed", "not-needed")]
    assert rules(nie.north.call("put", "follow-ups/1/form/", FORM)) == ["follow-up-ended"]
    assert "has been closed" in nie.staff.refused(row, "close", reason="Again")


def test_sixty_percent_is_no_failure(nie):
    nie.meter("north-a", "17:00", "18:00", kw="-400")
    assert states(nie) == []


def test_a_zero_that_readings_could_lift_is_no_finding_until_the_cut_off(nie):
    nie.meter("north-a", "17:00", "17:30")
    nie.beat(moment("2026-05-01 06:00"))
    # The fifth working day of May is Friday the 8th, since the 4th is a bank holiday.
    nie.beat(moment("2026-05-08 23:50"))
    assert (states(nie), nie.north.get("events/1/report/")["finding"]) == ([], "awaiting-readings")
    nie.at("2026-05-09 00:00")
    assert states(nie) == [("open", "due")]
    assert FollowUp.objects.get().form_due_at == moment("2026-05-12 00:00")


def test_a_zero_that_no_missing_reading_could_lift_is_a_finding_at_once(nie):
    nie.meter("north-a", "17:00", "17:30", kw="-1000")
    nie.at("18:00")
    assert states(nie) == [("open", "due")]


def test_it_lapses_only_once_staff_accept_a_notice_that_lifts_the_factor_and_can_reopen(nie):
    nie.meter("north-a", "17:00", "17:40", kw="-300")
    nie.meter("north-a", "17:40", "18:00", kw="-1000")
    assert states(nie) == [("open", "due")]
    nie.notify("north-a", "17:40", "18:00", form=FORM)
    assert states(nie) == [("open", "due")]
    assert "staff have yet to accept" in nie.north.get("events/1/report/")["explanation"][0]
    nie.staff.do(Unavailability.objects.get(), "accept", reason="Unplanned")
    assert states(nie) == [("lapsed", "not-needed")]
    nie.at(f"{NEXT_DAY} 09:00")
    nie.meter("north-a", "17:00", "17:40", kw="-900")
    assert states(nie) == [("open", "due")]


def test_other_schemes_and_another_systems_history_have_none(live):
    live.load(award("north-b")).dispatch()
    live.meter("north-b", "17:00", "18:00", kw="-1000")
    market.load(book(booked("nie-flex")), now=timezone.now())
    live.meter("north-a", "17:00", "18:00", kw="-1000")
    assert states(live) == []
    assert [each["finding"] for each in live.north.get("reports/")["results"]] == ["", "zero-factor"]


def test_another_provider_can_neither_see_nor_answer_it(nie):
    fail(nie)
    assert nie.south.get("follow-ups/")["results"] == []
    assert nie.south.call("get", "follow-ups/1/").status_code == 404
    assert nie.south.call("put", "follow-ups/1/form/", FORM).status_code == 404
