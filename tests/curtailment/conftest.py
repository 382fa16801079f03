import pytest

from tests.curtailment.constraint import Constrained


@pytest.fixture
def gsp(db, time_machine):
    return Constrained(time_machine)
