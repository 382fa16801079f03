"""Batches that change the past: corrections, and readings that come long after their time."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from flexledger.core.calendar import Month, from_minute, to_minute
from flexledger.core.packing import unpack
from flexledger.eventlog.actors import is_provider
from flexledger.eventlog.models import record_id
from flexledger.eventlog.schema import Recorded
from flexledger.metering import assets

PROMPT = timedelta(days=2)


class LeftOut(NamedTuple):
    """What a provider has sent that does not count until staff approve it."""

    late_after: int | None = None
    """Everything that it sent after this position in its chain."""
    corrections: tuple[int, ...] = ()
    """The corrections in the batches at these positions. The gaps that they fill still count."""
    late_from: datetime | None = None
    """A file that was received before this is in time, although it was stored after `late_after`."""
    late_fills_gaps: bool = False

    def is_late(self, record: Recorded[Any]) -> bool:
        if self.late_after is None or record.position <= self.late_after or not is_provider(record.actor):
            return False
        queued_at: datetime | None = record.event.received_at
        return not (queued_at and self.late_from and queued_at < self.late_from)


NOTHING = LeftOut()


def _units_of(record: Recorded[Any], first: int) -> list[int]:
    """A stored batch of assets' readings may not name them. Membership is never backdated, so a rebuild agrees."""
    if record.event.unit_ids:
        return list(np.unique(unpack(record.event.unit_ids)).tolist())
    members = assets.members("asset_id", np.unique(unpack(record.event.asset_ids)).tolist())
    return sorted({each.unit_id for each in members if each.start < to_minute(record.recorded_at) and each.end > first})


def backfill_in(record: Recorded[Any]) -> dict[str, Any] | None:
    """The columns of a batch's `Backfill` row, if it needs one."""
    event, starts = record.event, unpack(record.event.starts)
    first_at = from_minute(int(starts.min()))
    is_prompt = first_at >= max(record.recorded_at - PROMPT, Month.containing(record.recorded_at).starts_at)
    if (is_prompt and not event.corrections) or not (unit_ids := _units_of(record, int(starts.min()))):
        return None
    return {
        "id": record_id(record.chain, record.position),
        "provider_id": event.provider_id,
        "position": record.position,
        "received_at": event.received_at or record.recorded_at,
        "starts_at": first_at,
        "ends_at": from_minute(int((starts + unpack(event.minutes)).max())),
        "unit_ids": unit_ids,
        "has_corrections": bool(event.corrections),
        "is_from_provider": is_provider(record.actor),
    }
