"""Checking that the log is as it was written."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from django.db import OperationalError

from flexledger.core.errors import Problem, Refusal
from flexledger.eventlog import log, schema, triggers
from flexledger.eventlog.events import Head, HeadsSealed, LogRestored
from flexledger.eventlog.models import MARKET, NO_HASH, Chain, Record, place_name, record_id

_RECORDS_AT_ONCE = 200

Progress = Callable[[int, int], None]
"""Told how much is done, and out of how much."""


class LogDamaged(Refusal):
    code = "log-damaged"


@dataclass(frozen=True)
class Verified:
    events: int
    heads: list[Head]


def verify(*, progress: Progress = lambda done, total: None) -> Verified:
    """Raises `LogDamaged`, naming each place."""
    problems = [
        Problem("database", f"trigger {name} is missing or disabled; run migrate") for name in triggers.missing()
    ]
    return _verified(None, problems, progress)


def check_chains(chains: Collection[int] | None, *, progress: Progress) -> Verified:
    """These chains or all, and always the market's, which holds their seals. Raises `LogDamaged`."""
    return _verified(chains, [], progress)


def _verified(only: Collection[int] | None, problems: list[Problem], progress: Progress) -> Verified:
    with log.snapshot():
        chains = [chain for chain in Chain.objects.order_by("id") if only is None or chain.id in (MARKET, *only)]
        total, seen = count_events(None if only is None else [chain.id for chain in chains]), 0
        for _ in checked_records(chains, problems, is_whole_log=only is None):
            seen += 1
            progress(seen, total)
    if problems:
        raise LogDamaged(problems)
    return Verified(seen, [Head(chain.id, chain.position, bytes(chain.hash).hex()) for chain in chains])


def count_events(chains: Collection[int] | None) -> int:
    return Record.objects.count() if chains is None else sum(Record.objects.in_chain(each).count() for each in chains)


def checked_records(chains: list[Chain], problems: list[Problem], *, is_whole_log: bool = True) -> Iterator[Record]:
    """Every record, the market's first. Each problem is added before the record that shows it is yielded."""
    sealed: dict[int, tuple[Head, int]] = {}
    seal_type, seen = schema.type_of(HeadsSealed).name, 0
    for chain in chains:
        for record, is_intact in _walk(chain, problems):
            if is_intact and chain.id == MARKET and record.type == seal_type:
                sealed |= {head.chain: (head, record.position) for head in record.decoded().event.heads}
            seen += 1
            yield record
    # A chain's last seal is enough: that hash depends on everything before it.
    for head, sealed_by in sealed.values():
        stored = Record.objects.filter(id=record_id(head.chain, head.position)).values_list("hash", flat=True).first()
        if stored is None or bytes(stored).hex() != head.hash:
            cause = f"is {'missing' if stored is None else 'not what was sealed'} (see market position {sealed_by})"
            problems.append(Problem(place_name(head.chain, head.position), cause))
    if is_whole_log and (strays := Record.objects.count() - seen):
        problems.append(Problem("log", f"{strays:,} events belong to no chain: a chain's head has been removed"))


def stored_records(chain: int) -> Iterator[Record]:
    """The chain's records. SQLite lets an edit leave a column unreadable; such a record comes with no body."""
    after = -1
    while True:
        page = Record.objects.in_chain(chain).filter(id__gt=after)[:_RECORDS_AT_ONCE]
        try:
            records = list(page)
        except (ValueError, TypeError, AttributeError, OperationalError):
            records = [_readable(chain, key) for key in page.values_list("id", flat=True)]
        if not records:
            return
        yield from records
        after = records[-1].id


def _readable(chain: int, key: int) -> Record:
    try:
        return Record.objects.get(id=key)
    except (ValueError, TypeError, AttributeError, OperationalError):
        return Record(id=key, chain=chain, position=key - record_id(chain, 0), body=None)  # type: ignore[misc]


def _walk(chain: Chain, problems: list[Problem]) -> Iterator[tuple[Record, bool]]:
    position, previous_hash = 0, NO_HASH
    for record in stored_records(chain.id):
        stored_at = record.id - record_id(chain.id, 0)
        problem = None
        # Its hash still depends on the event before it, so a leap can hide no removal.
        may_leap = chain.id == MARKET and record.type == schema.type_of(LogRestored).name
        if stored_at != position + 1 and not may_leap:
            problem = Problem(place_name(chain.id, position + 1), f"is missing; the chain goes on at {stored_at}")
        elif (record.chain, record.position) != (chain.id, stored_at):
            problem = Problem(place_name(chain.id, stored_at), f"holds the event written at position {record.position}")
        elif not _matches_its_hash(record, previous_hash):
            cause = "does not match its hash: it was edited or moved, or the event before it was replaced"
            problem = Problem(place_name(chain.id, stored_at), cause)
        if problem:
            problems.append(problem)
        position, previous_hash = stored_at, bytes(record.hash) if isinstance(record.hash, bytes) else b""
        yield record, problem is None
    if position < chain.position:
        problems.append(Problem(place_name(chain.id, position + 1), f"is missing; the head is at {chain.position}"))
    elif (position, previous_hash) != (chain.position, chain.hash):
        problems.append(
            Problem(place_name(chain.id, position), "is the last event, but is not the one that the head names")
        )


def _matches_its_hash(record: Record, previous_hash: bytes) -> bool:
    # SQLite lets an edit put any type in any column, such as text in place of bytes.
    if not isinstance(record.body, bytes) or not record.recorded_at:
        return False
    return log.digest(record, previous_hash) == record.hash
