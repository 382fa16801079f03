"""What readings add to the database when they are sent a minute at a time, from midnight.

The day passes in minutes, so autovacuum cannot keep its usual pace. After each minute the benchmark applies its default
rule instead: vacuum the days' table when its dead rows are more than 50 and a fifth of its live ones.
"""

import math
import sys
import uuid
from collections import Counter
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

from django.db import connection

from benchmarks.served import load, market
from benchmarks.served.market import Market, Sender
from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.text import table
from flexledger.eventlog.models import IdempotencyKey, Record
from flexledger.metering.models import Backfill, SeenSubmission, UnitDay

DAYS = UnitDay._meta.db_table
KINDS = {"Log": [Record], "Days": [UnitDay, Backfill], "Fingerprints": [SeenSubmission], "Keys": [IdempotencyKey]}


class Way(NamedTuple):
    name: str
    providers: int
    units_each: int
    minutes: int
    is_keyed: bool
    most_bytes: float


WAYS = [
    Way("Singly", 5, 1, MINUTES_PER_DAY, False, math.inf),
    Way("Singly, with a key", 5, 1, MINUTES_PER_DAY, True, math.inf),
    # A day of the next would be slow to send, so this shows what full days' rows take.
    Way("Across 50 units", 1, 50, MINUTES_PER_DAY, False, math.inf),
    # A request's key is shared among its readings, so this stands for batches without one too.
    Way("Across 1,000 units, with a key", 1, 1_000, 240, True, 30),
]


def _ask(statement: str, *parameters: str) -> Any:
    with connection.cursor() as cursor:
        cursor.execute(statement, parameters)
        return cursor.fetchone()[0] if cursor.description else None


def sizes() -> Counter[str]:
    """Of whole files, with indexes, overflow, free space and dead rows."""
    size = "SELECT pg_total_relation_size(%s)"
    return Counter({kind: sum(_ask(size, model._meta.db_table) for model in some) for kind, some in KINDS.items()})


def _requests(sender: Sender, start: int, way: Way) -> Iterator[bytes]:
    more = f"Idempotency-Key: {uuid.uuid4()}\r\n" if way.is_keyed else ""
    yield load.request(load.READINGS, sender.key, market.batch(sender.units, range(start, start + 1)), more=more)


def _send(port: int, senders: list[Sender], minutes: range, way: Way) -> None:
    dead, expected = 0, f'"stored":{way.units_each},'.encode()
    for start in minutes:
        if errors := load.drive(port, [_requests(each, start, way) for each in senders], expected=expected).errors:
            raise RuntimeError(errors[0].decode())
        if (dead := dead + way.providers * way.units_each) > 50 + UnitDay.objects.count() / 5:
            _ask(f"VACUUM {DAYS}")
            dead = 0


def measure(port: int, live: Market, scale: float) -> bool:
    rows, is_met = [], True
    for index, way in enumerate(WAYS):
        minutes = range(live.yesterday, live.yesterday + math.ceil(way.minutes * scale))
        # Spread over the whole range of sizes, which a unit's number decides.
        numbers = count(10_000 * (index + 1), market.UNITS // (way.providers * way.units_each))
        senders = [
            each._replace(units=[f"S{next(numbers)}" for _ in range(way.units_each)])
            for each in live.senders[: way.providers]
        ]
        for sender in senders:
            market.add_units(sender.ref, sender.units)
        _ask(f"VACUUM FULL {DAYS}")  # Or space that is free already would hide some growth.
        before, wal = sizes(), _ask("SELECT pg_current_wal_lsn()::text")
        _send(port, senders, minutes, way)
        grown, written = sizes() - before, _ask("SELECT pg_current_wal_lsn() - %s::pg_lsn", wal)
        _ask(f"VACUUM FULL {DAYS}")
        packed, readings = sizes() - before, len(minutes) * way.providers * way.units_each
        figures = [*(grown[kind] for kind in KINDS), grown.total(), packed.total(), written]
        rows.append([way.name, f"{readings:,}", *(f"{figure / readings:.1f}" for figure in figures)])
        print(*rows[-1], sep="; ", file=sys.stderr)
        is_met &= grown.total() / readings < way.most_bytes
        is_met &= not market.count_lost({unit: minutes for sender in senders for unit in sender.units})
    print(table(["Bytes a reading", "Readings", *KINDS, "In all", "Without dead rows", "Write-ahead log"], rows))
    return is_met
