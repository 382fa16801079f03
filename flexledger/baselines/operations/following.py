"""Beat's part: reading what is new in the log, and queuing a refresh of the days that it could change.

A refresh finds out for itself what is stale, so asking for too much costs little and asking twice is harmless.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from django.db import transaction
from django.db.models import Max, Min, Q

from flexledger.baselines.calculation.inputs import LONGEST_REACH_DAYS
from flexledger.baselines.calculation.planning import SAME_DAY
from flexledger.baselines.events import BaselineSet, ProfileLoaded
from flexledger.baselines.models import Assignment, Bookmark, Nomination
from flexledger.baselines.operations import accuracy
from flexledger.baselines.operations.refreshing import refresh_later, run_of
from flexledger.baselines.queries import values
from flexledger.core.calendar import Month, london_at, london_date
from flexledger.dispatch.models import Instruction
from flexledger.eventlog import jobs, log, schema
from flexledger.eventlog.models import Chain, Record, record_id
from flexledger.metering import days
from flexledger.metering.events import AssetReadingsStored, ReadingsStored
from flexledger.registry import events as registry_events
from flexledger.registry.models import Membership
from flexledger.rules.assets import PRIOR_YEAR
from flexledger.rules.baselines import METHODS
from flexledger.rules.baselines.days import day_of
from flexledger.rules.baselines.last_observation import LAST_OBSERVATION
from flexledger.trades import events as trade_events
from flexledger.trades.models import GroupMember

EVENTS_AT_ONCE = 2_000
FIRST_LOOK_BACK = timedelta(days=62)
_REACH = timedelta(days=LONGEST_REACH_DAYS)

_FROM_HISTORY = [name for name, method in METHODS.items() if method.history_needed and name != PRIOR_YEAR]
_KINDS = (
    *(trade_events.AwardMade, trade_events.WeekDecided, BaselineSet, ProfileLoaded, registry_events.ParametersSet),
    *(trade_events.AwardEnded, registry_events.UnitChangeApproved, registry_events.AssetEnded),
    *(registry_events.AssetsSubmitted, registry_events.AssetsReviewed),
)


class Change(NamedTuple):
    """With no units it is all of the provider's, and with no last day it runs on to the horizon."""

    unit_ids: Sequence[int] | None
    first: date
    last: date | None = None


def follow_the_log(*, now: datetime) -> None:
    marks = Bookmark.objects.in_bulk()
    heads = dict(Chain.objects.values_list("id", "position"))
    market_position, today = heads.pop(log.MARKET, 0), london_date(now)
    for provider_id, readings_position in heads.items():
        new = Bookmark(provider_id, market_position, readings_position, today)
        if (old := marks.get(provider_id)) is None:
            _queue(new, [Change(None, today - FIRST_LOOK_BACK)], since=today, now=now)
        elif (old.market_position, old.readings_position, old.day) != (market_position, readings_position, today):
            new.readings_position = min(readings_position, old.readings_position + EVENTS_AT_ONCE)
            changes = [*_market_changes(old, new), *_readings_changes(old, new)]
            is_new_day = old.day != today
            changes += [Change(None, min(old.day, today))] if is_new_day else []
            _queue(new, changes, since=old.day if is_new_day else None, now=now)


def _queue(mark: Bookmark, changes: Sequence[Change], *, since: date | None, now: datetime) -> None:
    """`since` is the day of the last look, if the calendar has moved on."""
    reach: dict[int, tuple[date, date]] = {}
    everyone = min((change.first for change in changes if change.unit_ids is None), default=None)
    named = [change for change in changes if change.unit_ids is not None]
    for change in [*named, *([Change(_in_awards(mark.id, everyone), everyone)] if everyone else [])]:
        for unit_id in change.unit_ids or ():
            first, last = reach.get(unit_id, (date.max, date.min))
            reach[unit_id] = min(first, change.first), max(last, change.last or date.max)
    alike = defaultdict(list)
    for unit_id, own in reach.items():
        alike[own].append(unit_id)
    with transaction.atomic():
        for (first, last), unit_ids in alike.items():
            refresh_later(provider_id=mark.id, unit_ids=unit_ids, first=first, last=last, now=now)
        if since and Nomination.objects.owned_by(mark.id).exists():
            each = [{"provider_id": mark.id, "month": str(month)} for month in _months_to_report(since, now)]
            # After the refreshes, since a report measures the baselines that they record.
            jobs.enqueue(accuracy.MEASURE, each, run=run_of(mark.id, now), stage=1, due_at=now)
        fields = ["market_position", "readings_position", "day"]
        Bookmark.objects.bulk_create([mark], update_conflicts=True, update_fields=fields, unique_fields=["id"])


