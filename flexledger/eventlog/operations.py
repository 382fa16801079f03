from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from django.db import connection, transaction
from django.db.migrations import Migration

from flexledger.eventlog import log, readmodels
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.events import Head, HeadsSealed
from flexledger.eventlog.models import MARKET, Chain, Record, Seal
from flexledger.eventlog.readmodels import ReadingsModel
from flexledger.eventlog.verification import LogDamaged, Progress, check_chains, count_events, stored_records

_NEED_A_REBUILD = {
    "eventlog.0004_index_earlier_events": "",
    "metering.0003_billing": "",
    "metering.0004_order_of_receipt": "asset-readings.",
}
"""Each migration, if the log has an event whose type begins like this."""
_REPLAY_EVENTS = 1_000
_REPLAY_BYTES = 250_000
_CHECKING_SHARE = 10
"""Progress counts checking the log as one part in this many."""


def seal_heads(*, by: Actor, now: datetime) -> None:
    """Record in the market chain the head of each readings chain that has grown. It waits for no upload."""
    with log.locked(MARKET):
        sealed = dict(Seal.objects.values_list("id", "position"))
        grown = [c for c in Chain.objects.exclude(id=MARKET).order_by("id") if c.position > sealed.get(c.id, 0)]
        if grown:
            heads = [Head(chain.id, chain.position, bytes(chain.hash).hex()) for chain in grown]
            log.append([HeadsSealed(heads=heads)], by=by, at=now)


def readings_chains() -> set[int]:
    return set(Chain.objects.exclude(id=MARKET).values_list("id", flat=True))


def rebuild(*, chains: Collection[int] | None = None, progress: Progress = lambda done, total: None) -> int:
    """Make the read models of these chains, or of all, again from the log, and give the number of events.

    The chains are checked first, with no lock held, so a damaged log changes nothing. Then each is one commit under its
    own lock alone, so stopping half way leaves every chain's rows whole.
    """
    checked = check_chains(chains, progress=lambda done, total: progress(done // _CHECKING_SHARE, total))
    wanted = sorted({MARKET, *(head.chain for head in checked.heads)} if chains is None else set(chains))
    total, done = checked.events if chains is None else count_events(wanted), 0
    of_readings = [model for model in readmodels.read_models() if issubclass(model, ReadingsModel)]
    for chain in wanted:
        with log.locked(chain):
            if chain == MARKET:
                _empty_the_market()
            else:
                for rows in (rows for model in of_readings for rows in model.made_from(chain)):
                    readmodels.remove(rows)
            for records in _runs(chain):
                readmodels.project(record.decoded() for record in records)
                done += len(records)
                progress(min(done + (total - done) // _CHECKING_SHARE, total - 1), total)
    if chains is None:  # Only now is it sure which units and assets there are.
        for model in of_readings:
            readmodels.remove(model.strays())
    progress(total, total)
    return done


def _empty_the_market() -> None:
    with connection.cursor() as cursor:
        # Not TRUNCATE: on PostgreSQL, readers would wait for the rebuild or see empty tables.
        for model in readmodels.read_models():
            if not issubclass(model, ReadingsModel):
                cursor.execute(f"DELETE FROM {connection.ops.quote_name(model._meta.db_table)}")


def _runs(chain: int) -> Iterator[list[Record]]:
    pending: list[Record] = []
    pending_bytes = 0
    for record in stored_records(chain):
        pending.append(record)
        pending_bytes += len(record.body)
        if len(pending) >= _REPLAY_EVENTS or pending_bytes >= _REPLAY_BYTES:
            yield pending
            pending, pending_bytes = [], 0
    yield pending


@contextmanager
def locked_with_market(provider_id: int) -> Iterator[None]:
    """Both chains. An upload or a rebuild may hold a provider's for minutes, so the market's is let go meanwhile."""
    while True:
        with log.locked(MARKET):
            if Chain.objects.select_for_update(skip_locked=True).filter(id=provider_id).values_list("id"):
                with log.locked(provider_id):
                    yield
                return
        with log.locked(provider_id):
            pass


def rebuild_after_migrating(*, plan: Sequence[tuple[Migration, bool]] = (), **_: Any) -> None:
    """A migration must not import code that changes, so it cannot replay the log to fill a new read model."""
    applied = {str(migration) for migration, is_backwards in plan if not is_backwards}
    if any(
        Record.objects.filter(type__startswith=kind).exists() for key, kind in _NEED_A_REBUILD.items() if key in applied
    ):
        # Damage is for verify_log to report, which it can do only once the tables are there.
        with suppress(LogDamaged), transaction.atomic():
            rebuild()
