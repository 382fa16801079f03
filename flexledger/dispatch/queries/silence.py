"""Meters that have stopped sending, among those whose readings are about to matter."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Min

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, to_minute
from flexledger.dispatch.queries import instructions
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import assets, days
from flexledger.metering.models import AssetDay, Day, UnitDay
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.trades.models import AvailabilityWindow

AHEAD = timedelta(hours=24)
_MEMBERS_TRIED_FIRST = 10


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


def _last_ends(table: type[Day], unit_ids: Mapping[int, int], recent: range) -> dict[int, int]:
    """Given each feed's unit: by unit, the end of the latest reading in these days."""
    last: dict[int, int] = {}
    rows = table.objects.only("minutes", "packed_watts")
    for row in rows.among("id", (child_id(feed_id, day) for feed_id in unit_ids for day in recent)):
        if len(filled := np.flatnonzero(days.bits([bytes(row.packed_watts)], row.minutes))):
            end, unit_id = row.start + (int(filled[-1]) + 1) * row.minutes, unit_ids[days.feed_of(row.id)]
            last[unit_id] = max(end, last.get(unit_id, end))
    return last


def silent_meters(*, now: datetime) -> list[SilentMeter]:
    """The soonest needed first."""
    needed, parameters, minute = _needed(now), registry.parameters(), to_minute(now)
    allowed = {1: parameters.silent_minutes, 30: parameters.silent_half_hourly_hours * 60}
    searched = max(allowed.values()) // MINUTES_PER_DAY + 1
    recent = range(minute // MINUTES_PER_DAY - searched, minute // MINUTES_PER_DAY + 1)
    steps = dict(Unit.objects.filter(id__among=list(needed)).values_list("id", "minutes"))
    last = _last_ends(UnitDay, {unit_id: unit_id for unit_id in steps}, recent)

    def silent() -> list[int]:
        return [unit_id for unit_id, step in steps.items() if minute - last.get(unit_id, 0) >= allowed[step]]

    # One silent asset leaves its unit with no sum. Nearly always, one of the first few shows that the rest report.
    members = [member for member in assets.members("unit_id", silent()) if member.start <= minute < member.end]
    for most in (_MEMBERS_TRIED_FIRST, len(members)):
        suspects, tried, feeds = set(silent()), Counter[int](), {}
        for each in members:
            if each.unit_id in suspects and tried[each.unit_id] < most:
                tried[each.unit_id] += 1
                feeds[days.asset_feed(each.asset_id, days.WHOLE_ASSET, each.minutes)] = each.unit_id
        last |= {key: max(end, last.get(key, 0)) for key, end in _last_ends(AssetDay, feeds, recent).items()}
    found = (
        SilentMeter(key, needed[key], from_minute(last[key]) if key in last else None, searched) for key in silent()
    )
    return sorted(found, key=lambda meter: (meter.needed_at, meter.unit_id))
