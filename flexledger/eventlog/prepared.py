"""Statements that PostgreSQL plans once for each connection. Planning one by key costs it more than running it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from django.db import DEFAULT_DB_ALIAS, connections

_is_allowed: ContextVar[bool] = ContextVar("keeps_plans", default=False)
_calls: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()


@contextmanager
def keeping_plans() -> Iterator[None]:
    """Only for a web request, whose connection lasts a minute: a plan made for a small table is slow once it is large.

    Behind a pooler that hands each transaction to any connection, nothing can be kept. Django has one setting for that.
    """
    connection = connections[DEFAULT_DB_ALIAS]
    is_pooled = connection.settings_dict.get("DISABLE_SERVER_SIDE_CURSORS")
    token = _is_allowed.set(connection.vendor == "postgresql" and not is_pooled)
    try:
        yield
    finally:
        _is_allowed.reset(token)


def call(statement: str) -> str:
    """What to run in its place, with the same parameters. Its only percent signs must be those of `%s`."""
    if not _is_allowed.get():
        return statement
    connection = connections[DEFAULT_DB_ALIAS]
    connection.close_if_health_check_failed()
    connection.ensure_connection()
    known = _calls.setdefault(connection.connection, {})
    if statement not in known:
        name, size = f"kept_{uuid4().hex}", statement.count("%s")
        with connection.cursor() as cursor:
            cursor.execute(f"PREPARE {name} AS {statement % tuple(f'${index + 1}' for index in range(size))}")
        known[statement] = f"EXECUTE {name}({', '.join(['%s'] * size)})" if size else f"EXECUTE {name}"
    return known[statement]
