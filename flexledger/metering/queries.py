from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, Interval, from_minute, to_minute
from flexledger.core.errors import quote
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days
from flexledger.metering.events import ReadingsStored
from flexledger.metering.models import UnitDay
from flexledger.metering.submission import Submission
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit


def checked_against_units(submission: Submission, *, seen_by: Actor) -> tuple[Submission, dict[str, Unit]]:
    """The submission with the rows of unknown units, and of the wrong length for their unit, counted as bad."""
    units = registry.units_by_ref((readings.ref for readings in submission.units), seen_by=seen_by)
    causes = {}
    for readings in submission.units:
        unit = units.get(readings.ref)
        if unit is None:
            causes[readings.ref] = f"unknown unit {quote(readings.ref)}"
        elif unit.minutes != readings.minutes:
            causes[unit.ref] = (
                f"unit {quote(unit.ref)} is metered every {unit.minutes} min, but this was read as lasting "
                f"{readings.minutes}; if it lasts {unit.minutes}, say so with the minutes option"
            )
    return submission.without(causes), units


def _rows(provider_id: int, needed: Mapping[int, Iterable[Interval]]) -> list[UnitDay]:
    ids = (
        child_id(unit_id, day)
        for unit_id, spans in needed.items()
        for span in spans
        for day in range(span.start // MINUTES_PER_DAY, (span.end - 1) // MINUTES_PER_DAY + 1)
    )
    return list(UnitDay.objects.owned_by(provider_id).among("id", ids))


def _replay(
    provider_id: int, rows: Sequence[UnitDay], as_of: int | None
) -> Iterator[tuple[Recorded[ReadingsStored], days.DayPart, Ints]]:
    """What each batch, in order, gave to these days."""
    ids = {row.id for row in rows}
    positions = (position for row in rows for position in row.positions() if as_of is None or position <= as_of)
    for record in log.read(provider_id, positions):
        batch = days.Batch.of(record.event)
        yield from ((record, part, batch.watts[part.rows]) for part in batch.by_day() if part.day_id in ids)


def metered(
    *, provider_id: int, needed: Mapping[int, Iterable[Interval]], as_of: int | None = None
) -> dict[int, Series]:
    """Each unit's readings for at least the intervals needed, now or as they stood at a position in their chain."""
    rows = _rows(provider_id, needed)
    changed_since = [row for row in rows if as_of is not None and row.position > as_of]
    earlier = {row.id: days.empty_day(row.minutes) for row in changed_since}
    for _, part, watts in _replay(provider_id, changed_since, as_of):
        earlier[part.day_id][part.slots] = watts
    runs = defaultdict(list)
    for row in rows:
        runs[row.unit_id].append(Run(row.start, row.minutes, earlier[row.id] if row.id in earlier else row.watts()))
    return {unit_id: Series(runs[unit_id]) for unit_id in needed}


@dataclass(frozen=True)
class Version:
    """One value that a reading has had."""

    watts: int
    position: int
    received_at: datetime


def history(unit: Unit, during: Interval, *, as_of: int | None = None) -> dict[int, list[Version]]:
    """For the start of each reading, in order: every value that it has had, oldest first."""
    found = defaultdict(list)
    for record, part, watts in _replay(unit.provider_id, _rows(unit.provider_id, {unit.id: [during]}), as_of):
        starts = days.day_start(part.day_id) + part.slots * part.minutes
        for start, value in zip(starts.tolist(), watts.tolist(), strict=True):
            if during.start <= start < during.end:
                found[start].append(Version(value, record.position, record.recorded_at))
    return dict(sorted(found.items()))


def count_readings(unit: Unit, during: Interval) -> int:
    """Those that start in the interval."""
    series = metered(provider_id=unit.provider_id, needed={unit.id: [during]})[unit.id]
    starts = (run.start + run.minutes * np.flatnonzero(run.watts != GAP) for run in series.runs)
    return sum(int(((during.start <= found) & (found < during.end)).sum()) for found in starts)


class Reading(NamedTuple):
    start: int
    minutes: int
    watts: int

    @property
    def starts_at(self) -> datetime:
        return from_minute(self.start)


def latest_readings(unit: Unit, *, now: datetime, limit: int) -> list[Reading]:
    """The last readings that had started by `now`, newest first, however long ago they were."""
    last = to_minute(now)
    before, found = child_id(unit.id, last // MINUTES_PER_DAY + 1), list[Reading]()
    while len(found) < limit:
        earlier = UnitDay.objects.filter(id__gte=child_id(unit.id, 0), id__lt=before).order_by("-id")
        rows = list(earlier[: 2 + limit * unit.minutes // MINUTES_PER_DAY])
        if not rows:
            break
        for row in rows:
            watts = row.watts()[: (last - row.start) // row.minutes + 1]
            slots = np.flatnonzero(watts != GAP)[::-1][: limit - len(found)].tolist()
            found += [Reading(row.start + slot * row.minutes, row.minutes, int(watts[slot])) for slot in slots]
        before = rows[-1].id
    return found
