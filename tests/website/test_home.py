"""The provider's home page."""

from django.db import connection
from django.test.utils import CaptureQueriesContext

from flexledger.dispatch.models import Signal
from flexledger.registry.provider_roles import Role
from tests.gateway import opportunity
from tests.live import Live, award
from tests.website.forms import words
from tests.website.signing_in import client_for


def home(client):
    page = client.get("/provider/")
    assert page.status_code == 200
    return words(page)


def queries(client):
    with CaptureQueriesContext(connection) as made:
        home(client)
    return len(made)


def test_a_new_provider_is_shown_the_tasks_that_are_left(gateway):
    said = home(client_for(gateway.account("new").record.id))
    assert "Get ready to bid You have done 0 of 10 tasks" in said
    assert "Nothing needs you" not in said


def test_a_closing_trade_is_shown_to_those_who_bid_in_its_zone(gateway, traders):
    north, _ = traders
    trader, operator = (client_for(north.record.id, role) for role in (Role.TRADING, Role.OPERATIONS))
    assert "Nothing needs you" in home(trader)
    trade = gateway.offer(opportunity(name="Evenings"))
    gateway.at(trade.closes_at.replace(hour=trade.closes_at.hour - 3))
    north.send_readings(north.unit)
    assert "Bid in Evenings Closes" in home(trader)
    assert "In 3 hours" in home(trader)
    north.bid("T", north.unit)
    assert "Check your bid in Evenings" in home(trader)
    assert "Evenings" not in home(operator)
    few = queries(trader)
    gateway.offer(*(opportunity(ref=f"T{number}") for number in range(12)))
    assert ("More trades or auctions close" in home(trader), queries(trader)) == (True, few)


def test_a_signal_is_counted_without_being_delivered_and_more_awards_cost_no_more_queries(db, time_machine):
    live = Live(time_machine)
    owner = client_for(live.load(award("north-a")).north.record.id)
    live.dispatch("0.5")
    assert "Acknowledge 1 instruction" in home(owner)
    assert "You have 1 event today or tomorrow" in home(owner)
    assert Signal.objects.get().delivered_at is None
    assert "instruction" not in home(client_for(live.north.record.id, Role.FINANCE))
    few = queries(owner)
    live.load(*(award(f"north-{letter}") for letter in "abcdefg"))
    assert queries(owner) == few
