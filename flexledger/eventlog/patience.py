"""How long to wait for a lock. A web request sets a limit; a job or a command waits as long as it must.

A wait that runs out raises the database's own error, which undoes the whole transaction. Only a door turns that into a
refusal, since an operation may store something when it meets one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from django.db import connection, transaction

_limit_ms: ContextVar[int | None] = ContextVar("lock_wait_ms", default=None)


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    token = _limit_ms.set(max(1, round(seconds * 1_000)))
    try:
        with connection.execute_wrapper(_on_sqlite) if connection.vendor == "sqlite" else nullcontext():
            yield
    finally:
        _limit_ms.reset(token)


def lift_on_commit() -> None:
    """Once something may have been stored, the request is seen through, and not left half done."""
    if _limit_ms.get() is not None:
        transaction.on_commit(lambda: _limit_ms.set(None))


def condition() -> str:
    """SQL that is true, and sets the limit. It costs no round trip and ends with the transaction, as a pooler needs."""
    if (limit_ms := _limit_ms.get()) is None or connection.vendor != "postgresql":
        return "TRUE"
    return f"(SELECT set_config('lock_timeout', '{limit_ms}', true)) IS NOT NULL"


def _on_sqlite(execute: Callable[..., Any], sql: str, *rest: Any) -> Any:
    """There is one lock, which a transaction takes as it begins, and a lone write for itself."""
    database, limit_ms = connection.connection, _limit_ms.get()
    if limit_ms is None or database.in_transaction or not sql.startswith(("BEGIN IMM", "INSERT", "UPDATE", "DELETE")):
        return execute(sql, *rest)
    database.execute(f"PRAGMA busy_timeout = {limit_ms}")
    try:
        result = execute(sql, *rest)
    finally:
        database.execute(f"PRAGMA busy_timeout = {connection.settings_dict['OPTIONS']['timeout'] * 1_000}")
    _limit_ms.set(None)
    return result
