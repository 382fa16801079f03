import pytest

from tests.live import Live


@pytest.fixture
def live(db, time_machine):
    return Live(time_machine)
