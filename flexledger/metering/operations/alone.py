"""A unit's new reading that is sent by itself. Its event shows that it was sent, so it needs no fingerprint."""

from datetime import datetime

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import days
from flexledger.metering.events import ReadingStoredAlone
from flexledger.metering.feeds import Feed
from flexledger.metering.models import UnitDay


def as_event(provider_id: int, units: list[Feed], assets: list[Feed]) -> ReadingStoredAlone | None:
    """If these feeds hold just one reading, which is a unit's."""
    if assets or len(units) != 1 or len((feed := units[0]).starts) != 1:
        return None
    start, watts = int(feed.starts[0]), int(feed.watts[0])
    return ReadingStoredAlone(provider_id=provider_id, unit_id=feed.id, minutes=feed.minutes, start=start, watts=watts)


def _day_id(reading: ReadingStoredAlone) -> int:
    return child_id(reading.unit_id, reading.start // MINUTES_PER_DAY)


def store_if_new(reading: ReadingStoredAlone, *, by: Actor, now: datetime) -> bool:
    """Hold the provider's lock."""
    slot = reading.start % MINUTES_PER_DAY // reading.minutes
    with UnitDay.in_hand([_day_id(reading)]) as rows:
        if any(days.has_value(bytes(row.packed_watts), slot) for row in rows):
            return False
        log.append([reading], by=by, at=now, chain=reading.provider_id)
        return True


def was_stored(reading: ReadingStoredAlone) -> bool:
    positions = [position for row in UnitDay.stored([_day_id(reading)]) for position in row.positions()]
    return log.holds(reading, chain=reading.provider_id, positions=positions)
