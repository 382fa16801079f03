"""Sending several small writes to PostgreSQL at once. The journey there and back costs more than such a write does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from django.db import connection

_waiting: ContextVar[list[tuple[str, Sequence[Any]]] | None] = ContextVar("waiting_writes", default=None)


@contextmanager
def gathered() -> Iterator[None]:
    """Inside a transaction, each `write` waits until the block ends or the database is asked anything else."""
    if connection.vendor != "postgresql" or _waiting.get() is not None:
        yield
        return
    token = _waiting.set([])
    try:
        with connection.execute_wrapper(_after_waiting_writes):
            yield
        send_waiting()
    finally:
        _waiting.reset(token)


def write(statement: str, parameters: Sequence[Any]) -> None:
    if (waiting := _waiting.get()) is not None:
        waiting.append((statement, parameters))
        return
    with connection.cursor() as cursor:
        cursor.execute(statement, parameters)


def send_waiting() -> None:
    """`COPY` goes round Django's cursor, so call this before one."""
    if waiting := _waiting.get():
        statements, parameters = zip(*waiting, strict=True)
        waiting.clear()
        with connection.cursor() as cursor:
            cursor.execute("; ".join(statements), [value for own in parameters for value in own])


def _after_waiting_writes(execute: Callable[..., Any], *arguments: Any) -> Any:
    send_waiting()
    return execute(*arguments)
