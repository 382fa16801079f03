"""Adding meter points into their asset, and assets into their unit: only where every part has a reading."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, format_instant
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.lists import chunks
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.core.series import GAP, Ints
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import assets, days
from flexledger.metering.assets import MeteredAsset
from flexledger.metering.feeds import Feed
from flexledger.metering.models import AssetDay

_DAYS_AT_ONCE = 5_000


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
        for first, last in pairwise([*np.flatnonzero(np.diff(day_numbers, prepend=-1)).tolist(), len(day_numbers)]):
            yield int(day_numbers[first]), self.starts[first:last]


def _during(starts: Ints, start: int, end: int) -> Ints:
    return starts[starts.searchsorted(start) : starts.searchsorted(end)]


def _union(parts: list[Ints]) -> Ints:
    return parts[0] if len(parts) == 1 else np.unique(np.concatenate(parts))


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
    by_asset, outside = defaultdict(list), 0
    for feed in feeds:
        by_asset[days.asset_and_channel(feed.id)[0]].append(feed)
        outside += len(feed.starts)
    touched = defaultdict(list)
    for member in assets.members("asset_id", by_asset):
        for feed in by_asset[member.asset_id]:
            if feed.minutes == member.minutes and len(starts := _during(feed.starts, member.start, member.end)):
                touched[member.unit_id].append(starts)
                outside -= len(starts)
    wholes: dict[int, Whole] = {}
    for member in assets.members("unit_id", touched):
        if (key := member.unit_id) not in wholes:
            wholes[key] = Whole(key, member.minutes, _union(touched[key]), [], member.unit_ref)
        feed_id = days.asset_feed(member.asset_id, days.WHOLE_ASSET, member.minutes)
        wholes[key].parts.append(Part(feed_id, member.asset_ref, member.start, member.end))
    return [wholes[key] for key in sorted(wholes)], outside


class _Term(NamedTuple):
    whole: Whole
    day: int
    starts: Ints
    part: Part


def _terms(wholes: Iterable[Whole]) -> Iterator[tuple[_Term, bytes | None]]:
    """Each part of each day of each whole, with what is stored for it. A unit may have too many to hold at once."""
    terms = (
        _Term(whole, day, starts, part)
        for whole in wholes
        for day, starts in whole.by_day()
        for part in whole.parts
        if part.start < (day + 1) * MINUTES_PER_DAY and day * MINUTES_PER_DAY < part.end
    )
    for some in chunks(terms, _DAYS_AT_ONCE):
        ids = [child_id(term.part.feed_id, term.day) for term in some]
        stored = dict(AssetDay.objects.filter(id__among=ids).values_list("id", "packed_watts"))
        yield from ((term, bytes(stored[key]) if key in stored else None) for term, key in zip(some, ids, strict=True))


def add_up(wholes: Iterable[Whole]) -> Iterator[Feed]:
    """The complete sums, from the readings as now stored. Each whole is left knowing what it waits for."""
    for _, alike in groupby(_terms(wholes), key=lambda found: (found[0].whole.feed_id, found[0].day)):
        for index, ((whole, _, starts, part), packed) in enumerate(alike):
            if not index:
                slots = starts % MINUTES_PER_DAY // whole.minutes
                total, is_short = np.zeros(len(starts), dtype=np.int64), np.zeros(len(starts), dtype=np.bool_)
            rows = slice(*starts.searchsorted((part.start, part.end)).tolist())
            watts = (days.unpack_day(packed, whole.minutes) if packed else days.empty_day(whole.minutes))[slots[rows]]
            if lacks := int(np.count_nonzero(is_gap := watts == GAP)):
                is_short[rows] |= is_gap
                watts[is_gap] = 0
                whole.missing.setdefault(part.asset_ref, [int(starts[rows][is_gap.argmax()]), 0])[1] += lacks
            total[rows] += watts
        whole.waiting += int(np.count_nonzero(is_short))
        starts, total = starts[~is_short], total[~is_short]
        if (is_beyond := np.abs(total) > MAX_WATTS).any():
            owner = f"unit {whole.unit_ref}" if whole.unit_ref else f"asset {part.asset_ref}"
            place = f"{owner} at {format_instant(int(starts[is_beyond.argmax()]))}"
            raise InvalidInput([Problem(place, f"the sum of its readings {BEYOND_LIMIT}")])
        yield Feed(whole.feed_id, whole.minutes, starts, total)
