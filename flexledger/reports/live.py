"""What running events are delivering, on their latest readings. It guides the control room, and settles nothing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexledger.baselines import queries as baselines
from flexledger.core.calendar import MINUTES_PER_DAY, Span, to_minute
from flexledger.core.series import GAP, Run, Series
from flexledger.dispatch.models import Instruction
from flexledger.eventlog.readmodels import child_id
from flexledger.metering.models import UnitDay
from flexledger.trades.models import GroupMember

LOOK_BACK_MINUTES = 180
GRACE_MINUTES = 5
"""A unit is late once its next reading has been due for longer than this."""


@dataclass(frozen=True)
class Delivery:
    units: int
    units_read: int
    units_late: int
    delivered_w: int | None
    """In the direction instructed. As in settlement, a unit with no reading sits at its baseline.

    `None` if no unit has a reading, or one that has lacks a baseline.
    """
    age_minutes: int | None
    """Since the end of the oldest of the readings used."""


def _readings(unit_ids: set[int], during: Span) -> dict[int, Series]:
    days = range(during.start // MINUTES_PER_DAY, during.end // MINUTES_PER_DAY + 1)
    runs = defaultdict(list)
    for row in UnitDay.objects.among("id", (child_id(unit_id, day) for unit_id in unit_ids for day in days)):
        runs[row.unit_id].append(Run(row.start, row.minutes, row.watts()))
    return {unit_id: Series(runs[unit_id]) for unit_id in unit_ids}


def delivery_of(running: Sequence[Instruction], *, now: datetime) -> dict[int, Delivery]:
    """By instruction, in the same few queries for any number. Every provider's, so for staff only."""
    minute = to_minute(now)
    recent = Span(minute - LOOK_BACK_MINUTES, minute)
    members: dict[int | None, list[tuple[int, int]]] = defaultdict(list)
    rows = GroupMember.objects.filter(group__among=[row.group_id for row in running])
    for group_id, unit_id, minutes in rows.values_list("group", "unit", "unit__minutes") if running else ():
        members[group_id].append((unit_id, minutes))
    unit_ids = {unit_id for own in members.values() for unit_id, _ in own}
    metered, baseline = _readings(unit_ids, recent), baselines.in_force(unit_ids, during=recent)
    found = {}
    for row in running:
        first, changes, ages, late = max(row.start, recent.start), list[int | None](), [], 0
        for unit_id, minutes in members[row.group_id]:
            watts = metered[unit_id].by_minute(first, minute) if first < minute else np.empty(0, np.int64)
            known = np.flatnonzero(watts != GAP)
            read_until = first + (int(known[-1]) + 1 if len(known) else 0)
            late += minute - read_until > minutes + GRACE_MINUTES
            if len(known):
                [usual] = baseline[unit_id].by_minute(read_until - 1, read_until).tolist()
                changes.append(None if usual == GAP else int(watts[known[-1]]) - usual)
                ages.append(minute - read_until)
        change = None if not changes or None in changes else sum(filter(None, changes))
        delivered = change if change is None or row.dispatched_w > 0 else -change
        found[row.id] = Delivery(len(members[row.group_id]), len(ages), late, delivered, max(ages, default=None))
    return found
