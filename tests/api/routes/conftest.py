from datetime import UTC, datetime

import pytest
import time_machine
from django.core.cache import cache

from tests.api.routes.described import described
from tests.api.routes.scene import play
from tests.gateway import Gateway
from tests.scenarios import undone


@pytest.fixture(scope="package")
def played(django_db_setup, django_db_blocker):
    """Played once, in a transaction that each test's own is nested in."""
    with django_db_blocker.unblock(), undone(), time_machine.travel(datetime(2026, 1, 1, tzinfo=UTC)) as clock:
        cache.clear()
        yield play(Gateway(clock).set_up())


@pytest.fixture
def scene(played, db, settings):
    cache.clear()
    settings.RATE_LIMITS = dict.fromkeys(settings.RATE_LIMITS, 10**9)
    return played


@pytest.fixture(scope="package")
def document():
    return described()
