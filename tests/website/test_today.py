from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.dispatch.models import Signal, Unavailability
from flexledger.dispatch.queries import today
from flexledger.dispatch.queries.doubts import is_in_doubt
from flexledger.registry.models import Provider
from flexledger.registry.provider_roles import Role
from flexledger.website.today import day
from tests.live import NEXT_DAY, Live, award, window
from tests.website.forms import press, words
from tests.website.signing_in import client_for

TODAY = "/provider/today/"


@pytest.fixture(scope="session")
def running_scenario(scenario):
    nie = award("south-nie", product="nie-dynamic", price="300")
    sustain = award("south-b", product="sustain", price="300", windows=[window("18:00", "19:00", price="0")])
    return scenario(lambda clock: Live(clock).load(award("north-a"), nie, sustain))


@pytest.fixture
def live(running_scenario, db, time_machine):
    return running_scenario.restore(time_machine)


def operator_of(ref):
    return client_for(Provider.objects.get(ref=ref).id, Role.OPERATIONS)


def test_an_instruction_is_delivered_only_when_it_is_shown_and_is_paid_as_the_page_measured_it(live):
    site, event = operator_of("north"), live.dispatch()
    assert today.signals_to_acknowledge(provider_id=event.provider_id, now=timezone.now()).count() == 1
    site.head(TODAY)
    assert site.get(TODAY, headers={"Sec-Purpose": "prefetch"}).status_code == 503
    assert event.ref not in words(operator_of("south").get(TODAY))
    assert operator_of("south").post("/provider/signals/1/acknowledge/", {"answer": "confirm"}).status_code == 404
    assert (Signal.objects.get().delivered_at, is_in_doubt(event)) == (None, True)

    page = site.get(TODAY)
    assert "Cut demand or raise generation by 1,000 kW Coming 17:00 to 18:00 today" in words(page)
    assert "Refresh" not in page
    assert (Signal.objects.get().receipt_at, is_in_doubt(event)) == (None, False)
    page = press(site.get(f"{TODAY}?keep-current"), "Acknowledge")
    assert (page["Refresh"], Signal.objects.get().is_confirmed) == ("30", True)

    live.meter("north-a", "17:00", "17:30", kw="-100")
    assert "Delivering: 900 kW, read just now" in words(site.get(TODAY))
    live.at("17:40")
    delivery = words(site.get(f"{TODAY}events/{event.id}/"))
    assert "17:00 1,000 kW import 100 kW import 900 kW 90%" in delivery
    assert "Readings are missing for 10 minutes" in delivery
    assert "£" not in delivery + words(site.get(TODAY))
    live.meter("north-a", "17:30", "18:00", kw="-100")
    assert live.paid("north-a")[1] == "80.00"  # 90% is 5% short of the grace, and so pays 95% − 3 × 5%.


def test_an_answer_to_an_old_version_says_so_and_a_problem_alerts_the_control_room(live):
    site, event = operator_of("north"), live.dispatch()
    stale = site.get(TODAY)
    live.change(event, "extend", end="18:30")
    changed = words(press(stale, "Acknowledge"))
    assert "it has changed since you saw it" in changed
    assert "17:00 to 18:30 today This has changed: it now ends later" in changed
    form = site.get("/provider/signals/2/acknowledge/")
    assert "Must say what is wrong" in words(form := press(form, "Send answer", answer="error"))
    assert "control room has been alerted" in words(press(form, "Send answer", note="The <b>breaker</b> tripped"))
    assert Signal.objects.get(id=2).alert == Signal.Alert.RECEIPT_ERROR
    live.change(event, "stand-down", reason="Not needed")
    assert "Cancelled: do not deliver It was for 17:00 to 18:30 today" in words(site.get(TODAY))


