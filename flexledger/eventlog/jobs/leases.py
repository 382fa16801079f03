"""A job's lease is short, so that a dead worker's job is soon taken up. A living worker keeps renewing it."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import reduce
from operator import or_

from django.db import Error, connection
from django.db.models import Q, QuerySet
from django.utils import timezone

from flexledger.eventlog import outages
from flexledger.eventlog.jobs import broker
from flexledger.eventlog.models import Job

LEASE = timedelta(seconds=10)
RENEW_SECONDS = 2.0

logger = logging.getLogger(__name__)

_lock = threading.Lock()
_held: dict[object, tuple[Job, float]] = {}
"""This process's jobs, each with the moment after which it is taken to be hung."""
_keeper: threading.Thread | None = None


def still_ours(*jobs: Job) -> QuerySet[Job]:
    """Every claim counts an attempt, so a job that another worker has taken since no longer matches."""
    claims = (Q(id=job.pk, attempts=job.attempts) for job in jobs)
    return Job.objects.filter(reduce(or_, claims), state=Job.State.RUNNING)


def renew(*jobs: Job) -> int:
    return still_ours(*jobs).update(due_at=timezone.now() + LEASE, sent_at=None)


def give_back(job: Job, error: Exception) -> bool:
    """If it failed only because something could not be written, let it wait without counting the attempt."""
    if not outages.report_failed_write(error):
        return False
    while True:
        try:
            still_ours(job).update(
                state=Job.State.WAITING,
                attempts=job.attempts - 1,
                error=f"It is waiting until it can write: {error}",
                due_at=timezone.now() + timedelta(seconds=outages.FULL_RETRY_SECONDS),
            )
            return True
        except Error as refused:
            # A worker that cannot write one row has nothing better to do. Otherwise, a person is waiting to be told.
            if not (broker.reaches_workers() and (outages.is_unwritable(refused) or outages.is_outage(refused))):
                raise
        connection.close()  # Its address may by now lead to another server.
        time.sleep(outages.RETRY_SECONDS)


@contextmanager
def held(job: Job, *, at_most: timedelta) -> Iterator[None]:
    """Renew it from a thread, because the work may be one long transaction whose own writes nobody could yet see.

    The thread dies with its worker, and the lease then runs out. One serves the process, since a dispatch worker has
    many slow jobs at once and must not open as many connections.
    """
    global _keeper
    token = object()
    if not connection.in_atomic_block:  # Or the claim is not committed, and the thread would wait for it.
        with _lock:
            _held[token] = job, time.monotonic() + at_most.total_seconds()
            if not (_keeper and _keeper.is_alive()):
                _keeper = threading.Thread(target=_keep, name="leases", daemon=True)
                _keeper.start()
    try:
        yield
    finally:
        with _lock:
            _held.pop(token, None)


def _keep() -> None:
    global _keeper
    while True:
        time.sleep(RENEW_SECONDS)
        with _lock:
            if not _held:
                _keeper = None
                return
            jobs = [job for job, until in _held.values() if time.monotonic() < until]
        try:
            if jobs:
                renew(*jobs)
        except Error as error:
            logger.warning("The leases on %d jobs could not be renewed: %s", len(jobs), error)
        finally:
            connection.close()
