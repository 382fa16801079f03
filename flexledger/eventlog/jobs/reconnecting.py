"""A worker sits out a restart of the database, so that an outage neither loses its job nor counts against it."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from django.db import Error, connection

from flexledger.eventlog.outages import is_outage

MAX_OUTAGES = 3
"""In one step, since it may be the job itself that brings the database down."""
PATIENCE_SECONDS = 60
POLL_SECONDS = 0.5

logger = logging.getLogger(__name__)

T = TypeVar("T")


def through_outages(step: Callable[[], T], *, is_still_wanted: Callable[[], object] = lambda: True) -> T | None:
    """Take the step, and again each time that the database goes away under it and comes back."""
    for _ in range(MAX_OUTAGES):
        try:
            return step()
        except Error as error:
            if connection.in_atomic_block or not is_outage(error):
                raise
            logger.warning("The database has gone away, so this worker waits for it: %s", error)
        _reconnect()
        if not is_still_wanted():
            return None
    return step()


def _reconnect() -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    connection.close()
    while time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
        with suppress(Error):
            connection.ensure_connection()
            return
    connection.ensure_connection()
