from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute
from flexledger.core.packing import pack, unpack
from flexledger.core.series import Ints
from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.rows import POSITION, adds_row, row_of
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days, events, holds
from flexledger.metering.backfills import backfill_in
from flexledger.metering.models import AssetDay, Backfill, Day, Hold, MeterLimit, SavedConventions, UnitDay

_DAYS_AT_ONCE = 5_000
_HOLD_FIELDS = (
    *("state", "number", "starts_at", "ends_at", "worst_w", "most_w", "has_flagged", "received_at"),
    *("position", "packed_positions", "packed_slots"),
)


class _Change(NamedTuple):
    record: Recorded[Any]
    cells: days.Cells
    watts: Ints


def update_days(model: type[Day], records: Sequence[Recorded[Any]]) -> None:
    pending, size = defaultdict[int, list[_Change]](list), 0
    for number, record in enumerate(records, 1):
        batch = days.Batch.of(record.event)
        for cells in batch.in_grids():
            pending[cells.minutes].append(_Change(record, cells, batch.watts[cells.rows]))
            size += len(cells.day_ids)
        # Steady readings pack so well that a few bytes of log can stand for a great many days.
        if size >= _DAYS_AT_ONCE or number == len(records):
            for minutes, changes in pending.items():
                _apply(model, minutes, changes)
            pending, size = defaultdict(list), 0


def note_backfills(records: Sequence[Recorded[Any]]) -> None:
    Backfill.objects.insert(Backfill(**columns) for record in records if (columns := backfill_in(record)))


for _kind in (*events.OF_UNITS, *events.OF_ASSETS):
    projects(_kind)(partial(update_days, UnitDay if _kind in events.OF_UNITS else AssetDay))
    projects(_kind)(note_backfills)


def _owner(model: type[Day], day_id: int, provider_id: int) -> dict[str, int]:
    return {"provider_id": provider_id, model.OWNER: model.owner_id(days.feed_of(day_id))}


def _new_day(model: type[Day], day_id: int, minutes: int, provider_id: int) -> Day:
    blank = {"position": 0, "packed_watts": b"", "packed_positions": b"", "packed_sums": None, "has_hold": None}
    return model(id=day_id, minutes=minutes, **blank, **_owner(model, day_id, provider_id))


def _apply(model: type[Day], minutes: int, changes: list[_Change]) -> None:
    day_ids = np.unique(np.concatenate([change.cells.day_ids for change in changes]))
    earlier = list(model.stored(day_ids.tolist()))
    rows, (watts, sums) = {row.id: row for row in earlier}, model.grids(earlier, day_ids, minutes)
    for record, cells, values in changes:
        at = cells.within(day_ids)
        watts[at], sums[at] = values, days.is_sum(record.event)
        for day_id in cells.day_ids.tolist():
            if (row := rows.get(day_id)) is None:
                row = rows[day_id] = _new_day(model, day_id, minutes, record.event.provider_id)
            row.packed_positions = days.add_position(bytes(row.packed_positions), record.position - row.position)
            row.position = record.position
    for day_id, packed in zip(day_ids.tolist(), days.pack_days(watts), strict=True):
        rows[day_id].packed_watts, rows[day_id].packed_sums = packed, None
    for index in np.flatnonzero(sums.any(axis=1)).tolist():
        rows[int(day_ids[index])].packed_sums = np.packbits(sums[index]).tobytes()
    model.objects.overwrite(earlier, "position", "packed_watts", "packed_positions", "packed_sums")
    model.objects.insert(list(rows.values())[len(earlier) :])


@projects_each(events.ReadingsHeld)
def hold(event: events.ReadingsHeld, record: Recorded) -> None:
    (model, batch), most_w = holds.batch_in(event), unpack(event.most_w)
    parts = {Hold.id_of(model, part.day_id): part for part in batch.by_day()}
    earlier = {row.id: row for row in Hold.objects.among("id", parts)}
    rows = {key: earlier.get(key) or _new_hold(model, part, event.provider_id) for key, part in parts.items()}
    for key, part in parts.items():
        row, slots = rows[key], holds.slots_of(rows[key])
        is_waiting, bound_w = row.state == Hold.State.WAITING, int(most_w[part.rows].max())
        row.received_at = min(row.received_at, event.received_at) if is_waiting else event.received_at
        row.most_w = bound_w or (row.most_w if is_waiting else 0)
        row.has_flagged = event.are_flagged or (is_waiting and row.has_flagged)
        slots.watts[part.slots], slots.positions[part.slots] = batch.watts[part.rows], record.position
        _move(row, slots, part, Hold.State.WAITING, record.position)
    Hold.objects.overwrite(earlier.values(), *_HOLD_FIELDS)
    Hold.objects.insert(row for key, row in rows.items() if key not in earlier)
    _mark_days(model, [part for key, part in parts.items() if key not in earlier], event.provider_id)


@projects_each(events.HoldEnded)
def end_hold(event: events.HoldEnded, record: Recorded) -> None:
    model, batch = holds.batch_in(event)
    parts = {Hold.id_of(model, part.day_id): part for part in batch.by_day()}
    rows = list(Hold.objects.among("id", parts))
    for row in rows:
        _move(row, holds.slots_of(row), parts[row.id], event.outcome, record.position)
    Hold.objects.overwrite(rows, *_HOLD_FIELDS)


def _new_hold(model: type[Day], part: days.DayPart, provider_id: int) -> Hold:
    nothing = pack(np.zeros(3 * MINUTES_PER_DAY // part.minutes, dtype=np.int64))
    key, owner = Hold.id_of(model, part.day_id), _owner(model, part.day_id, provider_id)
    return Hold(id=key, minutes=part.minutes, position=0, packed_positions=b"", packed_slots=nothing, **owner)


def _move(row: Hold, slots: holds.Slots, part: days.DayPart, state: str, position: int) -> None:
    slots.states[part.slots] = holds.STATES.index(state)
    waiting = np.flatnonzero(slots.states == holds.WAITING)
    row.state, shown = (Hold.State.WAITING, waiting) if len(waiting) else (state, part.slots)
    starts, watts = days.day_start(part.day_id) + shown * part.minutes, slots.watts[shown]
    row.starts_at, row.ends_at = from_minute(int(starts[0])), from_minute(int(starts[-1]) + part.minutes)
    row.number, row.worst_w = len(shown), int(watts[np.abs(watts).argmax()])
    row.packed_positions = days.add_position(bytes(row.packed_positions), position - row.position)
    row.position, row.packed_slots = position, pack(np.concatenate(slots))


def _mark_days(model: type[Day], parts: list[days.DayPart], provider_id: int) -> None:
    """A day may have nothing but held values, and then gets a row with no readings."""
    earlier = {row.id: row for row in model.objects.among("id", (part.day_id for part in parts))}
    new = [_new_day(model, part.day_id, part.minutes, provider_id) for part in parts if part.day_id not in earlier]
    for row in new:
        row.has_hold, row.packed_watts = True, days.pack_day(days.empty_day(row.minutes))
    model.objects.filter(id__among=list(earlier)).update(has_hold=True)
    model.objects.insert(new)


adds_row(events.MeterLimitSet, MeterLimit, id=POSITION)


@projects_each(events.ConventionsSaved)
def save_conventions(event: events.ConventionsSaved, record: Recorded) -> None:
    row_of(SavedConventions, event, id=event.conventions_id, saved_at=record.recorded_at).save()


@projects_each(events.ConventionsRemoved)
def remove_conventions(event: events.ConventionsRemoved, record: Recorded) -> None:
    SavedConventions.objects.filter(id=event.conventions_id).delete()
