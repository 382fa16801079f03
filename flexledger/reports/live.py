"""What running events are delivering, on their latest readings. It is a guide, and settles nothing."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from flexledger.baselines.queries import values as baselines
from flexledger.baselines.queries.shares import of_silent_assets
from flexledger.core.calendar import MINUTES_PER_DAY, Span, to_minute
from flexledger.core.series import GAP, Run, Series
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.dispatch.queries.outages import notices_by_group
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import fleets
from flexledger.metering.fleets import MemberSum
from flexledger.metering.models import UnitDay
from flexledger.registry.models import Membership
from flexledger.rules.payments import performance
from flexledger.rules.payments.case import Substitutes, Terms, UnitPower
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.payments.substitutes import NONE, unit_power
from flexledger.settlement import substitutes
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
    silent_assets: int = 0
    """Those missing from the readings used. They too sit at their share of the baseline."""


class _Watched(NamedTuple):
    provider_id: int
    unit_id: int
    step: int
    first: int
    """The first minute that is looked at."""


def _readings(unit_ids: set[int], during: Span) -> dict[int, Series]:
    days = range(during.start // MINUTES_PER_DAY, during.end // MINUTES_PER_DAY + 1)
    runs = defaultdict(list)
    for row in UnitDay.objects.among("id", (child_id(unit_id, day) for unit_id in unit_ids for day in days)):
        runs[row.unit_id].append(Run(row.start, row.minutes, row.watts()))
    return {unit_id: Series(runs[unit_id]) for unit_id in unit_ids}


def _is_late(read_until: int, step: int, minute: int) -> bool:
    return minute - read_until > step + GRACE_MINUTES


def _read_until(metered: Series, during: Span) -> int:
    held = metered.within([during]).without_gaps().runs
    return held[-1].end if held else during.start


def _fullest(periods: Sequence[MemberSum], minute: int) -> MemberSum:
    """The newest period may still be arriving, so among those that are recent enough take the most complete."""
    recent = [period for period in periods if not _is_late(period.end, period.end - period.start, minute)]
    return min(recent or periods[-1:], key=lambda period: (period.silent_w, -period.start))


def _fleets(watched: Iterable[_Watched], metered: Mapping[int, Series], minute: int) -> dict[int, Substitutes]:
    """For each unit whose own readings have stopped or have yet to start, its members' latest."""
    needed: dict[int, dict[int, list[Span]]] = defaultdict(dict)
    for each in watched:
        since = _read_until(metered[each.unit_id], Span(each.first, minute))
        if since < minute and (since == each.first or _is_late(since, each.step, minute)):
            needed[each.provider_id][each.unit_id] = [Span(since, minute)]
    in_fleets = set(
        Membership.objects.filter(unit_id__among=[key for own in needed.values() for key in own])
        .values_list("provider_id", flat=True)
        .distinct()
    )
    found: dict[int, Substitutes] = {}
    for provider_id in in_fleets:
        sums = fleets.member_sums(provider_id=provider_id, needed=needed[provider_id])
        latest = {key: [_fullest(periods, minute)] for key, periods in sums.items() if periods}
        shares = of_silent_assets(latest, provider_id=provider_id)
        found |= {key: substitutes.of_periods(periods, shares[key]) for key, periods in latest.items()}
    return found


def delivery_of(running: Sequence[Instruction], *, now: datetime) -> dict[int, Delivery]:
    """By instruction, in a few queries and a few more for each provider with silent assets."""
    minute, by_group = to_minute(now), defaultdict[int | None, list[tuple[int, int]]](list)
    recent = Span(minute - LOOK_BACK_MINUTES, minute)
    rows = GroupMember.objects.filter(group__among=[row.group_id for row in running])
    for group_id, unit_id, minutes in rows.values_list("group", "unit", "unit__minutes") if running else ():
        by_group[group_id].append((unit_id, minutes))
    members = {
        row.id: [
            _Watched(row.provider_id, *unit, min(max(row.start, recent.start), minute))
            for unit in by_group[row.group_id]
        ]
        for row in running
    }
    unit_ids = {each.unit_id for own in members.values() for each in own}
    metered, baseline = _readings(unit_ids, recent), baselines.in_force(unit_ids, during=recent)
    partial = _fleets((each for own in members.values() for each in own), metered, minute)
    return {row.id: _delivery(row, members[row.id], baseline, metered, partial, minute) for row in running}


def trace_of(row: Instruction) -> performance.Trace:
    """An event, or a proving test, on the baselines and readings as they now stand."""
    assert row.group
    award, span, unit_ids = row.group.award, Span(row.start, row.end), {unit.id for unit in row.group.units.all()}
    baseline, metered = baselines.in_force(unit_ids, during=span), _readings(unit_ids, span)
    notices = notices_by_group([row.group.id], during=Stretch(*span))[row.group.id]
    terms = Terms(award.scheme, award.parameters, (), notices, assessed_parts_of([row])[row.id])
    found = performance.trace(terms, [UnitPower(str(key), baseline[key], metered[key]) for key in unit_ids], span)
    if row.set_point_w is None:
        return found
    cleared = Run.of(row.start, row.end - row.start, [row.set_point_w - row.dispatched_w])
    return found._replace(baseline_w=cleared.by_minute(*span))


def _delivery(
    row: Instruction,
    members: Sequence[_Watched],
    baseline: Mapping[int, Series],
    metered: Mapping[int, Series],
    partial: Mapping[int, Substitutes],
    minute: int,
) -> Delivery:
    changes, ages, late, silent = list[int | None](), [], 0, 0
    for _, unit_id, step, first in members:
        found = partial.get(unit_id, NONE)
        read_until = _read_until(found.readings.over(metered[unit_id]), Span(first, minute))
        late += _is_late(read_until, step, minute)
        if read_until > first:
            power = unit_power("", baseline[unit_id], metered[unit_id], found)
            [usual], [watts] = (
                s.by_minute(read_until - 1, read_until).tolist() for s in (power.baseline, power.metered)
            )
            if row.set_point_w is not None:  # A connection has one unit, and its cleared output stands.
                usual = row.set_point_w - row.dispatched_w
            changes.append(None if GAP in (usual, watts) else watts - usual)
            ages.append(minute - read_until)
            silent += max((each.assets for each in found.silences), default=0)
    change = None if not changes or None in changes else sum(filter(None, changes))
    delivered = change if change is None or row.dispatched_w > 0 else -change
    return Delivery(len(members), len(ages), late, delivered, max(ages, default=None), silent)
