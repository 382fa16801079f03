"""A database that can be read but not written. tests/journeys/test_full_disk.py fills a real disk."""

import errno
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.dispatch.models import Signal
from flexledger.eventlog import jobs, log
from flexledger.eventlog.jobs import leases, queue
from flexledger.eventlog.models import Job, Record
from flexledger.portal.monitoring import heartbeats, writing
from tests.live import Live, award, iso


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(heartbeats, "time", clock)
    monkeypatch.setattr(writing, "time", clock)
    monkeypatch.setattr(writing, "TRIAL", writing.Trial())
    heartbeats._marks_at.cache_clear()
    yield clock
    heartbeats._marks_at.cache_clear()


def make_read_only():
    """Until the connection is closed."""
    with connection.cursor() as cursor:
        on_sqlite = connection.vendor == "sqlite"
        cursor.execute("PRAGMA query_only = ON" if on_sqlite else "SET default_transaction_read_only = on")


@contextmanager
def read_only():
    make_read_only()
    try:
        yield
    finally:
        connection.close()


def parts(client):
    answer = client.get("/ready/")
    assert answer.status_code == 200
    return answer.json()["parts"]


def test_writes_are_put_off_and_signals_are_still_given_and_health_says_so_until_it_is_over(
    committed_db, client, clock, time_machine
):
    live = Live(time_machine).load(award("north-a"))
    live.dispatch()
    reading, events = {"unit": "north-a", "start": iso("14:00"), "kw": "-1000"}, Record.objects.count()
    live.north.client.raise_request_exception = False
    with read_only():
        assert parts(client)["database"] == "unwritable"
        refused = live.north.call("post", "readings/", reading)
        assert (refused.status_code, refused["Retry-After"], refused.json()["code"]) == (503, "10", "unavailable")
        assert [signal["type"] for signal in live.north.get("signals/")["results"]] == ["start"]
    assert (Record.objects.count(), Signal.objects.get().delivered_at) == (events, None)

    clock.seconds = 29  # The trial passes, but real writes failed a moment ago.
    assert parts(client)["database"] == "unwritable"
    clock.seconds = 30
    assert parts(client)["database"] == "ok"
    assert live.north.ok("post", "readings/", reading)["stored"] == 1
    live.north.get("signals/")
    assert Signal.objects.get().delivered_at


def test_the_trial_is_rare_leaves_nothing_and_does_not_wait_for_the_markets_lock(committed_db, client, clock):
    def trials():
        with CaptureQueriesContext(connection) as asked:
            assert [writing.TRIAL.fails() for _ in range(20)] == [False] * 20
        found = sum("CREATE TABLE" in query["sql"] for query in asked)
        connection.close()
        return found

    tables = connection.introspection.table_names()
    assert trials() == 1
    clock.seconds = 5
    with ThreadPoolExecutor(1) as other, log.locked(log.MARKET):
        assert other.submit(trials).result(timeout=60) <= 1
    assert connection.introspection.table_names() == tables


def test_a_job_outlasts_any_number_of_failures_to_write_with_its_attempts_unspent(
    committed_db, client, monkeypatch, time_machine
):
    def fill_the_folder():
        raise OSError(errno.ENOSPC, "No space left on device")

    troubles = [make_read_only, fill_the_folder] * queue.MAX_ATTEMPTS
    monkeypatch.setitem(queue._handlers, "troubled", lambda now: troubles and troubles.pop()())
    jobs.enqueue("troubled", [{}], run="troubled", due_at=timezone.now())
    monkeypatch.setattr(leases, "broker", SimpleNamespace(reaches_workers=lambda: True))
    monkeypatch.setattr(leases.outages, "RETRY_SECONDS", 0)
    job = Job.objects.get()
    while troubles:
        assert queue.run_job(job.pk)
        assert Job.objects.values_list("state", "attempts").get() == ("waiting", 0)
        assert not queue.run_job(job.pk)
        time_machine.move_to(timezone.now() + timedelta(seconds=11))
    assert {"database": "unwritable", "temporary_folder": "unwritable"}.items() <= parts(client).items()
    assert queue.run_job(job.pk)
    assert Job.objects.values_list("state", "attempts", "error").get() == ("done", 1, "")
