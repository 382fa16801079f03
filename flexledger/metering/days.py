"""Readings as they are stored: in batches in the log, and by feed and UTC day in the read models.

A feed is one series of readings. A unit has one, with the unit's id. An asset has one for each channel and interval.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.packing import equal_stretches, pack, unpack, unpack_many
from flexledger.core.series import GAP, Ints
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.metering.events import AssetReadingsStored, AssetReadingsSummed, ReadingsStored, ReadingsSummed

CHANNELS = 256
WHOLE_ASSET = 0

BatchEvent = ReadingsStored | AssetReadingsStored
N = TypeVar("N", int, Ints)


def asset_feed(asset_id: N, channel: N, minutes: N) -> N:
    """The interval is part of it because an asset's history may be half-hourly, and its unit metered by the minute."""
    feed_id: N = (asset_id * CHANNELS + channel) * 2 + (minutes == 1)
    return feed_id


def asset_and_channel(feed_id: N) -> tuple[N, N]:
    return feed_id // 2 // CHANNELS, feed_id // 2 % CHANNELS


def is_sum(event: BatchEvent) -> bool:
    return isinstance(event, ReadingsSummed | AssetReadingsSummed)


class DayPart(NamedTuple):
    """The rows of a batch that fall in one feed's day."""

    day_id: int
    minutes: int
    rows: slice
    slots: Ints


class Batch(NamedTuple):
    feed_ids: Ints
    minutes: Ints
    starts: Ints
    watts: Ints

    @classmethod
    def of(cls, event: BatchEvent) -> "Batch":
        minutes = unpack(event.minutes)
        if isinstance(event, AssetReadingsStored):
            feed_ids = asset_feed(unpack(event.asset_ids), unpack(event.channels), minutes)
        else:
            feed_ids = unpack(event.unit_ids)
        return cls(feed_ids, minutes, unpack(event.starts), unpack(event.watts))

    def as_event(self, kind: type[BatchEvent] = ReadingsStored, **facts: Any) -> BatchEvent:
        if issubclass(kind, AssetReadingsStored):
            asset_ids, channels = asset_and_channel(self.feed_ids)
            feeds: dict[str, Any] = {"asset_ids": pack(asset_ids), "channels": pack(channels)}
        else:
            feeds = {"unit_ids": pack(self.feed_ids)}
        minutes, starts, watts = map(pack, self[1:])
        return kind(minutes=minutes, starts=starts, watts=watts, **feeds | facts)

    def only(self, rows: np.ndarray | slice) -> "Batch":
        return Batch(*(column[rows] for column in self))

    def by_day(self) -> Iterator[DayPart]:
        days, offsets = np.divmod(self.starts, MINUTES_PER_DAY)
        ids, slots = self.feed_ids << CHILD_BITS | days, offsets // self.minutes
        for first, last in equal_stretches(ids):
            yield DayPart(int(ids[first]), int(self.minutes[first]), slice(first, last), slots[first:last])


def feed_of(day_id: int) -> int:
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


def unpack_days(packed_days: Sequence[bytes], minutes: int) -> Ints:
    """As `unpack_day`, with a row for each day."""
    is_there = has_values(packed_days, minutes)
    watts, bitmap_bytes = np.full(is_there.shape, GAP, dtype=np.int64), is_there.shape[1] // 8
    watts[is_there] = np.concatenate(unpack_many([packed[bitmap_bytes:] for packed in packed_days]))
    return watts


def has_values(packed_days: Sequence[bytes], minutes: int) -> NDArray[np.bool_]:
    """A row of slots for each day. Empty bytes stand for a day with no readings."""
    size = MINUTES_PER_DAY // minutes // 8
    bitmaps = b"".join([packed[:size] or bytes(size) for packed in packed_days])
    return np.unpackbits(np.frombuffer(bitmaps, np.uint8)).view(np.bool_).reshape(len(packed_days), -1)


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
