"""Whether the database can be written. Anyone may ask, so finding out is cheap, rare, and waits for no lock."""

import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from django.db import Error, connection, transaction
from django.dispatch import receiver

from flexledger.core.files import MIB
from flexledger.eventlog import outages
from flexledger.portal.monitoring import heartbeats

TRY_EVERY_SECONDS = 5
LEAST_FREE_BYTES = MIB
FAILURE_COUNTS_FOR_SECONDS = 30
"""A small trial can succeed on a disk that has no room for real work, so any process's failed write counts too."""


@receiver(outages.write_failed)
def _note_failure(sender: str, **_: Any) -> None:
    heartbeats.note_failure(sender)


def lately_failed() -> list[str]:
    """The places that refused a write. It raises `RedisError` if Redis cannot say."""
    places = (outages.DATABASE, outages.TEMPORARY_FOLDER)
    ages = zip(places, heartbeats.failure_ages(places), strict=True)
    return [place for place, age in ages if age is not None and age < FAILURE_COUNTS_FOR_SECONDS]


@contextmanager
def _without_waiting() -> Iterator[None]:
    """On SQLite, every writer takes the market's lock."""
    if connection.vendor != "sqlite":
        yield
        return
    with connection.cursor() as cursor:
        [usual_ms] = cursor.execute("PRAGMA busy_timeout").fetchone()
        cursor.execute("PRAGMA busy_timeout = 0")
        try:
            yield
        finally:
            cursor.execute(f"PRAGMA busy_timeout = {usual_ms}")


def _is_refused() -> bool:
    """A new table, which is then undone. Unlike a new row, it always needs new space, and nobody else can hold it."""
    if connection.vendor == "sqlite":  # It would not touch the disk until a commit.
        with suppress(OSError):
            if shutil.disk_usage(Path(connection.settings_dict["NAME"]).resolve()).free < LEAST_FREE_BYTES:
                return True
    try:
        with _without_waiting(), transaction.atomic(), connection.cursor() as cursor:
            cursor.execute(f"CREATE TABLE health_{uuid4().hex} AS SELECT 1 AS one")
            transaction.set_rollback(True)
    except Error as error:
        # Being busy, or having no right to make tables, shows nothing.
        return outages.is_unwritable(error)
    return False


class Trial:
    """One thread at a time makes it, and the others take the last answer."""

    def __init__(self) -> None:
        self._lock, self._next_at, self._has_failed = threading.Lock(), float("-inf"), False

    def fails(self) -> bool:
        if self._lock.acquire(blocking=False):
            try:
                if time.monotonic() >= self._next_at:
                    self._has_failed = _is_refused()
                    self._next_at = time.monotonic() + TRY_EVERY_SECONDS
            finally:
                self._lock.release()
        return self._has_failed


TRIAL = Trial()
