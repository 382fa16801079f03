"""Locking, appending and reading.

An operation locks its chains, checks its rules and appends, all in one transaction:

    with log.locked(MARKET):
        ...
        log.append([AwardMade(...)], by=by, at=now)
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from django.db import connection, transaction

from flexledger.eventlog import bulk, readmodels, schema
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import MARKET, Chain, Record, record_id
from flexledger.eventlog.schema import Event, ProviderEvent, Recorded

__all__ = ["MARKET", "any_since", "append", "digest", "heads", "locked", "open_chains", "read", "snapshot"]

_EVENTS_AT_ONCE = 1_000
_held: ContextVar[frozenset[int]] = ContextVar("held_chains", default=frozenset())


@contextmanager
def locked(*chains: int) -> Iterator[None]:
    """A transaction that alone may write to these chains. Locks go in order of id, market first, so none deadlock."""
    held = _held.get()
    wanted = sorted(set(chains) - held)
    if wanted and held and wanted[0] < max(held):
        raise RuntimeError(f"chain {wanted[0]} must be locked before chain {max(held)}")
    with transaction.atomic():
        heads = Chain.objects.select_for_update().filter(id__in=wanted).order_by("id")
        if absent := set(wanted) - set(heads.values_list("id", flat=True)):
            if absent != {MARKET}:
                raise RuntimeError(f"the head of chain {max(absent)} is missing; run verify_log")
            open_chains([MARKET])
            list(heads)
        token = _held.set(held.union(wanted))
        try:
            yield
        finally:
            _held.reset(token)


def open_chains(chains: Iterable[int]) -> None:
    """Give chains their heads. A provider's is opened under the market's lock, so a rebuild knows of them all."""
    Chain.objects.bulk_create([Chain(id=chain) for chain in chains], ignore_conflicts=True)


def digest(record: Record, previous_hash: bytes) -> bytes:
    """The hash covers every stored column. docs/architecture.md gives the same recipe for outside checkers."""
    at = record.recorded_at.astimezone(UTC).isoformat(timespec="microseconds")
    provider = "" if record.provider_id is None else record.provider_id
    header = f"{record.chain}\n{record.position}\n{record.type}\n{record.version}\n{provider}\n{record.actor}\n{at}\n"
    return hashlib.sha256(previous_hash + header.encode() + record.body).digest()


def append(events: Sequence[Event], *, by: Actor, at: datetime, chain: int = MARKET) -> None:
    """Store events and bring the read models up to date with them."""
    if chain not in _held.get():
        raise RuntimeError(f"chain {chain} is not locked")
    if not events:
        return
    position, head_hash = Chain.objects.values_list("position", "hash").get(id=chain)
    head_hash = bytes(head_hash)
    for first in range(0, len(events), _EVENTS_AT_ONCE):
        records = []
        for event in events[first : first + _EVENTS_AT_ONCE]:
            position += 1
            kind = schema.type_of(type(event))
            record = Record(
                id=record_id(chain, position),
                chain=chain,
                position=position,
                type=kind.name,
                version=kind.version,
                provider_id=event.provider_id if isinstance(event, ProviderEvent) else None,
                actor=by.name,
                recorded_at=at,
                body=kind.encode(event),
            )
            record.hash = head_hash = digest(record, head_hash)
            records.append(record)
        bulk.insert(Record, records)
        # Projections get what the stored bytes say, exactly as they will in a rebuild.
        readmodels.project(record.decoded() for record in records)
    Chain.objects.filter(id=chain).update(position=position, hash=head_hash)


def read(chain: int, positions: Iterable[int]) -> Iterator[Recorded[Any]]:
    """The events at these positions, in order."""
    ids = sorted({record_id(chain, position) for position in positions})
    for first in range(0, len(ids), 200):
        for record in Record.objects.filter(id__in=ids[first : first + 200]).order_by("id"):
            yield record.decoded()


def heads(*chains: int) -> list[int]:
    """The position of the last event in each chain."""
    found = dict(Chain.objects.filter(id__in=chains).values_list("id", "position"))
    return [found.get(chain, 0) for chain in chains]


def any_since(position: int, kinds: Iterable[type[Event]], *, provider_id: int | None = None) -> bool:
    """Whether the market has an event of one of these types after a position: inputs read there have then moved."""
    later = Record.objects.in_chain(MARKET).filter(id__gt=record_id(MARKET, position))
    if provider_id is not None:
        later = later.filter(chain=MARKET, provider_id=provider_id)
    return later.filter(type__in=[schema.type_of(kind).name for kind in kinds]).exists()


@contextmanager
def snapshot() -> Iterator[None]:
    """Read the database as it stands at one moment, holding up no writer. Inside a transaction, this adds nothing."""
    with ExitStack() as stack:
        if connection.in_atomic_block:
            pass
        elif connection.vendor == "sqlite":
            sqlite: Any = connection
            sqlite.ensure_connection()
            usual, sqlite.transaction_mode = sqlite.transaction_mode, "DEFERRED"
            try:
                stack.enter_context(transaction.atomic())
            finally:
                sqlite.transaction_mode = usual
        else:
            stack.enter_context(transaction.atomic())
            with connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        yield
