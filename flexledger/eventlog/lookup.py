"""Reading one row on a path that every request takes. The ORM spends longer composing such SQL than running it."""

from functools import cache
from typing import Any, TypeVar

from django.db import DEFAULT_DB_ALIAS, InterfaceError, OperationalError, connections, models

from flexledger.eventlog import prepared

M = TypeVar("M", bound=models.Model)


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
        call = prepared.call(statement)
        with connection.cursor() as cursor:
            cursor.execute(call, [value])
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
    return model.from_db(DEFAULT_DB_ALIAS, [], values)
