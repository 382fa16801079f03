"""Which units' readings have changed, for those that follow the log."""

from collections.abc import Iterable, Mapping

import numpy as np

from flexledger.core.packing import unpack
from flexledger.eventlog.models import RecordQuerySet
from flexledger.metering import assets
from flexledger.metering.days import Batch, BatchEvent, asset_and_channel
from flexledger.metering.events import OF_ASSETS, OF_UNITS, AssetReadingsStored

Changes = Mapping[int, tuple[int, int]]
"""For each unit, a span that holds every minute that changed."""


def spanning(changes: Iterable[tuple[int, int, int]]) -> Changes:
    found: dict[int, tuple[int, int]] = {}
    for unit_id, start, end in changes:
        first, last = found.get(unit_id, (start, end))
        found[unit_id] = min(first, start), max(last, end)
    return found


def _feed_spans(event: BatchEvent) -> Iterable[tuple[int, int, int]]:
    """A batch is in order of feed and then time."""
    batch = Batch.of(event)
    firsts = np.flatnonzero(np.diff(batch.feed_ids, prepend=-1))
    ends = np.maximum.reduceat(batch.starts + batch.minutes, firsts)
    return zip(batch.feed_ids[firsts].tolist(), batch.starts[firsts].tolist(), ends.tolist(), strict=True)


def _spans(event: BatchEvent) -> Iterable[tuple[int, int, int]]:
    if not isinstance(event, AssetReadingsStored):
        return _feed_spans(event)
    starts = unpack(event.starts)
    whole = int(starts.min()), int((starts + unpack(event.minutes)).max())
    return [(unit_id, *whole) for unit_id in (unpack(event.unit_ids).tolist() if event.unit_ids else ())]


def _events(records: RecordQuerySet, *kinds: type[BatchEvent]) -> Iterable[BatchEvent]:
    return (record.decoded().event for record in records.of(*kinds).iterator(chunk_size=50))


def changed_by(records: RecordQuerySet) -> Changes:
    """A unit's readings change with its members' too."""
    return spanning(span for event in _events(records, *OF_UNITS, *OF_ASSETS) for span in _spans(event))


def first_affected(records: RecordQuerySet, *, recent_from: int) -> dict[int, int]:
    """By unit, a minute before which the changes bear on nothing. A joiner's history bears on none before it joins.

    Assets are looked up only for the batches that have readings from before `recent_from`.
    """
    found, old = [span for event in _events(records, *OF_UNITS) for span in _feed_spans(event)], []
    for event in _events(records, *OF_ASSETS):
        if unpack(event.starts).min() < recent_from:
            old += [(asset_and_channel(feed_id)[0], start, end) for feed_id, start, end in _feed_spans(event)]
        else:
            found += _spans(event)
    of_assets = spanning(old)
    for member in assets.members("asset_id", of_assets):
        if (first := max(member.start, of_assets[member.asset_id][0])) < member.end:
            found.append((member.unit_id, first, member.end))
    return {unit_id: first for unit_id, (first, _) in spanning(found).items()}
