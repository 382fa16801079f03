"""Locking, appending and reading.

An operation locks its chains, checks its rules and appends, all in one transaction:

    with log.locked(MARKET):
        ...
        log.append([AwardMade(...)], by=by, at=now)
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType
from typing import Any

from django.db import connection, transaction
from django.db.models import QuerySet

from flexledger.eventlog import bulk, lock_holds, patience, prepared, readmodels, schema
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import MARKET as MARKET
from flexledger.eventlog.models import NO_HASH, Chain, Record, record_id
from flexledger.eventlog.schema import Event, ProviderEvent, Recorded

_EVENTS_AT_ONCE = 1_000
_held: ContextVar[Mapping[int, list[tuple[int, bytes]]]] = ContextVar("held_chains", default=MappingProxyType({}))
"""With each is its head as the lock found it. The first append takes that away, since it may yet be rolled back."""

# Every reading passes through the statements on these, and the ORM takes longer to compose one than to run it.
_CHAINS, _EVENTS = Chain._meta.db_table, Record._meta.db_table

# Those who wait for a row race for it whenever it changes, so a dispatch could lose to a close again and again. An
# advisory lock is given in order of asking. Its number means nothing.
_IN_TURN = "(SELECT pg_advisory_xact_lock(1835101035) WHERE {}) IS NOT NULL"
# Bulk work queues for this first, so a dispatch waits for one piece of it, however many workers there are.
_AFTER_OTHER_BULK = "SELECT pg_advisory_xact_lock(1835101036) WHERE {}"
_gives_way: ContextVar[bool] = ContextVar("gives_way", default=False)
_kept_open: ContextVar[ExitStack | None] = ContextVar("kept_open", default=None)


def _rows(statement: str, *parameters: int) -> list[tuple[Any, ...]]:
    call = prepared.call(statement)
    with connection.cursor() as cursor:
        cursor.execute(call, parameters)
        return list(cursor.fetchall())


def _lock(chains: Sequence[int]) -> dict[int, list[tuple[int, bytes]]]:
    """Gives the heads that there are. On SQLite the transaction has locked the whole database already."""
    if not chains:
        return {}
    among, how = ", ".join(["%s"] * len(chains)), "FOR UPDATE" if connection.features.has_select_for_update else ""
    first = patience.condition()
    if MARKET in chains and connection.vendor == "postgresql":
        if _gives_way.get() and MARKET not in _held.get():
            _rows(_AFTER_OTHER_BULK.format(first))
        first = _IN_TURN.format(first)
    heads = f"SELECT id, position, hash FROM {_CHAINS} WHERE id IN ({among}) AND {first} ORDER BY id {how}"
    rows = _rows(heads, *chains)
    return {chain: [(position, bytes(head_hash))] for chain, position, head_hash in rows}


@contextmanager
def locked(*chains: int) -> Iterator[None]:
    """A transaction that alone may write to these chains. Locks go in order of id, market first, so none deadlock."""
    held = _held.get()
    wanted = sorted(set(chains) - held.keys())
    if wanted and held and wanted[0] < max(held):
        raise RuntimeError(f"chain {wanted[0]} must be locked before chain {max(held)}")
    outer = None if connection.in_atomic_block else _kept_open.get()
    with ExitStack() as own:
        own.enter_context(transaction.atomic())
        found = _lock(wanted)
        if absent := set(wanted) - found.keys():
            if absent != {MARKET}:
                raise RuntimeError(f"the head of chain {max(absent)} is missing; run verify_log")
            open_chains([MARKET])
            found = _lock(wanted)
        token = _held.set({**held, **found})
        try:
            with lock_holds.timed() if MARKET in wanted else nullcontext():
                yield
        finally:
            _held.reset(token)
        patience.lift_on_commit()
        if outer is not None:
            outer.push(own.pop_all())


@contextmanager
def one_commit_from_first_lock() -> Iterator[None]:
    """As `atomic`, but the transaction is that of the first `locked` to succeed, so what comes before holds nothing."""
    with ExitStack() as stack:
        if connection.in_atomic_block:
            stack.enter_context(transaction.atomic())
        token = _kept_open.set(stack)
        try:
            yield
        finally:
            _kept_open.reset(token)


@contextmanager
def giving_way() -> Iterator[None]:
    """For bulk work. Not inside a transaction, which may hold the market's lock and so must wait for nobody."""
    token = _gives_way.set(not connection.in_atomic_block)
    try:
        yield
    finally:
        _gives_way.reset(token)


