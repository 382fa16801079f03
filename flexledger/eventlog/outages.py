"""Telling a database that has gone away from a fault in the portal, and sitting out its restart."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from django.db import Error, InterfaceError, OperationalError, connection

RETRY_SECONDS = 2
"""About as long as PostgreSQL takes to recover from a crash."""

# PostgreSQL's classes of error for a broken connection, and for a server that is stopping or starting.
_GONE = ("08", "57P")


def is_outage(error: BaseException | None) -> bool:
    """A deadlock or a timeout is an `OperationalError` too, but has a code of its own. A cut connection has none."""
    if connection.vendor != "postgresql" or not isinstance(error, OperationalError | InterfaceError):
        return False
    code = getattr(error.__cause__, "sqlstate", None)
    return code is None or code.startswith(_GONE)


MAX_OUTAGES = 3
"""In one step, since it may be the job itself that brings the database down."""
PATIENCE_SECONDS = 60
POLL_SECONDS = 0.5

logger = logging.getLogger(__name__)

T = TypeVar("T")


def through_outages(step: Callable[[], T], *, is_still_wanted: Callable[[], object] = lambda: True) -> T | None:
    """Take the step again each time that the database comes back, so an outage costs a job no attempt."""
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
