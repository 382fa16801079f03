import pytest
from django.core.cache import cache

from tests.baselines.zone import Zone


@pytest.fixture
def open_zone(db, time_machine):
    cache.clear()
    return Zone(time_machine).open


@pytest.fixture
def zone(zone_scenario, db, time_machine):
    return zone_scenario.restore(time_machine)
