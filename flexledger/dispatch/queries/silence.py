"""Meters that have stopped sending, among those whose readings are about to matter."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Min

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, to_minute
from flexledger.dispatch.queries import instructions
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import days
from flexledger.metering.models import UnitDay
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.trades.models import AvailabilityWindow

AHEAD = timedelta(hours=24)


@dataclass(frozen=True)
class SilentMeter:
    unit_id: int
    needed_at: datetime
    """When its next, or present, event or availability window starts."""
    last_at: datetime | None
    """The end of its latest reading, if that came in the `days_searched`."""
    days_searched: int


def _needed(now: datetime) -> dict[int, datetime]:
    """Each unit that has an event or a firm window now or soon, with the start of the first."""
    windows = AvailabilityWindow.objects.filter(is_firm=True, ends_at__gt=now)
    first: dict[int, datetime] = {}
    for rows, unit in (
        (windows, "award__dispatch_group__members__unit"),
        (instructions.live(now), "group__members__unit"),
    ):
        for unit_id, at in rows.filter(starts_at__lt=now + AHEAD).values_list(unit).annotate(Min("starts_at")):
            first[unit_id] = min(at, first.get(unit_id, at))
    return {unit_id: at for unit_id, at in first.items() if unit_id is not None}


def silent_meters(*, now: datetime) -> list[SilentMeter]:
    """The soonest needed first."""
    needed, parameters, minute = _needed(now), registry.parameters(), to_minute(now)
    allowed = {1: parameters.silent_minutes, 30: parameters.silent_half_hourly_hours * 60}
    searched = max(allowed.values()) // MINUTES_PER_DAY + 1
    recent = range(minute // MINUTES_PER_DAY - searched, minute // MINUTES_PER_DAY + 1)
    rows = UnitDay.objects.only("minutes", "packed_watts")
    last: dict[int, int] = {}
    for row in rows.among("id", (child_id(unit, day) for unit in needed for day in recent)):
        if len(filled := np.flatnonzero(days.has_values([bytes(row.packed_watts)], row.minutes))):
            end, unit_id = row.start + (int(filled[-1]) + 1) * row.minutes, days.feed_of(row.id)
            last[unit_id] = max(end, last.get(unit_id, end))
    silent = [
        SilentMeter(unit.id, needed[unit.id], from_minute(last[unit.id]) if unit.id in last else None, searched)
        for unit in Unit.objects.only("minutes").among("id", needed)
        if minute - last.get(unit.id, 0) >= allowed[unit.minutes]
    ]
    return sorted(silent, key=lambda meter: (meter.needed_at, meter.unit_id))
