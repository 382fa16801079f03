"""Which tables a backup holds, and their rows in a form that suits either database."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from django.apps.registry import Apps
from django.db import connection, models
from django.db.models.functions import Length

from flexledger.backups.archive import Rows, StoredTable
from flexledger.core.files import MIB
from flexledger.core.lists import chunks
from flexledger.eventlog import bulk
from flexledger.eventlog.readmodels import read_models

LEFT_OUT = {
    "django_session",
    "access_membersession",
    "background_answerchunk",
    "background_keptchunk",
    "background_keptfile",
    "timekeeping_clock",
}
"""A copy of a session would let whoever holds the file log in, and a restore would undo logging out.

The answers to large requests, and the files of unfinished forms, are copies of personal details that are meant to
expire, and can be had again.
What is known of the clock describes one machine, and not the market.
"""

_BYTES_AT_ONCE, _ROWS_AT_ONCE = 32 * MIB, 2_000
_PLAIN = (models.IntegerField, models.CharField, models.TextField, models.BooleanField, models.BinaryField)

Model = type[models.Model]


def stored(apps: Apps) -> dict[str, Model]:
    """By the name of the table."""
    found = apps.get_models(include_auto_created=True)
    return {model._meta.db_table: model for model in found if model._meta.managed and not model._meta.proxy}


def kept(apps: Apps) -> dict[str, Model]:
    """Whatever is not known to be rebuilt, so that a new table is kept without anyone having to ask."""
    skipped = LEFT_OUT | {model._meta.db_table for model in read_models()}
    return {name: model for name, model in stored(apps).items() if name not in skipped}


def columns(model: Model) -> list[str]:
    return [field.attname for field in model._meta.concrete_fields]


def describe(model: Model) -> StoredTable:
    return StoredTable(columns(model), model._base_manager.count(), _last_id(model))


def _codecs(model: Model) -> Iterator[tuple[int, Callable[[Any], Any], Callable[[Any], Any]]]:
    """For each column that MessagePack would not give back as it was: its index, and how to write and read it."""
    fields: Any = model._meta.concrete_fields
    for index, field in enumerate(fields):
        if isinstance(field, models.JSONField):
            yield index, json.dumps, json.loads
        elif not isinstance(field.target_field if field.is_relation else field, (*_PLAIN, models.DateTimeField)):
            yield index, str, field.to_python


def _rows_at_once(model: Model) -> int:
    fields = model._meta.concrete_fields
    long = [field.name for field in fields if isinstance(field, models.BinaryField | models.TextField)]
    longest = model._base_manager.aggregate(**{f"longest_{name}": models.Max(Length(name)) for name in long})
    return max(1, min(_ROWS_AT_ONCE, _BYTES_AT_ONCE // (1 + sum(size or 0 for size in longest.values()))))


def read(model: Model) -> Iterator[Rows]:
    codecs, size = list(_codecs(model)), _rows_at_once(model)
    rows = model._base_manager.order_by(model._meta.pk.attname).values_list(*columns(model))
    for some in chunks(map(list, rows.iterator(chunk_size=size)), size):
        for row in some:
            for index, write, _ in codecs:
                row[index] = None if row[index] is None else write(row[index])
        yield Rows(model._meta.db_table, list(some))


def load(model: Model, names: list[str], rows: list[list[Any]]) -> None:
    """`names` are the rows' columns, which a model and its migrations may put in different orders."""
    codecs, order = list(_codecs(model)), [names.index(name) for name in columns(model)]
    ordered = [[row[index] for index in order] for row in rows]
    for row in ordered:
        for index, _, parse in codecs:
            row[index] = None if row[index] is None else parse(row[index])
    bulk.insert(model, (model(*row) for row in ordered))


def _last_id(model: Model) -> int:
    if not (key := model._meta.auto_field):
        return 0
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = %s", [model._meta.db_table])
        else:
            asked = "SELECT pg_sequence_last_value(pg_get_serial_sequence(%s, %s))"
            cursor.execute(asked, [model._meta.db_table, key.column])
        return int(cursor.fetchone()[0] or 0)


def continue_ids(model: Model, last_id: int) -> None:
    """The log names staff by id, so not even a deleted row's id may be given again."""
    if not (key := model._meta.auto_field):
        return
    table = model._meta.db_table
    last_id = max(last_id, model._base_manager.aggregate(last=models.Max("pk"))["last"] or 0)
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("DELETE FROM sqlite_sequence WHERE name = %s", [table])
            cursor.execute("INSERT INTO sqlite_sequence (name, seq) VALUES (%s, %s)", [table, last_id])
        else:
            asked = "SELECT setval(pg_get_serial_sequence(%s, %s), %s, %s)"
            cursor.execute(asked, [table, key.column, max(last_id, 1), last_id > 0])
