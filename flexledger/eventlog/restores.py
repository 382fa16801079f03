"""Carrying on after a restore has lost events that others have seen.

Nothing that is left says how far the lost positions and ids went, and one backup may be restored twice. Only the clock
is sure to have moved on. So the restore's event leaps to a position that the clock gives, and ids go on from there too.
"""

from datetime import datetime, timedelta
from enum import StrEnum

from flexledger.eventlog import log, schema
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.events import Head, LogRestored, RestoreChecked
from flexledger.eventlog.models import MARKET, Chain, Record
from flexledger.eventlog.schema import Recorded

HEAD_START = 10_000_000
"""For the history that a new portal imports all at once."""
ONE_POSITION_EVERY = timedelta(milliseconds=100)
"""Faster than a market goes, and slow enough that ids stay exact in JSON and fit in the keys that are made of them."""
_POSITIONS_FOR_A_VERSION = 100

Restore = Recorded[LogRestored]


class Check(StrEnum):
    """What only staff can know after a restore."""

    ACCESS = "access"
    LOST_WORK = "lost-work"
    INVOICE_NUMBERS = "invoice-numbers"


def note_restore(*, backed_up_at: datetime, by: Actor, now: datetime) -> int:
    """Gives the position that the log has leapt to."""
    with log.locked(MARKET):
        chains, first = list(Chain.objects.order_by("id")), Record.objects.in_chain(MARKET).first()
        # From the first event, which every backup of this portal shares, so a later restore of any of them goes higher.
        age = max(now, backed_up_at) - (first.recorded_at if first else backed_up_at)
        position = max(HEAD_START + age // ONE_POSITION_EVERY, chains[0].position + 1)
        heads = [Head(chain.id, chain.position, bytes(chain.hash).hex()) for chain in chains if chain.position]
        log.append([LogRestored(backed_up_at=backed_up_at, heads=heads)], by=by, at=now, leap_to=position)
    return position


def _oldest_first(*kinds: type[schema.Event]) -> list[Recorded]:
    records = Record.objects.filter(chain=MARKET, type__in=[schema.type_of(kind).name for kind in kinds])
    # Sorted here: asked for the order of ids, a database may walk all history in place of its index.
    return sorted((record.decoded() for record in records), key=lambda record: record.position)


def every() -> list[Restore]:
    return _oldest_first(LogRestored)


def unchecked(check: Check) -> list[Restore]:
    """The restores since staff last made this check."""
    found: list[Restore] = []
    for record in _oldest_first(LogRestored, RestoreChecked):
        if isinstance(record.event, LogRestored):
            found.append(record)
        elif record.event.check == check:
            found = []
    return found


def is_in_doubt(issued_at: datetime) -> bool:
    """Whether a key that was issued then may have been revoked in lost time, and nobody has checked."""
    return any(issued_at <= max(each.recorded_at, each.event.backed_up_at) for each in unchecked(Check.ACCESS))


def note_check(*, check: Check, reason: str, by: Actor, now: datetime) -> None:
    with log.locked(MARKET):
        if unchecked(check):
            log.append([RestoreChecked(check=check.value, reason=reason)], by=by, at=now)


def next_version(version: int, *, record_id: int, restored: int) -> int:
    """A record from before the restore at position `restored` may have had later versions, which were lost."""
    return max(version, restored // _POSITIONS_FOR_A_VERSION if record_id < restored else 0) + 1
