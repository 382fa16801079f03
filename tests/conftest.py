import gc
import os

import pytest
from _pytest import runner
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests import tables

pytest_plugins = ["tests.scenarios", "tests.lock_guard", "tests.certificates"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of every module that has been imported, so any edit would change every example.
providers._get_local_constants = lambda: providers._local_constants


_DATABASE_FIXTURES = {"db", "transactional_db", "_django_db_helper"}
_ABOUT_MONEY = {"baselines", "curtailment", "dispatch", "reports", "settlement"}
"""Folders that decide what is paid. All their stories run on PostgreSQL."""


def pytest_addoption(parser):
    parser.addoption("--servers-only", action="store_true", help="Leave out the tests that use no database or broker.")
    parser.addoption("--beside-servers", action="store_true", help="Leave out what --servers-only runs once for both.")


def _needs_both(item):
    return any(item.get_closest_marker(name) for name in ("race", "postgresql", "redis"))


def uses_servers(item):
    once = item.get_closest_marker("once")
    if once and "postgresql" not in once.args and item.path.parent.name not in _ABOUT_MONEY:
        return _needs_both(item)
    is_marked = any(item.get_closest_marker(name) for name in ("django_db", "postgresql", "redis"))
    return is_marked or item.path.parent.name == "journeys" or not _DATABASE_FIXTURES.isdisjoint(item.fixturenames)


def _story(item):
    return item.nodeid.partition("[")[0] if item.get_closest_marker("alike") else item.nodeid


def pytest_collection_modifyitems(config, items):
    first_cases = {}
    for item in filter(uses_servers, items):
        first_cases.setdefault(_story(item), item)
    on_servers, left_out = set(first_cases.values()), set()
    if config.getoption("--servers-only"):
        left_out = set(items) - on_servers
    elif config.getoption("--beside-servers"):
        left_out = {item for item in on_servers if item.get_closest_marker("once") and not _needs_both(item)}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """All that has been imported lasts the whole run, so the collector need not look at it again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000)


def pytest_runtest_protocol(item, nextitem):
    return runner.pytest_runtest_protocol(item, nextitem)


# CPython keeps its frames in blocks of 16 KiB, and maps and unmaps a block whenever calls cross the end of one, as
# templates and queries often do. A frame of just over 512 KiB gets a block of 1 MiB, and a test fits in the rest.
pytest_runtest_protocol.__code__ = pytest_runtest_protocol.__code__.replace(co_stacksize=2**16)


def _encodable(value):
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, dict):
        return {key: _encodable(each) for key, each in value.items()}
    return type(value)(map(_encodable, value)) if type(value) in (list, tuple) else value


@pytest.hookimpl(wrapper=True)
def pytest_report_to_serializable():
    """Tests send lone surrogates as bad input, and xdist's worker dies if one reaches its report."""
    return _encodable((yield))


def pytest_runtest_setup(item):
    if item.get_closest_marker("postgresql") and not os.environ.get("DATABASE_URL", "").startswith("postgres"):
        pytest.skip("needs DATABASE_URL to name a PostgreSQL server")
    if item.get_closest_marker("redis") and not os.environ.get("REDIS_URL"):
        pytest.skip("needs REDIS_URL")


@pytest.fixture(scope="session")
def django_db_setup(django_test_environment, django_db_modify_db_settings, django_db_blocker, tmp_path_factory):
    """`django_db_modify_db_settings` names a database for each of xdist's workers."""
    with tables.made(tmp_path_factory.mktemp("tables"), django_db_blocker) as empty_copy:
        yield empty_copy


@pytest.fixture
def committed_db(transactional_db):
    """Real commits. Afterwards the tables are emptied, and the log's triggers are put back."""


@pytest.fixture
def email(settings, mailoutbox):
    settings.EMAIL_URL = "a stand-in"
    return mailoutbox


@pytest.fixture
def paying(paying_scenario, db, time_machine):
    return paying_scenario.restore(time_machine)


@pytest.fixture
def gateway(operator_scenario, db, time_machine):
    return operator_scenario.restore(time_machine)


@pytest.fixture
def traders(traders_scenario, gateway):
    traders_scenario.carry_on(gateway)
    return gateway.north, gateway.south


@pytest.fixture
def after_everything(everything_scenario, gateway):
    everything_scenario.carry_on(gateway)
    return gateway.north, gateway.south
