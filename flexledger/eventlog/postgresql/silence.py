"""Telling a process that has frozen or vanished from one that is only slow, so that only the first loses its locks.

PostgreSQL ends a transaction whose client says nothing for some seconds. A living process may calculate for longer
than that, so a thread speaks for it meanwhile. That thread stops when its process does.
"""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.pq import TransactionStatus

TICK_SECONDS = 0.5
LOOK_AGAIN_SECONDS = 3

# PostgreSQL's timeouts do not run while it waits for the rest of a COPY, or of a pipeline of statements. These are the
# sessions in that state that have locked a chain, each with what shows its progress.
_MID_STATEMENT = """
    SELECT pid, query_start, bytes_processed
    FROM pg_stat_activity AS session LEFT JOIN pg_stat_progress_copy USING (pid)
    WHERE session.datname = current_database() AND state = 'active' AND wait_event = 'ClientRead'
    AND pid IN (SELECT pid FROM pg_locks WHERE relation = to_regclass('eventlog_chain') AND mode = 'RowShareLock')
"""

logger = logging.getLogger(__name__)

_watches: dict[int, set["Watch"]] = {}
"""By process, since a thread does not survive a fork."""


class Watch:
    """Over one transaction, until it is stopped."""

    def __init__(self, session: psycopg.Connection, address: Callable[[], dict[str, Any]], *, patience_ms: int) -> None:
        self._session, self._address, self._patience_seconds = session, address, patience_ms / 1_000
        self._in_use = threading.Lock()
        self.began = time.monotonic()
        first: set[Watch] = set()
        self._among = _watches.setdefault(os.getpid(), first)
        self._among.add(self)
        if self._among is first:
            threading.Thread(target=_keep, args=[first], name="transactions", daemon=True).start()

    def stop(self) -> None:
        """Call this before closing the session, which frees memory that `speak` may be using."""
        with self._in_use:
            self._among.discard(self)

    def speak(self) -> bool:
        """False if the session is busy with a statement of its own."""
        with self._in_use:
            if self not in self._among:
                return True
            if not self._session.lock.acquire(blocking=False):
                return False
            try:
                # Straight to libpq: psycopg would begin another transaction, if this one had just ended.
                libpq = self._session.pgconn
                if libpq.transaction_status in (TransactionStatus.INTRANS, TransactionStatus.INERROR):
                    with suppress(psycopg.Error):  # The transaction's own next statement reports it.
                        libpq.exec_(b"-- still working")
            finally:
                self._session.lock.release()
        return True

    def end_frozen_holders(self) -> None:
        """This transaction may be waiting for a process that froze halfway through sending a statement."""
        since: dict[tuple[Any, ...], float] = {}
        try:
            with psycopg.connect(**self._address(), autocommit=True) as own:
                while self._patience_seconds and (found := own.execute(_MID_STATEMENT).fetchall()):
                    now = time.monotonic()
                    since = {row: since.get(row, now) for row in found}
                    for pid in (row[0] for row in found if now - since[row] >= self._patience_seconds):
                        logger.error("Ending PostgreSQL's process %d, whose client has frozen with a lock held", pid)
                        own.execute("SELECT pg_terminate_backend(%s)", [pid])
                    time.sleep(TICK_SECONDS)
        except psycopg.Error as error:
            logger.warning("Could not look for a frozen holder of a lock: %s", error)
        time.sleep(LOOK_AGAIN_SECONDS)


def _keep(watches: set[Watch]) -> None:
    looking: threading.Thread | None = None
    while True:
        time.sleep(TICK_SECONDS)
        busy = [each for each in watches.copy() if time.monotonic() - each.began > TICK_SECONDS and not each.speak()]
        if busy and not (looking and looking.is_alive()):
            # Apart, because it may wait for a connection, and meanwhile nobody would be spoken for.
            looking = threading.Thread(target=busy[0].end_frozen_holders, name="frozen holders", daemon=True)
            looking.start()
