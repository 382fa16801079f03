"""Writing and finding many rows quickly. The ORM spends far longer composing such SQL than the database does on it."""

import json
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import msgspec
from django.db import DEFAULT_DB_ALIAS, connections, models

from flexledger.eventlog import prepared

_PLAIN = (models.IntegerField, models.CharField, models.TextField, models.BooleanField)
_SENT_AS_THEY_ARE = (*_PLAIN, models.BinaryField)
_ROWS_FOR_ONE_UPDATE = 8
_WHOLE_SECONDS = "CAST(strftime('%%%%s', substr(%(expressions)s, 1, 19)) AS INTEGER)"


@models.ForeignObject.register_lookup
@models.Field.register_lookup
class Among(models.Lookup):
    """As `in`, for a list of plain numbers or texts, which travels as one parameter however long it is."""

    lookup_name = "among"
    prepare_rhs = False

    def as_sql(self, compiler: Any, connection: Any) -> Any:
        column, parameters = self.process_lhs(compiler, connection)
        if connection.vendor == "postgresql":
            values = list(self.rhs)
            if values and all(type(value) is int for value in values):
                # psycopg would choose the narrowest type, and only an array of the column's own is searched by hash.
                return f"{column} = ANY(%s::bigint[])", (*parameters, f"{{{','.join(map(str, values))}}}")
            return f"{column} = ANY(%s)", (*parameters, values)
        return f"{column} IN (SELECT value FROM json_each(%s))", (*parameters, json.dumps(list(self.rhs)))

    def get_prep_lookup(self) -> Any:
        return self.rhs


class Minute(models.Func):
    """An instant as `core.calendar` counts it. Making a `datetime` is much of the cost of reading a row."""

    template = "floor(date_part('epoch', %(expressions)s) / 60)::bigint"
    output_field = models.BigIntegerField()

    def get_db_converters(self, connection: Any) -> list[Any]:
        """Django would pass each row's value through `int`, although it is one already."""
        return []

    def as_sqlite(self, compiler: Any, connection: Any, **extra: Any) -> Any:
        return self.as_sql(compiler, connection, template=f"{_WHOLE_SECONDS} / 60", **extra)


class NextMinute(Minute):
    """As `core.calendar.next_minute`."""

    template = "ceil(date_part('epoch', %(expressions)s) / 60)::bigint"

    def as_sqlite(self, compiler: Any, connection: Any, **extra: Any) -> Any:
        # Django writes a fraction of a second only if there is one.
        template = f"({_WHOLE_SECONDS} + (length(%(expressions)s) > 19) + 59) / 60"
        return self.as_sql(compiler, connection, template=template, **extra)


def _values(rows: Iterable[models.Model], fields: Sequence[Any]) -> Iterator[Sequence[object]]:
    connection = connections[DEFAULT_DB_ALIAS]
    read = attrgetter(*(field.attname for field in fields))
    adapted = [
        (index, field.get_db_prep_save)
        for index, field in enumerate(fields)
        if not isinstance(field.target_field if field.is_relation else field, _SENT_AS_THEY_ARE)
    ]
    last: dict[int, tuple[object, object]] = {}
    is_postgresql = connection.vendor == "postgresql"  # It takes an instant that has a zone as it is.
    instants = {index for index, _ in adapted if is_postgresql and isinstance(fields[index], models.DateTimeField)}
    for row in rows:
        values = list(read(row)) if len(fields) > 1 else [read(row)]
        for index, adapt in adapted:
            value = values[index]
            if value is not None and not (index in instants and getattr(value, "tzinfo", None)):
                if index not in last or last[index][0] is not value:  # The rows of one event often share a time.
                    last[index] = value, adapt(value, connection)
                values[index] = last[index][1]
        yield values


def _run_for_each(statement: str, values: list[Sequence[Any]]) -> None:
    if not values:
        return
    with connections[DEFAULT_DB_ALIAS].cursor() as cursor:
        if len(values) == 1:
            cursor.execute(prepared.call(statement), values[0])
        else:
            cursor.executemany(statement, values)


def insert(model: type[models.Model], rows: Iterable[models.Model], *, unless_present: bool = False) -> None:
    """The rows must have their ids."""
    if not (rows := list(rows)):
        return
    connection, fields = connections[DEFAULT_DB_ALIAS], model._meta.concrete_fields
    quote = connection.ops.quote_name
    target = f"{quote(model._meta.db_table)} ({', '.join(quote(str(field.column)) for field in fields)})"
    if connection.vendor != "postgresql" or len(rows) == 1 or unless_present:
        statement = f"INSERT INTO {target} VALUES ({', '.join(['%s'] * len(fields))})"
        _run_for_each(statement + (" ON CONFLICT DO NOTHING" if unless_present else ""), list(_values(rows, fields)))
        return
    with (
        connection.cursor() as cursor,
        connection.wrap_database_errors,
        cursor.copy(f"COPY {target} FROM STDIN") as copy,
    ):
        for values in _values(rows, fields):
            copy.write_row(values)


def overwrite(model: type[models.Model], rows: Iterable[models.Model], names: Sequence[str]) -> None:
    """Save these fields of rows that are already stored."""
    connection = connections[DEFAULT_DB_ALIAS]
    quote, key = connection.ops.quote_name, model._meta.pk
    fields: list[Any] = [model._meta.get_field(name) for name in names]
    table, values = quote(model._meta.db_table), list(_values(rows, [*fields, key]))
    if (
        connection.vendor == "postgresql"
        and len(values) >= _ROWS_FOR_ONE_UPDATE
        and all(map(_is_plain, [*fields, key]))
    ):
        _overwrite_together(table, [*fields, key], values)
    else:
        changes = ", ".join(f"{quote(field.column)} = %s" for field in fields)
        _run_for_each(f"UPDATE {table} SET {changes} WHERE {quote(str(key.column))} = %s", values)


def _is_plain(field: Any) -> bool:
    return isinstance(field.target_field if field.is_relation else field, _PLAIN)


def _overwrite_together(table: str, fields: Sequence[Any], values: list[Sequence[object]]) -> None:
    """One statement is planned once. The last field is the key, and of two rows with one key the later is kept."""
    connection = connections[DEFAULT_DB_ALIAS]
    names = [field.column for field in fields]
    *columns, key = quoted = [connection.ops.quote_name(name) for name in names]
    types = ", ".join(f"{name} {f.cast_db_type(connection)}" for name, f in zip(quoted, fields, strict=True))
    changes = ", ".join(f"{name} = given.{name}" for name in columns)
    rows = {row[-1]: dict(zip(names, row, strict=True)) for row in values}
    with connection.cursor() as cursor:
        cursor.execute(
            f"UPDATE {table} SET {changes} FROM json_to_recordset(%s) given({types}) WHERE {table}.{key} = given.{key}",
            [msgspec.json.encode(list(rows.values())).decode()],
        )
