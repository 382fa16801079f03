"""The measure of the market's lock. Its clock is one that each test moves by hand."""

import os
import socket
import threading
import uuid
from collections import deque
from types import SimpleNamespace

import pytest
from django.db import transaction

from flexledger.core.errors import Conflict
from flexledger.eventlog import lock_holds, log
from tests.portal.test_health import TOKEN, scrape

pytestmark = pytest.mark.usefixtures("committed_db")

HOLDER = "tests.eventlog.test_lock_holds.hold"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=1_000.0)
    monkeypatch.setattr(lock_holds, "monotonic", lambda: clock.seconds)
    monkeypatch.setattr(lock_holds, "_recent", deque())
    monkeypatch.setattr(lock_holds, "_unshared", deque())
    return clock


def hold(clock, seconds, error=None):
    with log.locked(log.MARKET), log.locked(log.MARKET):
        clock.seconds += seconds
        if error:
            raise error
    for thread in threading.enumerate():
        if thread.name == "holds":
            thread.join()


def test_the_longest_hold_runs_to_the_commit_and_is_named_warned_of_and_forgotten(clock, client, settings, caplog):
    settings.METRICS_TOKEN = TOKEN
    hold(clock, 0.049)
    assert scrape(client)["lock_longest_hold_seconds",] == 0

    with pytest.raises(Conflict):
        hold(clock, 0.25, Conflict("refused"))
    assert (lock_holds.longest(), "lock was held" in caplog.text) == ({HOLDER: 0.25}, False)

    with transaction.atomic():
        clock.seconds += 5  # The lock is not yet taken.
        hold(clock, 0.1)
        clock.seconds += 0.3
    hold(clock, 0.06)
    found = scrape(client)
    assert found["lock_longest_hold_seconds",] == found["lock_hold_seconds", HOLDER] == 0.4
    assert caplog.text.count("lock was held") == caplog.text.count(f"held for 400 ms by {HOLDER}") == 1

    clock.seconds += 15 * 60
    assert lock_holds.longest() == {}


@pytest.mark.redis
def test_holds_reach_other_processes_even_if_redis_was_down_when_they_ended(clock, settings):
    settings.REDIS_PREFIX = f"{uuid.uuid4()}:"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        settings.REDIS_URL = f"redis://127.0.0.1:{deaf.getsockname()[1]}"
        hold(clock, 0.7)
        assert lock_holds.longest() == {HOLDER: 0.7}

    settings.REDIS_URL = os.environ["REDIS_URL"]
    hold(clock, 0.01)
    assert lock_holds._redis_at(settings.REDIS_URL).keys(f"{settings.REDIS_PREFIX}*") == []
    hold(clock, 0.1)
    lock_holds._recent.clear()  # As another process would find it.
    assert lock_holds.longest() == {HOLDER: 0.7}
