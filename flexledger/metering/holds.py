"""Values that wait for staff: impossible ones, which are kept apart, and stored ones that a later file flagged."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from django.db.models import QuerySet

from flexledger.core.lists import chunks
from flexledger.core.packing import pack, unpack
from flexledger.core.series import Ints
from flexledger.eventlog import log
from flexledger.eventlog.models import Record, record_id
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days
from flexledger.metering.days import Batch
from flexledger.metering.events import HeldReadings, HoldEnded
from flexledger.metering.models import AssetDay, Day, Hold, UnitDay

STATES = ("", *Hold.State.values)
"""A slot's state is kept as its index here."""
NEVER_HELD, WAITING, CONFIRMED = map(STATES.index, ("", Hold.State.WAITING, Hold.State.CONFIRMED))


class Slots(NamedTuple):
    """For each of some readings: the last value that was held, the position of that event, and what became of it."""

    watts: Ints
    positions: Ints
    states: Ints


def slots_of(hold: Hold) -> Slots:
    return Slots(*unpack(bytes(hold.packed_slots)).reshape(3, -1))


def slots_for(model: type[Day], batch: Batch, rows: Iterable[Day]) -> Slots:
    """For each of a batch's readings, given the days that it touches."""
    found, parts = np.zeros((3, len(batch.watts)), dtype=np.int64), {part.day_id: part for part in batch.by_day()}
    for hold in Hold.objects.among("id", (Hold.id_of(model, row.id) for row in rows if row.has_hold)):
        part = parts[hold.day_id]
        found[:, part.rows] = np.array(slots_of(hold))[:, part.slots]
    return Slots(*found)


def values_of(hold: Hold) -> Batch:
    """A row for every slot of its day."""
    watts = slots_of(hold).watts
    starts = days.day_start(hold.day_id) + hold.minutes * np.arange(len(watts))
    return Batch(np.full_like(watts, days.feed_of(hold.day_id)), np.full_like(watts, hold.minutes), starts, watts)


def still_stored(hold: Hold) -> np.ndarray:
    """For each slot, whether the held value is also its reading, as one that was flagged is."""
    [day] = hold.day_model.stored([hold.day_id])
    found: np.ndarray = (day.watts() == slots_of(hold).watts) & ~day.sums()
    return found


def columns_of(model: type[Day], batch: Batch) -> dict[str, Any]:
    """The fields of `HeldReadings`."""
    of_assets = model is AssetDay
    owner_ids, channels = days.asset_and_channel(batch.feed_ids) if of_assets else (batch.feed_ids, batch.feed_ids * 0)
    names = ("owner_ids", "channels", "minutes", "starts", "watts")
    return {"of_assets": of_assets, **dict(zip(names, map(pack, (owner_ids, channels, *batch[1:])), strict=True))}


def batch_in(event: HeldReadings) -> tuple[type[Day], Batch]:
    owner_ids, minutes, starts, watts = map(unpack, (event.owner_ids, event.minutes, event.starts, event.watts))
    if event.of_assets:
        return AssetDay, Batch(days.asset_feed(owner_ids, unpack(event.channels), minutes), minutes, starts, watts)
    return UnitDay, Batch(owner_ids, minutes, starts, watts)


def received_after(provider_id: int, positions: Sequence[int], *, at: datetime, position: int) -> list[int]:
    """Those of these events whose values came after something that was received then, at that head of the chain."""
    records = log.read(provider_id, positions)
    return [record.position for record in records if (record.event.received_at, record.position) > (at, position)]


def waiting() -> QuerySet[Hold]:
    return Hold.objects.filter(state=Hold.State.WAITING)


def holds_of(*, provider_id: int) -> QuerySet[Hold]:
    return Hold.objects.owned_by(provider_id).select_related("unit", "asset")


def staff_decisions(provider_id: int | None) -> Iterable[Recorded[HoldEnded]]:
    """With no provider, everyone's."""
    rows = Hold.objects.all() if provider_id is None else Hold.objects.owned_by(provider_id)
    ids = (record_id(hold.provider_id, at) for hold in rows.defer("packed_slots").iterator() for at in hold.positions())
    for some in chunks(set(ids), 5_000):
        records = Record.objects.filter(id__among=some, actor__startswith="staff:").of(HoldEnded)
        yield from (record.decoded() for record in records.order_by("id"))
