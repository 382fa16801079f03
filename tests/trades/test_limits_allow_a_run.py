"""Limits under which a group could never be called are refused, or it would be paid to be ready for nothing."""

import pytest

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
