"""Making a new installation usable, so that no command needs an earlier step."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor
from filelock import FileLock

from flexledger.core.errors import Refusal
from flexledger.portal import production

_MIGRATION_LOCK = 0x666C6578
"""Any number, so long as every process asks PostgreSQL for the same advisory lock."""


class NotReady(Refusal):
    code = "not-ready"


def prepare(*, migrate: bool = True) -> None:
    """Make the home folder, the secret and the tables, if they are not there."""
    production.refuse_if_unsafe()
    with suppress(OSError):
        tempfile.gettempdir()  # Python settles on a folder at first use, and would pass over TMPDIR if it were full.
    engine = settings.DATABASES["default"].get("ENGINE")
    if engine not in ("django.db.backends.sqlite3", "flexledger.eventlog.postgresql"):
        raise NotReady("DATABASE_URL must name a PostgreSQL database, as in postgresql://user:password@host/name")
    if connection.vendor == "sqlite" or not _has_secret():
        with _home_locked():
            _make_private(settings.HOME / "secret")
            if connection.vendor == "sqlite":
                _make_database_private(Path(connection.settings_dict["NAME"]))
            if not _has_secret():
                settings.SECRET_KEY = _kept_secret()
            if migrate and connection.vendor == "sqlite":
                _migrate(may_upgrade=True)
    # Other machines may still run the old release, so when to upgrade is the operator's decision.
    if migrate and connection.vendor == "postgresql" and _needs_migrating(may_upgrade=False):
        # One transaction: a pooler keeps that in one session, and nobody sees half of the tables.
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_MIGRATION_LOCK])
            _migrate(may_upgrade=False)


def _has_secret() -> bool:
    return settings.PRODUCTION or bool(os.environ.get("FLEXLEDGER_SECRET_KEY"))


@contextmanager
def _home_locked() -> Iterator[None]:
    lock = FileLock(settings.HOME / "setup.lock")
    try:
        settings.HOME.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        raise NotReady(f"cannot use {settings.HOME} as FLEXLEDGER_HOME: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _make_private(path: Path) -> None:
    """The folder may have been there already, open to everyone and holding other things, so each file is closed."""
    with suppress(FileNotFoundError):
        if (mode := path.stat().st_mode) & 0o077:
            try:
                path.chmod(mode & 0o700)
            except OSError as error:
                if mode & 0o007:  # Otherwise its owner shares it with this user's group, and with nobody else.
                    raise NotReady(f"anyone can read {path}, and that cannot be changed: {error.strerror}") from None


def _make_database_private(path: Path) -> None:
    """SQLite gives the files that it makes beside a database the same permissions."""
    # Only if it is new, since closing a database's file drops this process's locks on it. SQLite reports other errors.
    with suppress(OSError):
        path.touch(mode=0o600, exist_ok=False)
    for ending in ("", "-wal", "-shm", "-journal"):
        _make_private(Path(f"{path.resolve()}{ending}"))


def _kept_secret() -> str:
    path = settings.HOME / "secret"
    if not path.exists() or not path.read_text():
        path.touch(mode=0o600)
        path.write_text(secrets.token_urlsafe(50))
    return path.read_text()


def _needs_migrating(*, may_upgrade: bool) -> bool:
    executor = MigrationExecutor(connection)
    applied = executor.loader.applied_migrations
    if applied.keys() - executor.loader.graph.nodes.keys():
        raise NotReady("the database was made by a later release of Flexledger; upgrade this one")
    is_behind = bool(executor.migration_plan(executor.loader.graph.leaf_nodes()))
    if is_behind and applied and not may_upgrade:
        raise NotReady("the database is from an earlier release; back it up, then run the migrate command")
    return is_behind


def _migrate(*, may_upgrade: bool) -> None:
    if _needs_migrating(may_upgrade=may_upgrade):
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
