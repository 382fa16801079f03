"""What units are made of, minute by minute."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from django.db.models import F, Q

from flexledger.baselines.models import Assignment
from flexledger.core.calendar import END_OF_TIME, Span, from_minute, london_text
from flexledger.eventlog.bulk import Minute
from flexledger.registry.models import AssetMeter, AssetVersion, Membership
from flexledger.registry.queries.assets import lasting_beyond
from flexledger.rules.assets import Kind
from flexledger.rules.baselines.profiles import SITE_DEMAND


class Member(NamedTuple):
    """One version of an asset."""

    version_id: int
    asset_id: int
    ref: str
    kind: Kind
    capacity_w: int


_COLUMNS = ("id", "asset_id", "asset__ref", *Kind._fields, "capacity_w")
_kind = cache(Kind)


def _member(row: Sequence) -> Member:
    return Member(row[0], row[1], row[2], _kind(*row[3:7]), row[7])


def members_by_id(version_ids: Iterable[int]) -> dict[int, Member]:
    ids = list(set(version_ids))
    rows = AssetVersion.objects.filter(id__among=ids).values_list(*_COLUMNS) if ids else ()
    return {row[0]: _member(row) for row in rows}


def properties(members: Iterable[Member]) -> dict[int, str]:
    """By version id, one label for the `site-demand` assets that meter points link: the first of their refs.

    No other asset can bring a site's demand twice, as one at a point of connection is alone on its meter points.
    """
    refs = {member.version_id: member.ref for member in members if member.kind.technology == SITE_DEMAND}
    linked = {ref: ref for ref in refs.values()}

    def label(ref: str) -> str:
        while linked[ref] != ref:
            linked[ref] = linked[linked[ref]]
            ref = linked[ref]
        return ref

    first_on: dict[int, str] = {}
    for meter in AssetMeter.objects.among("version_id", refs):
        ref = refs[meter.version_id]
        first, second = sorted([label(ref), label(first_on.setdefault(meter.meter_point_id, ref))])
        linked[second] = first
    return {version_id: label(ref) for version_id, ref in refs.items()}


def _span(start: int, end: int | None) -> Span:
    return Span(start, END_OF_TIME if end is None else end)


class UnitAssets:
    def __init__(self, stays: list[tuple[int, Span]], versions: dict[int, list[tuple[Member, Span]]]) -> None:
        self._stays, self._versions = stays, versions
        self._moves = sorted({edge for _, span in stays for edge in span})
        amendments = {edge for asset_id, _ in stays for _, span in versions.get(asset_id, ()) for edge in span}
        self.edges = sorted(amendments.union(self._moves))
        self._members: dict[int, list[Member]] = {}
        self._ratings: dict[int, int] = {}

    def stage(self, minute: int) -> int:
        """The same number for minutes between which nothing changed."""
        return bisect_right(self.edges, minute)

    def at(self, minute: int) -> list[Member]:
        if (stage := self.stage(minute)) not in self._members:
            self._members[stage] = [
                member
                for asset_id, stay in self._stays
                if stay.start <= minute < stay.end
                for member, span in self._versions.get(asset_id, ())
                if span.start <= minute < span.end
            ]
        return self._members[stage]

    def rating_w(self, minute: int) -> int:
        if (stage := self.stage(minute)) not in self._ratings:
            self._ratings[stage] = sum(member.capacity_w for member in self.at(minute))
        return self._ratings[stage]

    def last_move(self, minute: int) -> int | None:
        """When an asset last joined or left. Forming the unit is not a move."""
        index = bisect_right(self._moves, minute) - 1
        return self._moves[index] if index > 0 else None

    def left_out(self, day: Span) -> dict[int, str]:
        """By asset id, those that are in the unit for only part of a day, or that left it as the day began."""
        if not any(day.start <= edge < day.end for edge in self._moves):
            return {}
        found = {}
        for asset_id, stay in self._stays:
            if day.start < stay.start < day.end:
                found[asset_id] = f"joins the unit at {london_text(from_minute(stay.start))}"
            elif day.start <= stay.end < day.end:
                found[asset_id] = f"leaves the unit at {london_text(from_minute(stay.end))}"
        return found


def assets_by_unit(unit_ids: Sequence[int], during: Span) -> dict[int, UnitAssets]:
    rows = Membership.objects.filter(Q(ends_at=None) | Q(ends_at__gt=F("starts_at")), unit_id__among=unit_ids)
    stays = defaultdict(list)
    for unit_id, asset_id, start, end in rows.values_list(
        "unit_id", "asset_id", Minute("starts_at"), Minute("ends_at")
    ):
        stays[unit_id].append((asset_id, _span(start, end)))
    valid = AssetVersion.objects.filter(
        lasting_beyond(from_minute(during.start)),
        state=AssetVersion.State.VALID,
        effective_at__lt=from_minute(during.end),
        asset_id__in=rows.values("asset_id"),
    )
    versions = defaultdict(list)
    for row in valid.values_list(*_COLUMNS, Minute("effective_at"), Minute("ends_at")):
        versions[row[1]].append((_member(row), _span(*row[-2:])))
    return {unit_id: UnitAssets(stays[unit_id], versions) for unit_id in unit_ids}


def calculable(unit_ids: Iterable[int]) -> list[int]:
    """Those that have ever had an asset or an assigned method. The rest have only what books and staff give them."""
    ids = list(unit_ids)
    found = (
        rows.filter(unit_id__among=ids).values_list("unit_id", flat=True).distinct()
        for rows in (Membership.objects, Assignment.objects)
    )
    return sorted({unit_id for own in found for unit_id in own})
