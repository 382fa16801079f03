"""Readings and baselines at a position, worked out from the events before it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from flexledger.baselines.events import BaselineCalculated, BaselineOverridden, BaselineSet, OverrideWithdrawn
from flexledger.baselines.recipes import as_series
from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog.actors import is_provider
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days
from flexledger.metering.events import OF_UNITS
from flexledger.rules.members import Stay, less_leavers
from flexledger.settlement.events.statements import AwardSettled

READING_KINDS = OF_UNITS
BASELINE_KINDS = (BaselineSet, BaselineCalculated, BaselineOverridden, OverrideWithdrawn)

Spans = Sequence[tuple[int, int]]


class Layers(NamedTuple):
    """A unit's baseline, in two parts that do not overlap."""

    given: Series
    calculated: Series

    @property
    def in_force(self) -> Series:
        return Series([*self.given.runs, *self.calculated.runs])


def _day_ids(unit_id: int, spans: Iterable[tuple[int, int]]) -> set[int]:
    days_touched = (range(start // MINUTES_PER_DAY, (end - 1) // MINUTES_PER_DAY + 1) for start, end in spans)
    return {child_id(unit_id, day) for each in days_touched for day in each}


class Readings:
    """It keeps only the days that will be asked for."""

    def __init__(self, needed: Mapping[int, Spans]) -> None:
        self._wanted = set[int]().union(*(_day_ids(unit_id, spans) for unit_id, spans in needed.items()))
        self._parts: dict[int, list[tuple[int, datetime | None, bool, days.DayPart, Ints]]] = defaultdict(list)

    def apply(self, record: Recorded[Any]) -> None:
        batch = days.Batch.of(record.event)
        for part in batch.by_day():
            if part.day_id in self._wanted:
                own = part._replace(slots=part.slots.copy()), batch.watts[part.rows].copy()
                self._parts[part.day_id].append(
                    (record.position, record.event.received_at, is_provider(record.actor), *own)
                )

    def of(self, unit_id: int, spans: Spans, result: AwardSettled) -> Series:
        """Without the provider's batches that the result says were late, or its unapproved corrections."""
        days_held = (key for key in _day_ids(unit_id, spans) if self._parts[key])
        return Series(self._day(key, result) for key in days_held).within(spans)

    def _day(self, key: int, result: AwardSettled) -> Run:
        minutes = self._parts[key][0][3].minutes
        counted, stored = days.empty_day(minutes), days.empty_day(minutes)
        for position, queued_at, is_from_provider, part, watts in self._parts[key]:
            # Repeating a value that was left out does not let it in.
            counts = (watts != stored[part.slots]) | (not is_from_provider)
            stored[part.slots] = watts
            if position in result.corrections_left_out:
                counts &= counted[part.slots] == GAP
            is_late = is_from_provider and result.late_after is not None and position > result.late_after
            if not is_late or (queued_at and result.late_from and queued_at < result.late_from):
                counted[part.slots[counts]] = watts[counts]
        return Run(days.day_start(key), minutes, counted)


class Baselines:
    """Staff's overrides stand over a book's values, and those over calculated ones."""

    def __init__(self, needed: Mapping[int, Spans]) -> None:
        self._needed = needed
        self._supplied: dict[int, dict[int, Series]] = defaultdict(dict)
        self._calculated: dict[int, dict[int, Series]] = defaultdict(dict)
        self._overrides: dict[int, dict[int, Series]] = defaultdict(dict)
        self._withdrawn: set[int] = set()

    def apply(self, record: Recorded[Any]) -> None:
        e = record.event
        if isinstance(e, OverrideWithdrawn):
            self._withdrawn.add(e.override_id)
        if not isinstance(e, BaselineSet | BaselineCalculated | BaselineOverridden) or e.unit_id not in self._needed:
            return
        values = as_series(e.runs).within(self._needed[e.unit_id])
        if isinstance(e, BaselineSet):
            self._supplied[e.unit_id][record.position] = values
        elif isinstance(e, BaselineOverridden):
            self._overrides[e.unit_id][record.position] = values
        else:
            self._calculated[e.unit_id].pop(e.replaces or 0, None)
            if values.runs:
                self._calculated[e.unit_id][record.position] = values

    def of(self, unit_id: int, spans: Spans, stays: Sequence[Stay]) -> Layers:
        given = Series()
        for position, values in (*self._supplied[unit_id].items(), *self._overrides[unit_id].items()):
            if position not in self._withdrawn:
                given = less_leavers(values, stays, given_at_position=position).over(given)
        calculated = Series(run for values in self._calculated[unit_id].values() for run in values.runs)
        return Layers(given.within(spans), calculated.within(spans).outside(given))
