import pytest

from tests.billing import Billing
from tests.live import award, window
from tests.settlement.fleet import Fleet


@pytest.fixture
def billing(db, time_machine):
    return Billing(time_machine)


@pytest.fixture(scope="session")
def half_sent_scenario(scenario):
    """An hour of 1 MW at £100/MWh with no availability fee, of which the first half has been metered."""

    def build(clock):
        billing = Billing(clock).load(award("north-a", product="operational-utilisation", windows=[window(price="0")]))
        billing.dispatch()
        billing.meter("north-a", "17:00", "17:30")
        return billing

    return scenario(build)


@pytest.fixture
def half_sent(half_sent_scenario, db, time_machine):
    return half_sent_scenario.restore(time_machine)


@pytest.fixture(scope="session")
def no_chargers_scenario(scenario):
    return scenario(lambda clock: Fleet(clock).open())


@pytest.fixture(scope="session")
def ten_chargers_scenario(scenario, no_chargers_scenario):
    """They have been called for 40 kW, and have sent no reading of it."""
    return scenario(lambda fleet: fleet.with_chargers(10, mw="0.04").called(), after=no_chargers_scenario)


@pytest.fixture
def ten_chargers(ten_chargers_scenario, db, time_machine):
    return ten_chargers_scenario.restore(time_machine)
