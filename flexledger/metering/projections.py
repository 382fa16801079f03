from collections.abc import Sequence

from flexledger.core.series import Ints
from flexledger.eventlog.readmodels import projects
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days
from flexledger.metering.events import ReadingsStored
from flexledger.metering.models import UnitDay

_DAYS_AT_ONCE = 5_000


@projects(ReadingsStored)
def update_days(records: Sequence[Recorded[ReadingsStored]]) -> None:
    pending: list[tuple[Recorded[ReadingsStored], days.DayPart, Ints]] = []
    for record in records:
        batch = days.Batch.of(record.event)
        pending += [(record, part, batch.watts[part.rows]) for part in batch.by_day()]
        # Steady readings pack so well that a few bytes of log can stand for a great many days.
        if len(pending) >= _DAYS_AT_ONCE:
            _apply(pending)
            pending = []
    _apply(pending)


def _apply(parts: list[tuple[Recorded[ReadingsStored], days.DayPart, Ints]]) -> None:
    rows = {row.id: row for row in UnitDay.objects.among("id", (part.day_id for _, part, _ in parts))}
    earlier = list(rows.values())
    watts = {day_id: row.watts() for day_id, row in rows.items()}
    for record, part, values in parts:
        if part.day_id not in rows:
            rows[part.day_id] = UnitDay(
                id=part.day_id,
                provider_id=record.event.provider_id,
                unit_id=days.unit_of(part.day_id),
                minutes=part.minutes,
                position=0,
                packed_positions=b"",
            )
            watts[part.day_id] = days.empty_day(part.minutes)
        row = rows[part.day_id]
        watts[part.day_id][part.slots] = values
        row.packed_positions = days.add_position(bytes(row.packed_positions), record.position - row.position)
        row.position = record.position
    for day_id, row in rows.items():
        row.packed_watts = days.pack_day(watts[day_id])
    UnitDay.objects.overwrite(earlier, "position", "packed_watts", "packed_positions")
    UnitDay.objects.insert(list(rows.values())[len(earlier) :])
