import logging
from datetime import datetime

from django.db import connection, transaction

from flexledger.background import kept_files
from flexledger.background.queue import forget_answers
from flexledger.core.errors import refuse_if_any
from flexledger.core.inputs import checked
from flexledger.erasure import copies
from flexledger.erasure.events import DetailsErased
from flexledger.erasure.plans import Subject
from flexledger.erasure.queries import plan_for
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering.operations.uploads import forget_contents

_WAIT_FOR_READERS_MS = 2_000

logger = logging.getLogger(__name__)


@checked
def erase(*, subject: Subject, record_id: int, by: Actor, now: datetime) -> bool:
    """Say whether there was anything to erase."""
    plan = plan_for(subject, record_id, now)
    refuse_if_any(plan.objections)
    quoting = copies.find(plan)  # It may read many rows, so it holds no lock.
    with log.locked(log.MARKET):
        plan = plan_for(subject, record_id, now)
        refuse_if_any(plan.objections)
        forget_answers(provider_id=plan.provider_id, now=now)
        kept_files.forget(provider_id=plan.provider_id)
        forget_contents(provider_id=plan.provider_id)
        transaction.on_commit(_clear_free_pages, robust=True)
        if plan.is_empty:
            return False
        for row, changes in (*quoting, *plan.blanks):
            type(row)._default_manager.filter(pk=row.pk).update(**changes)
        for rows in plan.deletions:
            rows.delete()
        log.append([DetailsErased(subject=subject.name, record_id=record_id)], by=by, at=now)
    return True


def _clear_free_pages() -> None:
    """SQLite leaves old values in its free pages and its write-ahead file, where any copy of the folder has them."""
    if connection.vendor != "sqlite":
        return
    with connection.cursor() as cursor:
        cursor.execute("VACUUM")
        [usual_ms] = cursor.execute("PRAGMA busy_timeout").fetchone()
        # Writers wait for as long as this waits for readers, one of which may be a backup.
        cursor.execute(f"PRAGMA busy_timeout = {_WAIT_FOR_READERS_MS}")
        try:
            is_blocked = cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
        finally:
            cursor.execute(f"PRAGMA busy_timeout = {usual_ms}")
    if is_blocked:
        logger.warning("A long read has kept erased details in the database's files; run the same erasure again later")
