from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from django.db import connection
from django.db.migrations import Migration

from flexledger.core.errors import Problem
from flexledger.eventlog import log, readmodels
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.events import Head, HeadsSealed
from flexledger.eventlog.models import MARKET, Chain, Record, Seal
from flexledger.eventlog.verification import LogDamaged, Progress, checked_records

_NEED_A_REBUILD = {
    "eventlog.0004_index_earlier_events": "",
    "metering.0003_billing": "",
    "metering.0004_order_of_receipt": "asset-readings.",
}
"""Each migration, if the log has an event whose type begins like this."""
_REPLAY_EVENTS = 1_000
_REPLAY_BYTES = 250_000


def seal_heads(*, by: Actor, now: datetime) -> None:
    """Record in the market chain the head of each readings chain that has grown. It waits for no upload."""
    with log.locked(MARKET):
        sealed = dict(Seal.objects.values_list("id", "position"))
        grown = [c for c in Chain.objects.exclude(id=MARKET).order_by("id") if c.position > sealed.get(c.id, 0)]
        if grown:
            heads = [Head(chain.id, chain.position, bytes(chain.hash).hex()) for chain in grown]
            log.append([HeadsSealed(heads=heads)], by=by, at=now)


def rebuild(*, progress: Progress = lambda done, total: None) -> int:
    """Empty every read model and replay the log, giving the number of events. A damaged log changes nothing."""
    with log.locked(MARKET), log.locked(*Chain.objects.values_list("id", flat=True)):
        with connection.cursor() as cursor:
            # Not TRUNCATE: on PostgreSQL, readers would wait for the rebuild or see empty tables.
            for model in readmodels.read_models():
                cursor.execute(f"DELETE FROM {connection.ops.quote_name(model._meta.db_table)}")
        chains = list(Chain.objects.order_by("id"))
        total, done = Record.objects.count(), 0
        problems: list[Problem] = []
        pending: list[Record] = []
        pending_bytes = 0
        for record in checked_records(chains, problems):
            if problems:
                continue
            pending.append(record)
            pending_bytes += len(record.body)
            done += 1
            if len(pending) >= _REPLAY_EVENTS or pending_bytes >= _REPLAY_BYTES:
                readmodels.project(record.decoded() for record in pending)
                pending, pending_bytes = [], 0
                progress(done, total)
        if problems:
            raise LogDamaged(problems)
        readmodels.project(record.decoded() for record in pending)
    return done


def rebuild_after_migrating(*, plan: Sequence[tuple[Migration, bool]] = (), **_: Any) -> None:
    """A migration must not import code that changes, so it cannot replay the log to fill a new read model."""
    applied = {str(migration) for migration, is_backwards in plan if not is_backwards}
    if any(
        Record.objects.filter(type__startswith=kind).exists() for key, kind in _NEED_A_REBUILD.items() if key in applied
    ):
        with suppress(LogDamaged):  # That is for verify_log to report, which it can do only once the tables are there.
            rebuild()
