import pytest
from django.utils import timezone

from flexledger.eventlog.verification import verify
from tests import market
from tests.billing import rebuilt_alike
from tests.gateway import london
from tests.scenarios import undone


def test_a_restored_scenario_is_a_sound_market_at_its_own_time(gateway, traders):
    north, south = traders
    assert timezone.now() == london("2026-03-01 12:00")
    assert [unit["ref"] for unit in south.get("units/")["results"]] == [south.unit]
    assert gateway.unit(north, "second") not in (north.unit, south.unit)
    verify()
    assert rebuilt_alike()


def test_what_one_test_does_to_a_scenario_does_not_reach_the_next(traders_scenario, db, time_machine):
    with undone():
        first = traders_scenario.restore(time_machine)
        first.north.unit = first.unit(first.north, "second")
        first.north.client.defaults.clear()
    second = traders_scenario.restore(time_machine)
    assert [unit["ref"] for unit in second.north.get("units/")["results"]] == [second.north.unit]
    assert second.meter_points == first.meter_points - 1


def test_a_scenario_is_not_restored_over_what_a_test_has_stored(traders_scenario, db, time_machine):
    market.load()
    with pytest.raises(AssertionError, match="before anything else"):
        traders_scenario.restore(time_machine)
