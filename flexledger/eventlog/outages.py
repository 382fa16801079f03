"""Telling a database that is away, busy or full from a fault in the portal, and sitting out its restart."""

import errno
import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from django.db import Error, InterfaceError, OperationalError, connection
from django.dispatch import Signal

from flexledger.core.errors import Busy

RETRY_SECONDS = 2
"""About as long as PostgreSQL takes to recover from a crash."""
FULL_RETRY_SECONDS = 10
"""Someone has to make room."""

DATABASE, TEMPORARY_FOLDER = "database", "temporary_folder"
write_failed = Signal()
"""Its sender is one of those two."""

# PostgreSQL's codes for a broken connection, a server that is stopping or starting, and a session ended for silence.
_GONE = ("08", "57P", "25P03")
# For each database: a wait for a lock that ran out, and a statement that was cancelled.
_TIMED_OUT = {"55P03", "57014", sqlite3.SQLITE_BUSY}
# For each database: a full disk, a read-only database or standby, and a disk that refuses, as one over its quota does.
_UNWRITABLE = {"53100", "25006", "58030", sqlite3.SQLITE_FULL, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR}


class Unavailable(Busy):
    code = "unavailable"


def _code(error: BaseException | None) -> str | int | None:
    """PostgreSQL's SQLSTATE, or SQLite's primary result code, which is the low byte of its extended one."""
    cause = error.__cause__ if isinstance(error, Error) else None
    extended = getattr(cause, "sqlite_errorcode", None)
    return getattr(cause, "sqlstate", None) if extended is None else int(extended) & 0xFF


def is_outage(error: BaseException | None) -> bool:
    """A deadlock or a timeout is an `OperationalError` too, but has a code of its own. A cut connection has none."""
    if connection.vendor != "postgresql":
        return False
    code = _code(error)
    return isinstance(error, OperationalError | InterfaceError) if code is None else str(code).startswith(_GONE)


def is_timeout(error: BaseException | None) -> bool:
    return _code(error) in _TIMED_OUT


def is_unwritable(error: BaseException | None) -> bool:
    return _code(error) in _UNWRITABLE


def _is_out_of_room(error: BaseException | None) -> bool:
    """Requests and jobs write files only to the temporary folder. Python refuses one that is full at first use."""
    return isinstance(error, OSError) and (
        error.errno in (errno.ENOSPC, errno.EDQUOT) or str(error.strerror).startswith("No usable temporary directory")
    )


def report_failed_write(error: BaseException | None) -> str | None:
    """If the error is from a place that cannot be written, tell the health check, and give that place."""
    place = DATABASE if is_unwritable(error) else TEMPORARY_FOLDER if _is_out_of_room(error) else None
    if place:
        logger.error("The %s cannot be written: %s", place.replace("_", " "), error)
        write_failed.send(place)
    return place


def refusal_for(error: BaseException | None) -> Busy | None:
    """What to tell the sender of a request that met this error, unless it is a fault in the portal."""
    advice = "wait for Retry-After, and retry under the same Idempotency-Key"
    if place := report_failed_write(error):
        state = "database cannot be written" if place == DATABASE else "temporary folder is full"
        return Unavailable(f"the portal's {state}; {advice}", wait_seconds=FULL_RETRY_SECONDS)
    if is_outage(error):
        return Unavailable(f"the portal cannot reach its database; {advice}", wait_seconds=RETRY_SECONDS)
    return Busy(f"the portal is busy with other work; {advice}") if is_timeout(error) else None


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
