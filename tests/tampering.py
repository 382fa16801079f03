"""What someone with full rights over the database could do."""

from django.db import connection


def sql(statement, *parameters):
    with connection.cursor() as cursor:
        cursor.execute(statement, parameters or None)


def lift_triggers():
    on_table = " ON eventlog_event" if connection.vendor == "postgresql" else ""
    for name in ("update", "delete", "replace", "truncate"):
        sql(f"DROP TRIGGER IF EXISTS event_no_{name}{on_table}")
