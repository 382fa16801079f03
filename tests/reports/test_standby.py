"""The control room offers as free only what a proposal would call."""

import pytest
from django.contrib.auth.models import User

from flexledger.registry.models import Provider
from tests.live import award
from tests.reading import form_with, words_of
from tests.reports.test_control_room import ROOM, board

pytestmark = pytest.mark.once

OUTAGES = {
    "an emergency stop": lambda live: live.north.ok("post", "units/north-a/stop/"),
    "a notice": lambda live: live.notify("north-a", "16:00", "20:00"),
    "a termination": lambda live: live.staff.do(Provider.objects.get(ref="north"), "terminate", reason="Audit"),
    "a call in part": lambda live: live.dispatch("0.3", "16:00", "20:00"),
    "a rest before a call": lambda live: live.dispatch("1", "16:30", "17:00"),
}


@pytest.mark.parametrize("act", OUTAGES.values(), ids=OUTAGES)
def test_a_group_that_cannot_be_called_is_not_offered_as_free(live, act):
    act(live.load(award("north-a", limits={"recovery_minutes": 60}), award("south-a", price="150")))
    page = live.staff.get(ROOM)
    assert "1 of 2 MW free in 2 groups from 16:00 until 20:00" in words_of(page)
    assert "No shortfall" in words_of(live.staff.post(*form_with(page, "Propose a dispatch"), follow=True))


def test_a_zone_with_nothing_free_says_why_and_offers_no_power(live):
    live.load(award("north-a")).dispatch("0.3", "16:00", "20:00")
    assert "None of 1 MW in 1 group is free from 16:00: 1 already instructed" in board(live)
    assert "Propose a dispatch" not in board(live)


def test_a_unit_that_is_partly_available_is_offered_for_what_remains(live):
    live.load(award("north-a", product="nie-dynamic")).notify("north-a", "16:00", "20:00", remaining_mw="0.4")
    assert "0.4 of 1 MW free" in board(live)


def test_an_emergency_stop_on_an_idle_unit_is_shown_and_emailed_until_it_is_restored(live, email):
    live.load(award("north-a"))
    User.objects.update(email="control@operator.example")
    live.north.ok("post", "units/north-a/stop/", {"reason": "<b>Fire</b>"})
    live.beat()
    for words in (board(live), words_of(live.staff.get("/admin/"))):
        assert "Emergency stop: <b>Fire</b>" in words
    assert ["north-a has stopped: <b>Fire</b>" in sent.body for sent in email] == [True]
    live.north.ok("delete", "units/north-a/stop/")
    assert "Emergency stop" not in board(live)