def open_chains(chains: Iterable[int]) -> None:
    """Give chains their heads. A provider's is opened under the market's lock, so a rebuild knows of them all."""
    Chain.objects.bulk_create([Chain(id=chain) for chain in chains], ignore_conflicts=True)


def digest(record: Record, previous_hash: bytes) -> bytes:
    """The hash covers every stored column. docs/developers/log.md gives the same recipe for outside checkers."""
    at = record.recorded_at.astimezone(UTC).isoformat(timespec="microseconds")
    provider = "" if record.provider_id is None else record.provider_id
    header = f"{record.chain}\n{record.position}\n{record.type}\n{record.version}\n{provider}\n{record.actor}\n{at}\n"
    return hashlib.sha256(previous_hash + header.encode() + record.body).digest()


def append(events: Sequence[Event], *, by: Actor, at: datetime, chain: int = MARKET, leap_to: int = 0) -> None:
    """Store events and bring the read models up to date with them. Only a restore leaps to a later position."""
    if chain not in _held.get():
        raise RuntimeError(f"chain {chain} is not locked")
    if not events:
        return
    unused = _held.get()[chain]
    position, head_hash = unused.pop() if unused else _lock([chain])[chain][0]
    head = _store(events, Chain(chain, max(position, leap_to - 1), head_hash), by, at)
    bulk.overwrite(Chain, [head], ["position", "hash"])


def _store(events: Sequence[Event], head: Chain, by: Actor, at: datetime) -> Chain:
    chain, position, head_hash = head.id, head.position, bytes(head.hash)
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
    return Chain(chain, position, head_hash)


def read(chain: int, positions: Iterable[int]) -> Iterator[Recorded[Any]]:
    """The events at these positions, in order."""
    ids = sorted({record_id(chain, position) for position in positions})
    for first in range(0, len(ids), 200):
        for record in Record.objects.filter(id__in=ids[first : first + 200]).order_by("id"):
            yield record.decoded()


def holds(event: Event, *, chain: int, positions: Iterable[int]) -> bool:
    """Whether this very event is at any of these positions."""
    kind, ids = schema.type_of(type(event)), [record_id(chain, position) for position in positions]
    return Record.objects.filter(id__among=ids, type=kind.name, version=kind.version, body=kind.encode(event)).exists()


def last_hash_about(provider_id: int) -> bytes:
    """Of the provider's last market event. Whatever was worked out from its records stands until this changes."""
    # Asked for one provider in order of id, a database may walk back through every reading in place of its index.
    own = f"SELECT hash FROM {_EVENTS} WHERE chain = {MARKET} AND provider_id <= %s"
    rows = _rows(f"{own} ORDER BY provider_id DESC, id DESC LIMIT 1", provider_id)
    return bytes(rows[0][0]) if rows else NO_HASH


def heads(*chains: int) -> list[int]:
    """The position of the last event in each chain."""
    found = dict(_rows(f"SELECT id, position FROM {_CHAINS} WHERE id IN (NULL{', %s' * len(chains)})", *chains))
    return [found.get(chain, 0) for chain in chains]


def _since(position: int, kinds: Iterable[type[Event]], provider_id: int | None) -> QuerySet[Record]:
    later = Record.objects.in_chain(MARKET, after=position)
    if provider_id is not None:
        later = later.filter(chain=MARKET, provider_id=provider_id)
    return later.of(*kinds)


def any_since(position: int, kinds: Iterable[type[Event]], *, provider_id: int | None = None) -> bool:
    """Whether the market has an event of one of these types after a position: inputs read there have then moved."""
    return _since(position, kinds, provider_id).exists()


def every(kind: type[Event], *, provider_id: int) -> list[Any]:
    """A provider's market events of a rare type."""
    return [record.decoded().event for record in _since(0, [kind], provider_id)]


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
