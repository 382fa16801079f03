import re
from html import unescape

import pytest
from django.contrib.auth.models import Permission, User
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.reports.control_room import MOST_EVENTS
from tests.cloning import Cloner
from tests.live import award, clock_of
from tests.reading import form_with, link_named, words_of

ROOM = "/admin/dispatch/instruction/control_room/"


@pytest.fixture
def room(live):
    """North's two units are cheaper than South's one. Each group is 1 MW."""
    return live.load(award("north-a", units=["north-a", "north-b"]), award("south-a", price="150"))


def board(live, **query):
    return words_of(live.staff.get(ROOM, {"board": 1, **query}))


def test_two_clicks_dispatch_and_two_more_stop_and_each_pair_ends_in_the_control_room(room):
    assert reverse("admin:dispatch_instruction_control_room") == ROOM
    page = room.staff.get(ROOM)
    assert "2 MW free in 2 groups from 16:00 until 20:00" in words_of(page)
    proposal = room.staff.post(*form_with(page, "Propose a dispatch"), follow=True)
    assert "It calls 2 groups, for £1,000.00" in words_of(proposal)  # Four hours at £100 and at £150.
    assert not Instruction.objects.exists()
    assert "Proposals not yet confirmed" in board(room)

    page = room.staff.post(*form_with(proposal, "Confirm and dispatch"), follow=True)
    assert page.request["PATH_INFO"] == ROOM
    assert words_of(page).count("16:00 to 20:00 Starts in 1 h") == 2
    assert "None of 2 MW in 2 groups is free from 16:00: 2 already instructed" in words_of(page)

    room.at("16:30")
    question = room.staff.get(link_named(room.staff.get(ROOM), "Stop"))
    assert "This cannot be undone" in words_of(question)
    page = room.staff.post(*form_with(question, "Stop early"), follow=True)
    assert page.request["PATH_INFO"] == ROOM
    assert [clock_of(row.ends_at.isoformat()) for row in Instruction.objects.order_by("id")] == ["16:30", "20:00"]
    assert "1 of 2 MW free in 2 groups until 20:00" in words_of(page)


def test_one_link_stops_all_that_a_request_called(room):
    room.dispatch("2")
    question = room.staff.get(link_named(room.staff.get(ROOM), "Stop all of the 17:00 request"))
    page = room.staff.post(*form_with(question, "Stop all"), follow=True)
    assert {row.state for row in Instruction.objects.all()} == {"stood-down"}
    assert "No event is running or due" in words_of(page)


def test_a_refused_power_is_shown_beside_its_field_and_a_proposal_returns_to_no_other_site(room):
    url, values = form_with(room.staff.get(ROOM), "Propose a dispatch")
    assert list(room.staff.post(url, values | {"watts": "-1"}).context["form"].errors) == ["watts"]
    room.staff.post(url, values)
    page = room.staff.get(room.staff.url(DispatchRequest.objects.get(), "change"), {"next": "//elsewhere.example/"})
    assert room.staff.post(*form_with(page, "Confirm and dispatch")).url.startswith("/admin/dispatch/")


def test_delivery_is_from_each_units_latest_reading_and_says_how_old_that_is(room):
    room.dispatch()
    room.meter("north-a", "16:50", "17:00", kw="500")
    room.at("17:02")
    assert "Target 1 MW Waiting for the first reading" in board(room)
    # Each unit idles at −1,000 kW.
    room.meter("north-a", "17:00", "17:04", kw="-600")
    assert "0.4 of 1 MW 40% Reading just in, from 1 of 2 units" in board(room)
    room.meter("north-b", "17:00", "17:06", kw="-410")
    assert "0.99 of 1 MW 99% Reading 2 min old" in board(room)
    assert "short or silent" not in board(room)
    room.at("17:11")
    assert "99% Late Reading 7 min old" in board(room)
    assert "1 event short or silent" in board(room)


def test_turning_demand_up_is_delivery_too_and_a_missing_baseline_is_named(live):
    live.load(award("north-a", direction="demand-up"))
    live.dispatch(direction="demand-up")
    live.meter("north-a", "17:00", "17:05", kw="-1750")
    assert "0.75 of 1 MW 75%" in board(live)
    with connection.cursor() as cursor:
        cursor.execute("DELETE FROM baselines_baseline")
    assert "Target 1 MW Reading just in, but no baseline to judge it by" in board(live)


def test_a_search_keeps_to_its_zones_but_never_hides_an_alert(room):
    room.dispatch()
    room.notify("north-a", "17:00", "18:00")
    assert "Not yet fetched" in board(room, q="the ZONE")
    other = board(room, q="<b>")
    assert "No event is running or due in a zone that matches “<b>”" in other
    assert "It is unavailable" in other


def test_someone_who_may_only_look_is_offered_nothing_to_press(room, client):
    room.dispatch()
    client.force_login(viewer := User.objects.create_user("viewer", is_staff=True))
    assert client.get(ROOM).status_code == 403
    viewer.user_permissions.set(Permission.objects.filter(codename="view_instruction"))
    page = client.get(ROOM, {"board": 1})
    assert "north-a" in page.text
    assert not re.search("<form|/stop|/stand_down|/propose", unescape(page.text))


def test_a_thousand_running_events_cost_no_more_queries_than_ten(room):
    room.dispatch()
    room.meter("north-a", "17:00", "17:10")
    cloner, counts = Cloner(), []
    board(room)
    for events in (10, 1_000):
        cloner.grow(Instruction, events)
        with CaptureQueriesContext(connection) as queries:
            text = board(room)
        counts.append(len(queries))
        assert f"Instructed now {events} MW {events:,} running events" in text
    assert counts[0] == counts[1]
    assert f"Only the first {MOST_EVENTS} events" in text
