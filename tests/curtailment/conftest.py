import pytest

from tests.curtailment.constraint import Constrained


@pytest.fixture
def gsp(db, time_machine):
    return Constrained(time_machine)


@pytest.fixture(scope="session")
def connected_scenario(scenario):
    return scenario(lambda clock: Constrained(clock).load())


@pytest.fixture(scope="session")
def offered_scenario(scenario, connected_scenario):
    return scenario(Constrained.offer, after=connected_scenario)


@pytest.fixture
def connected(connected_scenario, db, time_machine):
    """A constraint on the default terms, with its three connections."""
    return connected_scenario.restore(time_machine)


@pytest.fixture
def offered(offered_scenario, db, time_machine):
    """The same, with each connection's offer."""
    return offered_scenario.restore(time_machine)
