import os

import pytest
from hypothesis import HealthCheck, settings

from tests import tampering

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("postgresql") and not os.environ.get("DATABASE_URL", "").startswith("postgres"):
        pytest.skip("needs DATABASE_URL to name a PostgreSQL server")
    if item.get_closest_marker("redis") and not os.environ.get("REDIS_URL"):
        pytest.skip("needs REDIS_URL")


@pytest.fixture
def committed_db(transactional_db):
    """Real commits. Afterwards Django must be let empty the tables; doing so puts the triggers back."""
    yield
    tampering.lift_triggers()
