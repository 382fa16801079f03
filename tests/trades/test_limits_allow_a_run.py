"""Limits under which a group could never be called are refused, or it would be paid to be ready for nothing."""

import pytest

from flexledger.core.errors import InvalidInput
from flexledger.trades.models import Award
from flexledger.trades.operations import awards
from tests import market
from tests.gateway import opportunity, rules

pytestmark = pytest.mark.once


def offered(gateway, **changes):
    """Its windows are two hours long."""
    north = gateway.provider("north")
    gateway.at("2026-03-01 12:00")
    unit = gateway.unit(north)
    gateway.offer(opportunity(**changes))
    return north, unit


def test_a_response_whose_minimum_run_is_longer_than_its_windows_is_refused(gateway):
    north, unit = offered(gateway)
    assert rules(north.bid("T", unit, min_run_minutes=121)) == ["run-time"]
    assert north.bid("T", unit, min_run_minutes=120).status_code == 200


@pytest.mark.parametrize("route", ["awards/T-1/declaration/", "awards/T-1/weeks/2026-04-13/declaration/"])
def test_a_declaration_that_allows_no_run_is_refused(gateway, route):
    north, unit = offered(gateway, weekly=True)
    assert north.bid("T", unit, min_run_minutes=90).status_code == 200
    gateway.confirm("T")
    hour = [{"days": "mon-fri", "start": "16:00", "end": "17:00"}]
    # The last two clash with the minimum run in the award.
    for changes in ({"min_run_minutes": 121}, {"max_run_minutes": 60}, {"hours": hour}):
        assert rules(north.call("put", route, {"capacity_kw": "1000", **changes})) == ["run-time"]
    north.ok("put", route, {"capacity_kw": "1000", "hours": hour, "min_run_minutes": 60})
    north.ok("put", route, {"capacity_kw": "0"})


def book(min_run_minutes):
    """Its award has one window, of two hours."""
    terms = {"product": "dynamic", "utilisation_price": "100", "limits": {"min_run_minutes": min_run_minutes}}
    return market.book(awards=[market.award("north-award", "north-1", events=[], **terms)])


@pytest.mark.django_db
def test_a_books_award_that_allows_no_run_is_refused():
    with pytest.raises(InvalidInput) as refusal:
        market.load(book(121))
    assert [(each.place[:9], each.rule) for each in refusal.value.problems] == [("awards[0]", "run-time")]
    assert not Award.objects.exists()
    assert market.load(book(120)).new["award"] == 1


@pytest.mark.django_db
def test_a_book_whose_stored_award_allows_no_run_can_still_be_loaded_again(monkeypatch):
    with monkeypatch.context() as unchecked:
        unchecked.setattr(awards, "_never_called", lambda draft: ())
        market.load(book(121))
    assert market.load(book(121)).new["award"] == 0