def test_an_instruction_that_does_not_fit_on_the_page_is_not_taken_as_delivered(live, monkeypatch):
    monkeypatch.setattr(day, "MOST_CARDS", 1)
    site, _, later = operator_of("north"), live.dispatch(), live.dispatch(start="19:00", end="20:00")
    page = site.get(TODAY)
    assert ("1 more will appear" in words(page), is_in_doubt(later)) == (True, True)
    assert (later.ref in words(press(page, "Acknowledge")), is_in_doubt(later)) == (True, False)


def test_unavailability_costs_what_its_summary_said_and_can_be_ended_early(live):
    site = operator_of("north")
    assert "north-a" in words(site.get("/provider/unavailability/new/"))
    form = site.get("/provider/unavailability/new/north-a/")
    form = press(form, "Continue", start="17:10", end="17:00", reason="A pump failed")
    assert "Until: Must be after the start" in words(form)
    summary = press(form, "Continue", end="19:10")
    assert "this counts as 17:00 to 19:30 today" in words(summary)
    assert "You lose the availability payment for 2 hours 30 minutes of your windows" in words(summary)
    assert not Unavailability.objects.exists()
    assert "You have given notice for 17:10 to 19:10 today" in words(press(summary, "Give notice"))
    assert "Unavailable 17:10 to 19:10 today" in words(site.get(TODAY))
    live.at("17:45")
    ended = press(site.get("/provider/unavailability/1/end/"), "We are available again")
    assert "The notice now ends at 18:00 today" in words(ended)
    assert operator_of("south").get("/provider/unavailability/1/").status_code == 404
    assert live.paid("north-a") == ("70.00", "0.00")  # Seven of eight hours, at £10.


def test_a_summary_that_is_confirmed_after_midnight_is_shown_again_if_its_times_now_mean_another_day(
    live, time_machine
):
    live.at("2026-04-06 23:59")
    form = operator_of("north").get("/provider/unavailability/new/north-a/")
    summary = press(form, "Continue", start="tomorrow 17:00", end="18:00", reason="A pump failed")
    time_machine.shift(timedelta(minutes=2))
    again = press(summary, "Give notice")
    assert ("The date has changed" in words(again), Unavailability.objects.exists()) == (True, False)
    assert "You have given notice for 17:00 to 18:00 tomorrow" in words(press(again, "Give notice"))


def test_a_notice_under_nies_rules_is_chased_for_its_form(live):
    site = operator_of("south")
    assert "Deliver 1,000 kW It is scheduled" in words(site.get(TODAY))
    answers = {"start": f"{NEXT_DAY} 16:00", "end": "17:00", "remaining_mw": "400", "reason": "One engine failed"}
    summary = press(site.get("/provider/unavailability/new/south-nie/"), "Continue", **answers)
    assert "For 1 hour of your windows, you can be called and paid for no more than 400 kW" in words(summary)
    press(summary, "Give notice")
    assert "Forms to send" in words(site.get(TODAY))
    form = press(site.get("/provider/unavailability/1/form/"), "Sign and send", mitigation="A spare", assets="x")
    assert "Which assets were affected? 'x' is not an asset" in words(form)
    assert "Signed by Person" in words(press(form, "Sign and send", assets=""))
    assert (Unavailability.objects.get().remaining_w, "Forms to send" in words(site.get(TODAY))) == (400_000, False)


def test_an_emergency_stop_keeps_a_unit_from_being_called_until_it_is_restored(live):
    site = operator_of("north")
    assert operator_of("south").post("/provider/units/north-a/stop/").status_code == 404
    live.at("16:00")
    page = press(site.get("/provider/units/north-a/stop/"), "Stop this unit now", reason="Fire alarm")
    assert "Emergency stops in force" in words(page)
    assert "Fire alarm" in words(site.get("/provider/stops/"))
    assert [each["code"] for each in live.propose()["groups"]] == ["emergency-stop", "called"]
    live.at("16:45")
    assert "is restored" in words(press(site.get("/provider/units/north-a/restore/"), "Restore this unit"))
    assert live.paid("north-a") == ("70.00", "0.00")  # Until its 15 minutes' notice has run, at 17:00.
