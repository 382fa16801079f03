"""The triggers with which the database itself refuses to change the log.

They are installed after every `migrate`, because SQLite drops a table's triggers whenever it alters the table.
"""

from typing import Any

from django.db import connection, transaction

from flexledger.eventlog.models import Record

TABLE = Record._meta.db_table
MESSAGE = "the event log is append-only"

_SQLITE = {
    "event_no_update": f"BEFORE UPDATE ON {TABLE}",
    "event_no_delete": f"BEFORE DELETE ON {TABLE}",
    # INSERT OR REPLACE removes the old row without firing delete triggers.
    "event_no_replace": f"BEFORE INSERT ON {TABLE} WHEN EXISTS (SELECT 1 FROM {TABLE} WHERE id = NEW.id)",
}
_POSTGRESQL = {
    "event_no_update": f"BEFORE UPDATE ON {TABLE}",
    "event_no_delete": f"BEFORE DELETE ON {TABLE}",
    "event_no_truncate": f"BEFORE TRUNCATE ON {TABLE}",
}
_FUNCTION_BODY = f"BEGIN RAISE EXCEPTION '{MESSAGE}' USING ERRCODE = 'integrity_constraint_violation'; END"


def _sqlite_definition(name: str) -> str:
    return f"CREATE TRIGGER {name} {_SQLITE[name]} BEGIN SELECT RAISE(ABORT, '{MESSAGE}'); END"


def missing() -> list[str]:
    """The triggers that are absent, switched off or no longer refuse."""
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
            found = dict(cursor.fetchall())
            return [name for name in _SQLITE if found.get(name) != _sqlite_definition(name)]
        cursor.execute(
            "SELECT tgname FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid"
            " WHERE tgrelid = %s::regclass AND tgenabled = 'A' AND prosrc = %s",
            [TABLE, _FUNCTION_BODY],
        )
        working = {name for (name,) in cursor.fetchall()}
        return [name for name in _POSTGRESQL if name not in working]


@transaction.atomic
def install() -> None:
    with connection.cursor() as cursor:
        for name in missing():
            if connection.vendor == "sqlite":
                cursor.execute(f"DROP TRIGGER IF EXISTS {name}")
                cursor.execute(_sqlite_definition(name))
                continue
            cursor.execute(
                "CREATE OR REPLACE FUNCTION refuse_event_change() RETURNS trigger LANGUAGE plpgsql"
                f" AS $${_FUNCTION_BODY}$$"
            )
            cursor.execute(
                f"CREATE OR REPLACE TRIGGER {name} {_POSTGRESQL[name]} EXECUTE FUNCTION refuse_event_change()"
            )
            # ALWAYS, so that it fires even in a session that poses as a replica.
            cursor.execute(f"ALTER TABLE {TABLE} ENABLE ALWAYS TRIGGER {name}")


def install_after_migrating(**_: Any) -> None:
    if TABLE in connection.introspection.table_names():
        install()
