from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from flexledger.core.series import Ints
from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.rows import row_of
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days, events
from flexledger.metering.backfills import backfill_in
from flexledger.metering.models import AssetDay, Backfill, Day, SavedConventions, UnitDay

_DAYS_AT_ONCE = 5_000


def update_days(model: type[Day], records: Sequence[Recorded[Any]]) -> None:
    pending: list[tuple[Recorded[Any], days.DayPart, Ints]] = []
    for record in records:
        batch = days.Batch.of(record.event)
        pending += [(record, part, batch.watts[part.rows]) for part in batch.by_day()]
        # Steady readings pack so well that a few bytes of log can stand for a great many days.
        if len(pending) >= _DAYS_AT_ONCE:
            _apply(model, pending)
            pending = []
    _apply(model, pending)


def note_backfills(records: Sequence[Recorded[Any]]) -> None:
    Backfill.objects.insert(Backfill(**columns) for record in records if (columns := backfill_in(record)))


for _kind in (*events.OF_UNITS, *events.OF_ASSETS):
    projects(_kind)(partial(update_days, UnitDay if _kind in events.OF_UNITS else AssetDay))
    projects(_kind)(note_backfills)


def _apply(model: type[Day], parts: list[tuple[Recorded[Any], days.DayPart, Ints]]) -> None:
    rows = {row.id: row for row in model.stored([part.day_id for _, part, _ in parts])}
    earlier = list(rows.values())
    watts = {day_id: row.watts() for day_id, row in rows.items()}
    for record, part, values in parts:
        if part.day_id not in rows:
            rows[part.day_id] = model(
                id=part.day_id,
                provider_id=record.event.provider_id,
                **model.owner(days.feed_of(part.day_id)),
                minutes=part.minutes,
                position=0,
                packed_positions=b"",
            )
            watts[part.day_id] = days.empty_day(part.minutes)
        row = rows[part.day_id]
        watts[part.day_id][part.slots] = values
        if (is_sum := days.is_sum(record.event)) or row.packed_sums is not None:
            sums = row.sums()
            sums[part.slots] = is_sum
            row.packed_sums = np.packbits(sums).tobytes() if sums.any() else None
        row.packed_positions = days.add_position(bytes(row.packed_positions), record.position - row.position)
        row.position = record.position
    for day_id, row in rows.items():
        row.packed_watts = days.pack_day(watts[day_id])
    model.objects.overwrite(earlier, "position", "packed_watts", "packed_positions", "packed_sums")
    model.objects.insert(list(rows.values())[len(earlier) :])


@projects_each(events.ConventionsSaved)
def save_conventions(event: events.ConventionsSaved, record: Recorded) -> None:
    row_of(SavedConventions, event, id=event.conventions_id, saved_at=record.recorded_at).save()


@projects_each(events.ConventionsRemoved)
def remove_conventions(event: events.ConventionsRemoved, record: Recorded) -> None:
    SavedConventions.objects.filter(id=event.conventions_id).delete()
