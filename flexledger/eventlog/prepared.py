"""Statements that are composed once, and that PostgreSQL plans once for each connection.

They are for the few that every posted reading runs. Composing and planning a query by key costs several times more
than running it: through the ORM alone, the portal takes single readings at under half the rate.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar
from uuid import uuid4
from weakref import WeakKeyDictionary

from django.db import DEFAULT_DB_ALIAS, InterfaceError, OperationalError, connections, models

M = TypeVar("M", bound=models.Model)

_is_allowed: ContextVar[bool] = ContextVar("keeps_plans", default=False)
_calls: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()


@contextmanager
def keeping_plans() -> Iterator[None]:
    """Only for a request, whose connection lasts a minute: a plan made for a small table is slow once it is large."""
    token = _is_allowed.set(connections[DEFAULT_DB_ALIAS].vendor == "postgresql")
    try:
        yield
    finally:
        _is_allowed.reset(token)


def call(statement: str) -> str:
    """What to run in its place, with the same parameters. Its only percent signs must be those of `%s`."""
    if not _is_allowed.get():
        return statement
    connection: Any = connections[DEFAULT_DB_ALIAS]
    connection.close_if_health_check_failed()
    connection.ensure_connection()
    if connection.is_pooled:
        return statement
    known = _calls.setdefault(connection.connection, {})
    if statement not in known:
        name, size = f"kept_{uuid4().hex}", statement.count("%s")
        with connection.cursor() as cursor:
            cursor.execute(f"PREPARE {name} AS {statement % tuple(f'${index + 1}' for index in range(size))}")
        known[statement] = f"EXECUTE {name}({', '.join(['%s'] * size)})" if size else f"EXECUTE {name}"
    return known[statement]


@cache
def _compiled(model: type[models.Model], name: str) -> tuple[str, Any, dict[int, tuple[list[Any], Any]]]:
    """The statement, the field, and by column what turns the database's values into the model's."""
    connection = connections[DEFAULT_DB_ALIAS]
    compiler = model._base_manager.order_by().query.get_compiler(connection=connection)
    everything, _ = compiler.as_sql()
    key: Any = model._meta.get_field(name)
    converters = compiler.get_converters([column for column, _, _ in compiler.select])
    return f"{everything} WHERE {connection.ops.quote_name(key.column)} = %s", key, converters


def _fetch(connection: Any, statement: str, value: object) -> Any:
    """Django tries a kept connection before a request's first query. A read can be its own trial, and be repeated."""
    is_trial = connection.connection and not connection.health_check_done and not connection.in_atomic_block
    if is_trial:
        connection.health_check_done = True
    try:
        sql = call(statement)
        with connection.cursor() as cursor:
            cursor.execute(sql, [value])
            return cursor.fetchone()
    except (InterfaceError, OperationalError):
        if not is_trial or connection.is_usable():
            raise
    connection.close()
    return _fetch(connection, statement, value)


def one(model: type[M], name: str, value: object) -> M | None:
    """As `model.objects.filter(name=value).first()`, for a unique field."""
    connection, (statement, key, converters) = connections[DEFAULT_DB_ALIAS], _compiled(model, name)
    if (row := _fetch(connection, statement, key.get_db_prep_value(value, connection))) is None:
        return None
    values = list(row)
    for index, (steps, column) in converters.items():
        for convert in steps:
            values[index] = convert(values[index], column, connection)
    return model.from_db(DEFAULT_DB_ALIAS, [field.attname for field in model._meta.concrete_fields], values)
