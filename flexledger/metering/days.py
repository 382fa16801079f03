"""Readings as they are stored: in batches in the log, and by feed and UTC day in the read models.

A feed is one series of readings. A unit has one, with the unit's id. An asset has one for each channel and interval.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.packing import alike, equal_stretches, pack, pack_rows, steps_alike, unpack
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.metering.events import AssetReadingsStored, AssetReadingsSummed, ReadingsStored, ReadingsSummed

CHANNELS = 256
WHOLE_ASSET = 0
_PACKED_AT_ONCE = 250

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

    def day_ids(self) -> Ints:
        return self.feed_ids << CHILD_BITS | self.starts // MINUTES_PER_DAY

    def by_day(self) -> Iterator[DayPart]:
        ids, slots = self.day_ids(), self.starts % MINUTES_PER_DAY // self.minutes
        for first, last in equal_stretches(ids):
            yield DayPart(int(ids[first]), int(self.minutes[first]), slice(first, last), slots[first:last])

    def in_grids(self) -> Iterator["Cells"]:
        """One for each length of reading that it has."""
        for minutes in RESOLUTIONS:
            if (is_own := self.minutes == minutes).any():
                own = self.only(rows := slice(None) if is_own.all() else is_own)
                day_numbers = own.starts // MINUTES_PER_DAY
                ids = own.feed_ids << CHILD_BITS | day_numbers
                firsts = np.flatnonzero(np.concatenate(([True], ids[1:] != ids[:-1], [True])))
                slots = (own.starts - day_numbers * MINUTES_PER_DAY) // minutes
                yield Cells(minutes, rows, ids[firsts[:-1]], firsts[1:] - firsts[:-1], slots)


class Cells(NamedTuple):
    """Where some rows of a batch go, in a grid that has a row for each feed's day and a column for each slot."""

    minutes: int
    rows: np.ndarray | slice
    day_ids: Ints
    sizes: Ints
    """How many rows in succession belong to each of those days."""
    slots: Ints

    def within(self, day_ids: Ints) -> tuple[Ints, Ints]:
        """The index into a grid of these days, which are in order and include its own."""
        return day_ids.searchsorted(self.day_ids).repeat(self.sizes), self.slots


def feed_of(day_id: int) -> int:
    return day_id >> CHILD_BITS


def day_start(day_id: int) -> int:
    return day_id % (1 << CHILD_BITS) * MINUTES_PER_DAY


def empty_day(minutes: int) -> Ints:
    return np.full(MINUTES_PER_DAY // minutes, GAP, dtype=np.int64)


def pack_days(watts: Ints) -> list[bytes]:
    """For each row: a bit for each slot that has a reading, then those readings."""
    has_value, found = watts != GAP, [b""] * len(watts)
    bitmaps, size = np.packbits(has_value).tobytes(), watts.shape[1] // 8
    for number, same in alike(has_value.sum(axis=1)):
        for rows in (same[first : first + _PACKED_AT_ONCE] for first in range(0, len(same), _PACKED_AT_ONCE)):
            values = pack_rows(watts[rows][has_value[rows]].reshape(len(rows), number))
            for row, packed in zip(rows.tolist(), values, strict=True):
                found[row] = bitmaps[row * size : (row + 1) * size] + packed
    return found


def pack_day(watts: Ints) -> bytes:
    return pack_days(watts[None])[0]


def unpack_day(packed: bytes, minutes: int) -> Ints:
    watts = empty_day(minutes)
    bitmap_bytes = len(watts) // 8
    watts[np.unpackbits(np.frombuffer(packed, np.uint8, bitmap_bytes)).view(np.bool_)] = unpack(packed[bitmap_bytes:])
    return watts


def unpack_days(packed_days: Sequence[bytes], minutes: int) -> Ints:
    """As `unpack_day`, with a row for each day."""
    watts = np.empty((len(packed_days), slots := MINUTES_PER_DAY // minutes), dtype=np.int64)
    with_gaps = []
    for rows, steps in steps_alike(packed_days, skip=slots // 8):
        if steps.shape[1] == slots:
            watts[rows] = steps
        else:
            with_gaps.append((rows, steps))
    watts.cumsum(axis=1, out=watts)
    for rows, steps in with_gaps:
        spread = np.full((len(rows), slots), GAP, dtype=np.int64)
        if steps.size:
            has_value = bits([packed_days[row] for row in rows.tolist()], minutes)
            spread[has_value] = steps.cumsum(axis=1, dtype=np.int64).ravel()
        watts[rows] = spread
    return watts


def bits(bitmaps: Sequence[bytes | None], minutes: int) -> NDArray[np.bool_]:
    """A row of slots for each. A packed day starts with a bitmap, so this also shows which readings it has."""
    size = MINUTES_PER_DAY // minutes // 8
    joined = b"".join([each[:size] if each else bytes(size) for each in bitmaps])
    return np.unpackbits(np.frombuffer(joined, np.uint8)).view(np.bool_).reshape(len(bitmaps), size * 8)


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
