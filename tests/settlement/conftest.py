import pytest

from tests.billing import Billing
from tests.live import award, window


@pytest.fixture
def billing(db, time_machine):
    return Billing(time_machine)


@pytest.fixture
def half_sent(billing):
    """An hour of 1 MW at £100/MWh with no availability fee, of which the first half has been metered."""
    billing.load(award("north-a", product="operational-utilisation", windows=[window(price="0")])).dispatch()
    billing.meter("north-a", "17:00", "17:30")
    return billing
