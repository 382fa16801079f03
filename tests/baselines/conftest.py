import pytest
from django.core.cache import cache

from tests.baselines.zone import Zone


@pytest.fixture
def open_zone(db, time_machine):
    cache.clear()
    return Zone(time_machine).open


@pytest.fixture
def zone(open_zone):
    return open_zone()
