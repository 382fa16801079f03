"""Keeping a job that may outlast its lease."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from django.db import DatabaseError, connection
from django.utils import timezone

from flexledger.eventlog.jobs.queue import LEASE
from flexledger.eventlog.models import Job

RENEW_SECONDS = LEASE.total_seconds() / 4

logger = logging.getLogger(__name__)


@contextmanager
def renewed(run: str) -> Iterator[None]:
    """From a thread, because the work is one long transaction whose own writes nobody could yet see.

    The thread dies with its worker, and the lease then runs out as usual.
    """
    is_over = threading.Event()

    def renew() -> None:
        while not is_over.wait(RENEW_SECONDS):
            try:
                Job.objects.filter(run=run, state=Job.State.RUNNING).update(due_at=timezone.now() + LEASE)
            except DatabaseError as error:
                logger.warning("The lease on %s could not be renewed: %s", run, error)
            finally:
                connection.close()

    threading.Thread(target=renew, name=f"lease on {run}", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
