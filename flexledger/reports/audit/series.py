"""Readings and baselines at a position, worked out from the events before it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flexledger.baselines.events import BaselineSet
from flexledger.core.calendar import MINUTES_PER_DAY, to_minute
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog.actors import is_provider
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days
from flexledger.metering.events import ReadingsStored, ReadingsSummed
from flexledger.settlement.events import AwardSettled

READING_KINDS = (ReadingsStored, ReadingsSummed)
BASELINE_KINDS = (BaselineSet,)

Spans = Sequence[tuple[int, int]]


def _day_ids(unit_id: int, spans: Iterable[tuple[int, int]]) -> set[int]:
    days_touched = (range(start // MINUTES_PER_DAY, (end - 1) // MINUTES_PER_DAY + 1) for start, end in spans)
    return {child_id(unit_id, day) for each in days_touched for day in each}


class Readings:
    """It keeps only the days that will be asked for."""

    def __init__(self, needed: Mapping[int, Spans]) -> None:
        self._wanted = set[int]().union(*(_day_ids(unit_id, spans) for unit_id, spans in needed.items()))
        self._parts: dict[int, list[tuple[int, bool, days.DayPart, Ints]]] = defaultdict(list)

    def apply(self, record: Recorded[Any]) -> None:
        batch = days.Batch.of(record.event)
        for part in batch.by_day():
            if part.day_id in self._wanted:
                own = part._replace(slots=part.slots.copy()), batch.watts[part.rows].copy()
                self._parts[part.day_id].append((record.position, is_provider(record.actor), *own))

    def of(self, unit_id: int, spans: Spans, result: AwardSettled) -> Series:
        """Without the provider's batches that the result says were late, or its unapproved corrections."""
        runs: dict[int, Run] = {}
        for key in _day_ids(unit_id, spans):
            for position, is_from_provider, part, watts in self._parts[key]:
                if is_from_provider and result.late_after is not None and position > result.late_after:
                    continue
                if key not in runs:
                    runs[key] = Run(days.day_start(key), part.minutes, days.empty_day(part.minutes))
                day = runs[key].watts
                counts = day[part.slots] == GAP if position in result.corrections_left_out else slice(None)
                day[part.slots[counts]] = watts[counts]
        return Series(runs.values()).within(spans)


class Baselines:
    def __init__(self, needed: Mapping[int, Spans]) -> None:
        self._needed = needed
        self._supplied: dict[int, Series] = defaultdict(Series)

    def apply(self, record: Recorded[Any]) -> None:
        e = record.event
        if isinstance(e, BaselineSet) and e.unit_id in self._needed:
            given = Series(Run.of(to_minute(run.starts_at), run.minutes, run.watts) for run in e.runs)
            self._supplied[e.unit_id] = given.within(self._needed[e.unit_id]).over(self._supplied[e.unit_id])

    def of(self, unit_id: int, spans: Spans) -> Series:
        return self._supplied[unit_id].within(spans)
