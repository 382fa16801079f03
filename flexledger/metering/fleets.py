"""What a unit's members read in the periods for which the unit has no reading, because some of them are silent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from django.db.models import Exists, OuterRef, Q, QuerySet, Subquery

from flexledger.core.calendar import END_OF_TIME, MINUTES_PER_DAY, Interval, Span, aligned, merge, next_minute, subtract
from flexledger.core.lists import chunks
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import assets, days, queries
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.metering.models import AssetDay
from flexledger.registry import queries as registry
from flexledger.registry.models import AssetVersion, Membership, Unit
from flexledger.rules.payments.substitutes import scaled_up

_DAYS_AT_ONCE = 5_000


class MemberSum(NamedTuple):
    """A minute or half hour in which at least one member reported."""

    start: int
    end: int
    watts: int
    """The sum of those that did."""
    capacity_w: int
    silent_w: int
    silent: tuple[str, ...]
    """The refs of the rest."""


class _Stay(NamedTuple):
    """A time for which an asset was in a unit with one capacity."""

    asset_id: int
    feed_id: int
    ref: str
    capacity_w: int
    start: int
    end: int


class _Day(NamedTuple):
    unit_id: int
    minutes: int
    starts: Ints
    stays: list[_Stay]


def _stays(members: Sequence[assets.Member]) -> dict[int, list[_Stay]]:
    versions, found = defaultdict(list), defaultdict[int, list[_Stay]](list)
    for some in chunks({member.asset_id for member in members}, _DAYS_AT_ONCE):
        valid = AssetVersion.objects.filter(asset_id__among=some, state=AssetVersion.State.VALID)
        for asset_id, watts, since, until in valid.values_list("asset_id", "capacity_w", "effective_at", "ends_at"):
            assert since
            versions[asset_id].append((watts, next_minute(since), next_minute(until) if until else END_OF_TIME))
    for each in members:
        feed_id = days.asset_feed(each.asset_id, days.WHOLE_ASSET, each.minutes)
        found[each.unit_id] += (
            _Stay(each.asset_id, feed_id, each.asset_ref, watts, max(start, each.start), min(end, each.end))
            for watts, start, end in versions[each.asset_id]
        )
    return found


def _groups_of_days(needed: Mapping[int, Iterable[Interval]], reporting: Set[int]) -> Iterator[list[_Day]]:
    """Enough for one query: there may be many small units, or a few with thousands of members."""
    members, group, size = assets.members("unit_id", needed), list[_Day](), 0
    steps = {member.unit_id: member.minutes for member in members}
    for unit_id, stays in _stays(members).items():
        step, by_day = steps[unit_id], defaultdict(list)
        for start, end in merge(aligned(((span.start, span.end) for span in needed[unit_id]), step)):
            for minute in range(start, end, step):
                by_day[minute // MINUTES_PER_DAY].append(minute)
        for starts in by_day.values():
            if present := [stay for stay in stays if stay.start <= starts[-1] and starts[0] < stay.end]:
                group.append(_Day(unit_id, step, np.array(starts), present))
            if (size := size + sum(stay.asset_id in reporting for stay in present)) >= _DAYS_AT_ONCE:
                yield group
                group, size = [], 0
    if group:
        yield group


def _periods(day: _Day, stored: Mapping[int, Ints]) -> Iterator[MemberSum]:
    number, slots = int(day.starts[0]) // MINUTES_PER_DAY, day.starts % MINUTES_PER_DAY // day.minutes
    _, _, refs, *columns = zip(*day.stays, strict=True)
    capacities, since, until = np.array(columns, dtype=np.int64)[:, :, None]
    nothing = days.empty_day(day.minutes)
    watts = np.array([stored.get(child_id(stay.feed_id, number), nothing)[slots] for stay in day.stays])
    is_member = (since <= day.starts) & (day.starts < until)
    is_silent, has_reported = is_member & (watts == GAP), is_member & (watts != GAP)
    sums = [(values * mask).sum(0) for values, mask in ((watts, has_reported), (capacities, is_member))]
    totals = np.array([day.starts, day.starts + day.minutes, *sums, (capacities * is_silent).sum(0)]).T.tolist()
    for index in np.flatnonzero(has_reported.any(0)).tolist():
        yield MemberSum._make((*totals[index], tuple(sorted(refs[row] for row in np.flatnonzero(is_silent[:, index])))))


def member_sums(
    *, provider_id: int, needed: Mapping[int, Sequence[Interval]], as_of: int | None = None, left_out: LeftOut = NOTHING
) -> dict[int, list[MemberSum]]:
    """By unit, in order, the periods that touch these intervals and in which any member reported.

    Membership and capacity are never backdated, so one position in the provider's chain fixes the answer.
    """
    found: dict[int, list[MemberSum]] = defaultdict(list)
    if not (spans := [span for own in needed.values() for span in own]):
        return found
    during = Span(min(span.start for span in spans), max(span.end for span in spans))
    pairs = list(_reporting(needed, during).values_list("unit_id", "asset_id"))
    reporting = {asset_id for _, asset_id in pairs}
    for group in _groups_of_days({unit_id: needed[unit_id] for unit_id, _ in pairs}, reporting):
        feeds = defaultdict(list)
        for day in group:
            span = Span(int(day.starts[0]), int(day.starts[0]) + 1)
            for stay in day.stays:
                if stay.asset_id in reporting:
                    feeds[stay.feed_id].append(span)
        if stored := queries.day_values(AssetDay, provider_id, feeds, as_of, left_out):
            for day in group:
                found[day.unit_id] += _periods(day, stored)
    return found


@lru_cache(maxsize=16)
def _members_reporting(first: int, last: int) -> QuerySet[Membership]:
    """Those that have sent any reading for these days. Each costs one step through the index of ids."""
    day_0 = OuterRef("asset_id") * child_id(days.asset_feed(1, days.WHOLE_ASSET, 30), 0)
    feeds = (day_0 + child_id(days.asset_feed(0, days.WHOLE_ASSET, minutes), 0) for minutes in RESOLUTIONS)
    sent = (Exists(AssetDay.objects.filter(id__gte=feed + first, id__lte=feed + last)) for feed in feeds)
    return Membership.objects.filter(Q(*sent, _connector=Q.OR))


def _reporting(unit_ids: Iterable[int], during: Interval) -> QuerySet[Membership]:
    first, last = during.start // MINUTES_PER_DAY, (during.end - 1) // MINUTES_PER_DAY
    return _members_reporting(first, last).filter(unit_id__among=set(unit_ids))


def members_reporting(unit_ids: Iterable[int], during: Interval) -> dict[int, set[int]]:
    """By unit, the assets that have sent any reading for the UTC days that the interval touches."""
    found = defaultdict(set)
    for unit_id, asset_id in _reporting(unit_ids, during).values_list("unit_id", "asset_id"):
        found[unit_id].add(asset_id)
    return dict(found)


def with_reporting_members(unit_ids: Iterable[int]) -> set[int]:
    """The units of which any member has ever sent a reading."""
    # As a subquery, it stops at a unit's first such member.
    first = _members_reporting(0, (END_OF_TIME - 1) // MINUTES_PER_DAY).filter(unit_id=OuterRef("id")).values("id")[:1]
    units = Unit.objects.filter(id__among=set(unit_ids)).values_list("id", Subquery(first))
    return {unit_id for unit_id, member_id in units if member_id is not None}


def gaps(metered: Series, spans: Iterable[Interval]) -> list[Span]:
    wanted = merge((span.start, span.end) for span in spans)
    lacking = [span for span in wanted if metered.by_minute(*span).min() == GAP]
    held = metered.within(lacking).without_gaps().runs
    return [Span(*span) for span in subtract(lacking, ((run.start, run.end) for run in held))] if lacking else []


def partly_reported(
    metered: Mapping[int, Series],
    *,
    provider_id: int,
    needed: Mapping[int, Iterable[Interval]],
    as_of: int | None = None,
    left_out: LeftOut = NOTHING,
) -> dict[int, list[MemberSum]]:
    """As `member_sums`, for the gaps in what `queries.metered` gave."""
    lacking = {unit_id: found for unit_id, spans in needed.items() if (found := gaps(metered[unit_id], spans))}
    return member_sums(provider_id=provider_id, needed=lacking, as_of=as_of, left_out=left_out)


def history(*, provider_id: int, needed: Mapping[int, Sequence[Interval]]) -> dict[int, Series]:
    """Units' readings as a baseline sees them: where few enough members are silent, the rest are scaled up."""
    metered, most = (
        queries.metered(provider_id=provider_id, needed=needed),
        registry.parameters().silent_history_percent,
    )
    for unit_id, periods in partly_reported(metered, provider_id=provider_id, needed=needed).items():
        columns = np.array([(p.watts, p.silent_w, p.capacity_w) for p in periods], dtype=np.int64).reshape(-1, 3).T
        watts = scaled_up(*columns, most_percent=most)
        runs = (Run(p.start, p.end - p.start, watts[index : index + 1]) for index, p in enumerate(periods))
        metered[unit_id] = metered[unit_id].over(Series(runs))
    return metered


def count_readings(units: Sequence[Unit], during: Interval, *, enough: int) -> dict[int, int]:
    """For some of one provider's units, the periods that start in the interval and that each one's history has.

    It stops looking at a unit once it has found enough.
    """

    def count(unit: Unit, series: Series) -> int:
        first = -(-during.start // unit.minutes) * unit.minutes
        return int((series.by_minute(first, during.end)[:: unit.minutes] != GAP).sum()) if first < during.end else 0

    found = {unit.id: 0 for unit in units}
    last_day = Span(max(during.start, during.end - MINUTES_PER_DAY), during.end)
    for read, span in ((queries.metered, during), (history, last_day), (history, during)):
        if short := [unit for unit in units if found[unit.id] < enough]:
            series = read(provider_id=short[0].provider_id, needed={unit.id: [span] for unit in short})
            found |= {unit.id: max(found[unit.id], count(unit, series[unit.id])) for unit in short}
    return found