def _months_to_report(since: date, now: datetime) -> Iterator[Month]:
    month = Month.containing(london_at(since)).plus(-1)
    while accuracy.readings_due_at(month) <= now:
        yield month
        month = month.plus(1)


def _in_awards(provider_id: int, first: date) -> list[int]:
    lasts = Q(group__award__ends_at=None) | Q(group__award__ends_at__gt=london_at(first - timedelta(days=1)))
    return list(GroupMember.objects.owned_by(provider_id).filter(lasts).values_list("unit_id", flat=True).distinct())


def _between(chain: int, after: int, until: int) -> Any:
    return Record.objects.filter(id__gt=record_id(chain, after), id__lte=record_id(chain, until)).order_by("id")


def _market_changes(old: Bookmark, new: Bookmark) -> Iterator[Change]:
    about_events = Q(type__startswith="instruction.") | Q(type__startswith="proving-test.")
    records = _between(log.MARKET, old.market_position, new.market_position).filter(
        Q(provider_id=new.id) | Q(provider_id=None),
        about_events | Q(type__in=[schema.type_of(kind).name for kind in _KINDS]),
    )
    instruction_ids = []
    for record in records.iterator():
        event, day = record.decoded().event, london_date(record.recorded_at)
        if isinstance(event, ProfileLoaded):
            yield Change(None, event.first_date)
        elif isinstance(event, BaselineSet):
            yield Change([event.unit_id], london_date(event.runs[0].starts_at))
        elif isinstance(event, trade_events.AwardMade):
            yield Change(event.unit_ids, day)
        elif isinstance(event, registry_events.AssetEnded | trade_events.AwardEnded):
            yield Change(None, min(day, london_date(event.ends_at)))
        elif instruction_id := getattr(event, "instruction_id", None):
            instruction_ids.append(instruction_id)
        else:
            yield Change(None, day)
    if instruction_ids:
        rows = Instruction.objects.filter(id__among=instruction_ids).exclude(group=None)
        spans = rows.values_list("group__members__unit_id").annotate(Min("starts_at"), Max("ends_at"))
        yield from (Change([key], london_date(first), london_date(last) + _REACH) for key, first, last in spans)


def _readings_changes(old: Bookmark, new: Bookmark) -> Iterator[Change]:
    """A provider whose baselines use no readings pays nothing for sending them."""
    if new.readings_position <= old.readings_position:
        return
    assigned = list(Assignment.objects.owned_by(new.id).filter(method__in=_FROM_HISTORY))
    # A prior-year baseline persists once it has a value, so readings can only supply one that is missing.
    waiting = values.versions().owned_by(new.id).filter(is_missing=True, methods__contains=PRIOR_YEAR)
    lacking = list(waiting.order_by().values_list("unit_id").annotate(Min("day"), Max("day")))
    if not (assigned or lacking):
        return
    touched = _touched(_between(new.id, old.readings_position, new.readings_position))
    for row in assigned:
        if row.unit_id in touched:
            first, last = touched[row.unit_id]
            if first < new.day or row.method == LAST_OBSERVATION.name or row.parameters.get(SAME_DAY):
                yield Change([row.unit_id], max(first, row.from_date), last + _REACH)
    for unit_id, first, last in lacking:
        if unit_id in touched and touched[unit_id][0] < new.day:
            yield Change([unit_id], first, last)


def _touched(records: Any) -> dict[int, tuple[date, date]]:
    """For each unit, the first and last days for which it, or an asset that it has ever had, was sent readings."""
    by_unit, by_asset = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for record in records.iterator(chunk_size=50):
        if isinstance(event := record.decoded().event, ReadingsStored | AssetReadingsStored):
            batch, is_asset = days.Batch.of(event), isinstance(event, AssetReadingsStored)
            firsts = np.flatnonzero(np.diff(batch.feed_ids, prepend=-1))
            ends = (reduce.reduceat(batch.starts, firsts).tolist() for reduce in (np.minimum, np.maximum))
            for feed_id, *starts in zip(batch.feed_ids[firsts].tolist(), *ends, strict=True):
                (by_asset[days.asset_and_channel(feed_id)[0]] if is_asset else by_unit[feed_id]).extend(starts)
    for member in Membership.objects.among("asset_id", by_asset):
        by_unit[member.unit_id] += by_asset[member.asset_id]
    return {unit_id: (day_of(min(starts)), day_of(max(starts))) for unit_id, starts in by_unit.items()}
