"""The markets that many tests start from. Each is built once in a process, and restored by a fixture that names it.

A scenario is a fixture of the session, so it is built before a test changes any setting or patches anything.
"""

from contextlib import contextmanager
from copy import deepcopy

import pytest
import time_machine
from django.core.cache import cache
from django.db import transaction
from django.utils import timezone

from tests import rows
from tests.baselines.zone import Zone
from tests.everything import everything
from tests.gateway import Gateway
from tests.paying import Paying


@contextmanager
def undone():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


class Scenario:
    """What `build` leaves: the rows, the time, and the `Gateway` that it returns.

    `build` is given a clock, or the gateway of the scenario that this one comes `after`.
    """

    def __init__(self, build, *, after=None):
        with undone(), time_machine.travel(0, tick=False) as clock:
            cache.clear()
            given = after.restore(clock) if after else clock
            self._before = rows.read()
            self._gateway = build(given)
            self._changes, self._now = rows.changes(self._before, rows.read()), timezone.now()
        self._after = after

    def _put_rows_back(self):
        if self._after and rows.changes(self._before, rows.read()):
            self._after._put_rows_back()
        assert not rows.changes(self._before, rows.read()), "Restore a scenario before anything else is stored."
        rows.apply(self._changes)

    def restore(self, clock):
        """Give a gateway of the test's own. The database must be empty, or as an earlier scenario leaves it."""
        with transaction.atomic():
            self._put_rows_back()
            rows.move_sequences_on()
        cache.clear()
        gateway = deepcopy(self._gateway, {id(self._gateway.clock): clock})
        gateway.at(self._now)
        return gateway

    def carry_on(self, gateway):
        """Restore this for a test that already has the gateway of the scenario before it."""
        vars(gateway).update(vars(self.restore(gateway.clock)))
        return gateway


@pytest.fixture(scope="session")
def scenario(django_db_setup, django_db_blocker):
    def built(build, *, after=None):
        with django_db_blocker.unblock():
            return Scenario(build, after=after)

    return built


@pytest.fixture(scope="session")
def operator_scenario(scenario):
    """An operator with its agreements, zones and postcodes, on 5 January 2026."""
    return scenario(lambda clock: Gateway(clock).set_up())


@pytest.fixture(scope="session")
def providers_scenario(scenario, operator_scenario):
    """The same day, with `north` and `south` qualified and under contract."""

    def build(gateway):
        gateway.north, gateway.south = gateway.provider("north"), gateway.provider("south")
        return gateway

    return scenario(build, after=operator_scenario)


@pytest.fixture(scope="session")
def traders_scenario(scenario, providers_scenario):
    """Both are past their standstill, on 1 March 2026, each with a ready 1 MW `unit` in the dynamic zone."""

    def build(gateway):
        gateway.at("2026-03-01 12:00")
        for api in (gateway.north, gateway.south):
            api.unit = gateway.unit(api)
        return gateway

    return scenario(build, after=providers_scenario)


@pytest.fixture(scope="session")
def zone_scenario(scenario):
    """The `Zone` of the baselines' tests, open and with no unit."""
    return scenario(lambda clock: Zone(clock).open())


@pytest.fixture(scope="session")
def paying_scenario(scenario):
    """Two providers with bank accounts, each with an invoice to be paid."""
    return scenario(lambda clock: Paying(clock).invoiced())


@pytest.fixture(scope="session")
def everything_scenario(scenario, operator_scenario):
    """Every kind of event has happened, to `north` and `south`."""

    def build(gateway):
        gateway.north, gateway.south = everything(gateway)
        return gateway

    return scenario(build, after=operator_scenario)
