"""The test database, and an empty copy of it for the journeys. Migrating is slow, so it is done as seldom as may be."""

import hashlib
import secrets
import shutil
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from django.db import connection, transaction
from django.test import TransactionTestCase
from filelock import FileLock

from flexledger.eventlog import triggers
from tests import rows, tampering

ROOT = Path(__file__).resolve().parents[1]


def _kept_file():
    """Where SQLite's tables wait between runs, until a migration or a library changes."""
    sources = [ROOT / "requirements.txt", ROOT / "flexledger/portal/settings.py"]
    sources += sorted(ROOT.glob("flexledger/*/migrations/*.py"))
    digest = hashlib.sha256(b"".join(path.name.encode() + path.read_bytes() for path in sources)).hexdigest()
    return ROOT / ".pytest_cache" / "tables" / f"{digest}.sqlite3"


def _migrate(*, keepdb):
    connection.creation.create_test_db(verbosity=0, autoclobber=True, serialize=False, keepdb=keepdb)
    connection.close()


@contextmanager
def _on_sqlite(folder):
    kept, own = _kept_file(), connection.settings_dict["TEST"]["NAME"]
    kept.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(kept.with_suffix(".lock")):  # One of xdist's workers migrates, and the others copy.
        if kept.exists():
            shutil.copy(kept, own)
        _migrate(keepdb=True)
        if not kept.exists():
            shutil.copy(own, kept.with_suffix(".new")).replace(kept)
    (folder / "home").mkdir(mode=0o700)
    shutil.copy(own, folder / "home" / "flexledger.sqlite3")
    yield SimpleNamespace(folder=folder)


@contextmanager
def _on_postgresql():
    _migrate(keepdb=False)
    name = f"empty_{secrets.token_hex(6)}"
    with connection._nodb_cursor() as cursor:
        cursor.execute(f'CREATE DATABASE {name} TEMPLATE "{connection.settings_dict["NAME"]}"')
    # Tests roll back, so autovacuum would record that a table has no rows, and a test that filled it would get a plan
    # for one row. The copy is for real processes, which commit.
    with connection.cursor() as cursor:
        for table in connection.introspection.table_names(cursor):
            cursor.execute(f'ALTER TABLE "{table}" SET (autovacuum_enabled = off)')
    yield SimpleNamespace(database=name)
    with connection._nodb_cursor() as cursor:
        cursor.execute(f"DROP DATABASE {name}")


def _quick_emptying():
    """After a test that commits, Django would truncate every table and work out the permissions and roles again."""
    statements = rows.only(rows.read())

    def empty(test):
        tampering.lift_triggers()
        with transaction.atomic():
            rows.apply(statements)
        triggers.install()

    return patch.object(TransactionTestCase, "_fixture_teardown", empty)


@contextmanager
def made(folder, blocker):
    """Give the copy, as something that a journey's portal can be `like`."""
    real_name = connection.settings_dict["NAME"]
    making = _on_sqlite(folder) if connection.vendor == "sqlite" else _on_postgresql()
    with blocker.unblock(), making as copy:
        with _quick_emptying(), blocker.block():
            yield copy
        connection.creation.destroy_test_db(real_name, verbosity=0)
