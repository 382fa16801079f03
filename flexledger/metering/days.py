"""Readings as they are stored: in batches in the log, and by unit and UTC day in the read model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.packing import pack, unpack
from flexledger.core.series import GAP, Ints
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.metering.events import ReadingsStored


class DayPart(NamedTuple):
    """The rows of a batch that fall in one unit's day."""

    day_id: int
    minutes: int
    rows: slice
    slots: Ints


class Batch(NamedTuple):
    unit_ids: Ints
    minutes: Ints
    starts: Ints
    watts: Ints

    @classmethod
    def of(cls, event: ReadingsStored) -> "Batch":
        return cls(unpack(event.unit_ids), unpack(event.minutes), unpack(event.starts), unpack(event.watts))

    def as_event(self, *, provider_id: int, corrections: int) -> ReadingsStored:
        unit_ids, minutes, starts, watts = map(pack, self)
        return ReadingsStored(
            provider_id=provider_id,
            unit_ids=unit_ids,
            minutes=minutes,
            starts=starts,
            watts=watts,
            corrections=corrections,
        )

    def only(self, rows: np.ndarray | slice) -> "Batch":
        return Batch(*(column[rows] for column in self))

    def by_day(self) -> Iterator[DayPart]:
        days, offsets = np.divmod(self.starts, MINUTES_PER_DAY)
        ids, slots = self.unit_ids << CHILD_BITS | days, offsets // self.minutes
        firsts = np.flatnonzero(np.diff(ids, prepend=-1))
        lasts = [*firsts[1:].tolist(), len(ids)]
        for day_id, minutes, first, last in zip(
            ids[firsts].tolist(), self.minutes[firsts].tolist(), firsts.tolist(), lasts, strict=True
        ):
            yield DayPart(day_id, minutes, slice(first, last), slots[first:last])


def unit_of(day_id: int) -> int:
    return day_id >> CHILD_BITS


def day_start(day_id: int) -> int:
    return day_id % (1 << CHILD_BITS) * MINUTES_PER_DAY


def empty_day(minutes: int) -> Ints:
    return np.full(MINUTES_PER_DAY // minutes, GAP, dtype=np.int64)


def pack_day(watts: Ints) -> bytes:
    """A bit for each slot that has a reading, then those readings."""
    has_value = watts != GAP
    return np.packbits(has_value).tobytes() + pack(watts[has_value])


def unpack_day(packed: bytes, minutes: int) -> Ints:
    watts = empty_day(minutes)
    bitmap_bytes = len(watts) // 8
    watts[np.unpackbits(np.frombuffer(packed, np.uint8, bitmap_bytes)).view(np.bool_)] = unpack(packed[bitmap_bytes:])
    return watts


def add_position(packed: bytes, step: int) -> bytes:
    """Extend a list of log positions, each kept as its step from the last in seven-bit groups (LEB128)."""
    while step > 0x7F:
        packed += bytes([step & 0x7F | 0x80])
        step >>= 7
    return packed + bytes([step])


def positions(packed: bytes) -> Iterator[int]:
    position = shift = 0
    for byte in packed:
        position += (byte & 0x7F) << shift
        shift = shift + 7 if byte & 0x80 else 0
        if not shift:
            yield position
