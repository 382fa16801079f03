"""Losing a database and restoring it, in one process."""

from django.apps import apps
from django.db import connection

from flexledger.backups import tables
from tests import tampering
from tests.commands import run


def lose_everything():
    tampering.lift_triggers()
    for name in tables.stored(apps):
        tampering.sql(f"DELETE FROM {name}")
    if connection.vendor == "sqlite":
        tampering.sql("DELETE FROM sqlite_sequence")
    else:
        tampering.sql("SELECT setval('auth_user_id_seq', 1, false)")


def restore(path, *options):
    """With the check of access that whoever restores it makes at once."""
    lose_everything()
    printed = run("restore", path, *options)
    run("check_access", "--confirm", "Nobody left")
    return printed
