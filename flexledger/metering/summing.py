"""Adding meter points into their asset, and assets into their unit: only where every part has a reading."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, format_instant
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.lists import chunks
from flexledger.core.packing import equal_stretches
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.core.series import Ints
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import assets, days
from flexledger.metering.assets import MeteredAsset
from flexledger.metering.feeds import Feed
from flexledger.metering.models import AssetDay
from flexledger.registry.models import Unit

_DAYS_AT_ONCE, _UNPACKED_AT_ONCE = 5_000, 250


class Part(NamedTuple):
    """An asset's feed, and the time during which it is needed."""

    feed_id: int
    asset_ref: str
    start: int
    end: int


@dataclass
class Whole:
    """A feed that is the sum of its parts, and the periods in which to add them."""

    feed_id: int
    minutes: int
    starts: Ints
    parts: list[Part]
    unit_ref: str | None = None
    waiting: int = 0
    missing: dict[str, list[int]] = field(default_factory=dict)
    """By asset ref: the first period that it lacks, and how many."""

    def by_day(self) -> Iterator[tuple[int, Ints]]:
        day_numbers = self.starts // MINUTES_PER_DAY
        for first, last in equal_stretches(day_numbers):
            yield int(day_numbers[first]), self.starts[first:last]


def _during(starts: Ints, start: int, end: int) -> Ints:
    if start <= starts.item(0) and starts.item(-1) < end:
        return starts
    return starts[starts.searchsorted(start) : starts.searchsorted(end)]


def _union(parts: list[Ints]) -> Ints:
    """A fleet's members nearly all send the same periods."""
    first, *others = {part.tobytes(): part for part in parts}.values()
    return np.unique(np.concatenate([first, *others])) if others else first


def assets_to_sum(feeds: Iterable[Feed], known: Mapping[int, MeteredAsset]) -> list[Whole]:
    """The assets, and the periods, for which one meter point among several has sent readings."""
    touched = defaultdict(list)
    for feed in feeds:
        asset_id, channel = days.asset_and_channel(feed.id)
        if channel != days.WHOLE_ASSET:
            touched[asset_id, feed.minutes].append(feed.starts)
    wholes = []
    for (asset_id, minutes), starts in touched.items():
        asset = known[asset_id]
        parts = [
            Part(days.asset_feed(asset_id, asset.channels[key], minutes), asset.ref, spell.start, spell.end)
            for spell in asset.spells
            for key in spell.meter_point_ids
        ]
        wholes.append(Whole(days.asset_feed(asset_id, days.WHOLE_ASSET, minutes), minutes, _union(starts), parts))
    return sorted(wholes, key=lambda whole: whole.feed_id)


def units_to_sum(feeds: Iterable[Feed]) -> tuple[list[Whole], int]:
    """The units, and the periods, for which a member has sent readings; and how many readings were for no unit."""
    by_asset, outside, last = defaultdict(list), 0, 0
    for feed in feeds:
        by_asset[days.asset_and_channel(feed.id)[0]].append(feed)
        outside, last = outside + len(feed.starts), max(last, feed.starts.item(-1))
    touched, members = defaultdict(list), defaultdict(list)
    # The market is not locked, so the periods and the parts must both come from one reading of a unit's members.
    for member in assets.members("unit_id", assets.units_of(by_asset, until=last)):
        members[member.unit_id].append(member)
        for feed in by_asset.get(member.asset_id, ()):
            if feed.minutes == member.minutes and len(starts := _during(feed.starts, member.start, member.end)):
                touched[member.unit_id].append(starts)
                outside -= len(starts)
    wholes = [
        Whole(key, own[0].minutes, _union(touched[key]), list(map(_part, own)), own[0].unit_ref)
        for key, own in sorted(members.items())
        if key in touched
    ]
    return wholes, outside


def unit_to_sum(unit: Unit, starts: Ints) -> Whole:
    members = (
        each for each in assets.members("unit_id", [unit.id]) if each.start <= starts[-1] and starts[0] < each.end
    )
    return Whole(unit.id, unit.minutes, starts, list(map(_part, members)), unit.ref)


def _part(member: assets.Member) -> Part:
    feed_id = days.asset_feed(member.asset_id, days.WHOLE_ASSET, member.minutes)
    return Part(feed_id, member.asset_ref, member.start, member.end)


class _Day(NamedTuple):
    """The periods of one whole that fall in one day, and the parts that it has that day."""

    whole: Whole
    starts: Ints
    parts: list[Part]
    day_ids: list[int]


def _groups_of_days(wholes: Iterable[Whole]) -> Iterator[list[_Day]]:
    """Enough for one query: there may be many small wholes, or a few with thousands of parts."""
    group, size = [], 0
    for whole in wholes:
        for number, starts in whole.by_day():
            first, last = int(starts[0]), int(starts[-1])
            parts = [part for part in whole.parts if part.start <= last and first < part.end]
            if parts:
                group.append(_Day(whole, starts, parts, [child_id(part.feed_id, number) for part in parts]))
            if (size := size + len(parts)) >= _DAYS_AT_ONCE:
                yield group
                group, size = [], 0
    yield group


def add_up(wholes: Iterable[Whole]) -> Iterator[Feed]:
    """The complete sums, from the readings as now stored. Each whole is left knowing what it waits for."""
    for group in _groups_of_days(wholes):
        rows = AssetDay.objects.filter(id__among=[key for day in group for key in day.day_ids])
        stored = {key: bytes(packed) for key, packed in rows.values_list("id", "packed_watts")}
        yield from (_add_day(day, [stored.get(key, b"") for key in day.day_ids]) for day in group)


def _add_day(day: _Day, packed: list[bytes]) -> Feed:
    """Most requests complete nothing, so no value is unpacked until some period is known to be complete."""
    whole, starts = day.whole, day.starts
    slots = starts % MINUTES_PER_DAY // whole.minutes
    since, until = np.array([[part.start for part in day.parts], [part.end for part in day.parts]])[:, :, None]
    is_needed = (since <= starts) & (starts < until)
    lacks = is_needed & ~days.bits(packed, whole.minutes)[:, slots]
    for index in np.flatnonzero(lacks.any(1)).tolist():
        own = starts[lacks[index]]
        whole.missing.setdefault(day.parts[index].asset_ref, [int(own[0]), 0])[1] += len(own)
    is_complete = ~lacks.any(0) & is_needed.any(0)
    whole.waiting += int(lacks.any(0).sum())

    starts, slots, is_needed = starts[is_complete], slots[is_complete], is_needed[:, is_complete]
    total = np.zeros(len(starts), dtype=np.int64)
    for some in chunks(np.flatnonzero(is_needed.any(1)).tolist(), _UNPACKED_AT_ONCE):
        watts = days.unpack_days([packed[index] for index in some], whole.minutes)
        total += watts[:, slots].sum(axis=0, where=is_needed[some])
    if (is_beyond := np.abs(total) > MAX_WATTS).any():
        owner = f"unit {whole.unit_ref}" if whole.unit_ref else f"asset {day.parts[0].asset_ref}"
        place = f"{owner} at {format_instant(int(starts[is_beyond.argmax()]))}"
        raise InvalidInput([Problem(place, f"the sum of its readings {BEYOND_LIMIT}")])
    return Feed(whole.feed_id, whole.minutes, starts, total)
