"""Readings whose owner is known, and how they are cut into batches."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.packing import equal_stretches
from flexledger.core.series import Ints
from flexledger.metering.days import Batch


class Feed(NamedTuple):
    """Some of one feed's readings, in order of time."""

    id: int
    minutes: int
    starts: Ints
    watts: Ints


def feeds_in(batch: Batch) -> list[Feed]:
    stretches = (batch.only(slice(*rows)) for rows in equal_stretches(batch.feed_ids))
    return [Feed(int(own.feed_ids[0]), int(own.minutes[0]), own.starts, own.watts) for own in stretches]


def batches(feeds: Iterable[Feed], *, most_readings: int, most_days: int) -> Iterator[Batch]:
    """Bounded in readings and in days, whether those are few feeds' long series or many feeds' single minutes."""
    pieces: list[Feed] = []
    size = 0
    for feed in feeds:
        for first in range(0, len(feed.starts), most_readings):
            rows = slice(first, first + most_readings)
            is_whole = len(feed.starts) <= most_readings
            piece = feed if is_whole else Feed(feed.id, feed.minutes, feed.starts[rows], feed.watts[rows])
            if size + len(piece.starts) > most_readings:
                yield from _joined(pieces, most_days)
                pieces, size = [], 0
            pieces.append(piece)
            size += len(piece.starts)
    if pieces:
        yield from _joined(pieces, most_days)


def _joined(pieces: list[Feed], most_days: int) -> Iterator[Batch]:
    ids, minutes, starts, watts = zip(*pieces, strict=True)
    sizes = list(map(len, starts))
    batch = Batch(np.repeat(ids, sizes), np.repeat(minutes, sizes), np.concatenate(starts), np.concatenate(watts))
    if len(batch.starts) <= most_days:
        yield batch
        return
    new_day = np.diff(batch.feed_ids, prepend=-1) | np.diff(batch.starts // MINUTES_PER_DAY, prepend=-1)
    firsts = np.flatnonzero(new_day)[::most_days].tolist()
    for first, last in zip(firsts, [*firsts[1:], None], strict=True):
        yield batch.only(slice(first, last))
