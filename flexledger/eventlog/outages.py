"""Telling a database that has gone away from a fault in the portal."""

from django.db import InterfaceError, OperationalError, connection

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
