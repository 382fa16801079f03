"""Which units' readings have changed, for those that follow the log."""

from collections.abc import Iterable, Mapping

import numpy as np

from flexledger.core.packing import unpack
from flexledger.eventlog.models import RecordQuerySet
from flexledger.metering.days import Batch, BatchEvent
from flexledger.metering.events import OF_ASSETS, OF_UNITS, AssetReadingsStored

Changes = Mapping[int, tuple[int, int]]
"""For each unit, a span that holds every minute that changed."""


def spanning(changes: Iterable[tuple[int, int, int]]) -> Changes:
    found: dict[int, tuple[int, int]] = {}
    for unit_id, start, end in changes:
        first, last = found.get(unit_id, (start, end))
        found[unit_id] = min(first, start), max(last, end)
    return found


def _spans(event: BatchEvent) -> Iterable[tuple[int, int, int]]:
    """A batch is in order of unit and then time."""
    batch = Batch.of(event)
    if isinstance(event, AssetReadingsStored):
        whole = int(batch.starts.min()), int((batch.starts + batch.minutes).max())
        return [(unit_id, *whole) for unit_id in (unpack(event.unit_ids).tolist() if event.unit_ids else ())]
    firsts = np.flatnonzero(np.diff(batch.feed_ids, prepend=-1))
    ends = np.maximum.reduceat(batch.starts + batch.minutes, firsts)
    return zip(batch.feed_ids[firsts].tolist(), batch.starts[firsts].tolist(), ends.tolist(), strict=True)


def changed_by(records: RecordQuerySet) -> Changes:
    """A unit's readings change with its members' too."""
    batches = records.of(*OF_UNITS, *OF_ASSETS).iterator(chunk_size=50)
    return spanning(span for record in batches for span in _spans(record.decoded().event))
