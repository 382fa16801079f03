"""Every row of the database, in the database's own terms, and the statements that lead from one set to another."""

from functools import cache

from django.apps import apps
from django.core.management.color import no_style
from django.db import connection


@cache
def _columns():
    """By table. The primary key is first."""
    tables = (model._meta for model in apps.get_models(include_auto_created=True))
    return {
        meta.db_table: [f'"{field.column}"' for field in sorted(meta.local_fields, key=lambda f: not f.primary_key)]
        for meta in tables
        if meta.managed and not meta.proxy
    }


def read():
    tables = _columns()
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            cursor.execute("SELECT " + ", ".join(f"ARRAY(SELECT whole::text FROM {name} whole)" for name in tables))
            return dict(zip(tables, cursor.fetchone(), strict=True))
    # A plus sign hides the column's type from Django's converters.
    run = connection.connection.execute
    return {name: run(f"SELECT +{', +'.join(columns)} FROM {name}").fetchall() for name, columns in tables.items()}


def _only_in(these, those):
    others = set(those)
    return [row for row in these if row not in others]


def changes(before, after):
    """A changed row is deleted and inserted, which foreign keys allow because they are deferred."""
    found = []
    for table, columns in _columns().items():
        if before[table] == after[table]:
            continue
        gone, new = _only_in(before[table], after[table]), _only_in(after[table], before[table])
        if connection.vendor == "postgresql":
            delete = f"DELETE FROM {table} whole WHERE whole::text = ANY(%s)", [[gone]]
            insert = f"INSERT INTO {table} SELECT * FROM unnest(%s::text[]::{table}[])", [[new]]
        else:
            delete = f"DELETE FROM {table} WHERE {columns[0]} = %s", [row[:1] for row in gone]
            insert = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join(['%s'] * len(columns))})", new
        found += [delete] * bool(gone) + [insert] * bool(new)
    return found


def only(tables):
    """The statements that leave just these rows, whatever is there."""
    return [(f"DELETE FROM {name}", [[]]) for name in tables] + changes({name: [] for name in tables}, tables)


def apply(statements):
    with connection.cursor() as cursor:
        for statement, parameters in statements:
            cursor.executemany(statement, parameters)


def move_sequences_on():
    """Past the ids of rows that were put back. SQLite does this itself, and a restored backup can set them back."""
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("".join(connection.ops.sequence_reset_sql(no_style(), apps.get_models())))
