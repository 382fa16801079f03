"""The registry as metering needs it: which asset a meter point names, and which unit an asset is in, minute by minute.

A change that takes effect during a period counts from the next one.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from flexledger.core.calendar import END_OF_TIME, from_minute
from flexledger.core.lists import chunks
from flexledger.eventlog.bulk import NextMinute
from flexledger.metering.capacity import Limits, limits_of
from flexledger.registry.models import AssetMeter, AssetVersion, Membership
from flexledger.registry.queries.assets import meter_point_ids

_AT_ONCE = 5_000
_limits_of = lru_cache(4_096)(limits_of)


class _MinuteOrEnd(NextMinute):
    def as_sql(self, *arguments: Any, **extra: Any) -> Any:
        sql, parameters = super().as_sql(*arguments, **extra)
        return f"COALESCE({sql}, {END_OF_TIME})", parameters


class Spell(NamedTuple):
    """A time during which an asset had one set of meter points."""

    start: int
    end: int
    meter_point_ids: tuple[int, ...]
    is_history: bool
    """It was not registered then. Baselines need such readings, so it is taken to have been as it next was."""


class Member(NamedTuple):
    asset_id: int
    asset_ref: str
    unit_id: int
    unit_ref: str
    minutes: int
    start: int
    end: int


@dataclass
class MeteredAsset:
    id: int
    provider_id: int
    ref: str
    limits: Limits = field(default_factory=Limits)
    spells: list[Spell] = field(default_factory=list)
    channels: dict[int, int] = field(default_factory=dict)
    """By meter point id. Every version counts, valid or not, so that no later decision renumbers a channel."""
    memberships: list[Member] = field(default_factory=list)


def members(field_name: str, ids: Iterable[int]) -> list[Member]:
    """Past, present and future, found by `asset_id` or `unit_id`."""
    columns = (
        "asset_id",
        "asset__ref",
        "unit_id",
        "unit__ref",
        "unit__minutes",
        _MinuteOrEnd("starts_at"),
        _MinuteOrEnd("ends_at"),
    )
    found: list[Member] = []
    for some in chunks(ids, _AT_ONCE):
        rows = Membership.objects.filter(**{f"{field_name}__among": some}).order_by("id").values_list(*columns)
        found += map(Member._make, rows)
    return [member for member in found if member.start < member.end]


def units_of(asset_ids: Iterable[int], *, until: int) -> set[int]:
    """Those that any of the assets had joined by a minute."""
    joined = Membership.objects.filter(starts_at__lte=from_minute(until))
    each = (joined.filter(asset_id__among=some) for some in chunks(asset_ids, _AT_ONCE))
    return {unit_id for rows in each for unit_id in rows.values_list("unit_id", flat=True).distinct()}


def claimants(numbers: Iterable[str], *, provider_id: int | None) -> dict[str, tuple[int, set[int]]]:
    """For each MPAN or MPRN that a valid asset has ever had: its id, and those assets'."""
    ids = meter_point_ids(numbers)
    claims = AssetMeter.objects.filter(version__state=AssetVersion.State.VALID)
    if provider_id is not None:
        claims = claims.filter(version__provider_id=provider_id)
    found = defaultdict(set)
    for some in chunks(ids.values(), _AT_ONCE):
        for key, asset_id in claims.filter(meter_point_id__among=some).values_list("meter_point_id", "version__asset"):
            found[key].add(asset_id)
    return {number: (key, found[key]) for number, key in ids.items() if key in found}


def metered_assets(asset_ids: Iterable[int]) -> dict[int, MeteredAsset]:
    """Those that have ever been valid."""
    found: dict[int, MeteredAsset] = {}
    for some in chunks(set(asset_ids), _AT_ONCE):
        meters, channels = defaultdict(list), defaultdict[int, dict[int, int]](dict)
        claims = AssetMeter.objects.filter(version__asset_id__among=some).order_by("id")
        for asset_id, version_id, key in claims.values_list("version__asset", "version", "meter_point_id"):
            meters[version_id].append(key)
            channels[asset_id].setdefault(key, len(channels[asset_id]) + 1)
        valid = AssetVersion.objects.filter(asset_id__among=some, state=AssetVersion.State.VALID)
        columns = ("id", "asset_id", "provider_id", "asset__ref", _MinuteOrEnd("effective_at"), _MinuteOrEnd("ends_at"))
        sizes = ("technology", "scale", "metering", "capacity_w")
        rows = valid.order_by("effective_at", "id").values_list(*columns, *sizes)
        for version_id, asset_id, provider_id, ref, start, end, *size in rows:
            if asset := found.get(asset_id):
                asset.limits = asset.limits.widened(_limits_of(*size))
            else:
                asset = MeteredAsset(asset_id, provider_id, ref, _limits_of(*size), [], channels[asset_id], [])
                found[asset_id] = asset
            _add_spell(asset.spells, start, end, tuple(meters[version_id]))
    for member in members("asset_id", found):
        found[member.asset_id].memberships.append(member)
    return found


def _add_spell(spells: list[Spell], start: int, end: int, meter_point_ids: tuple[int, ...]) -> None:
    if start < end:
        if (since := spells[-1].end if spells else -END_OF_TIME) < start:
            spells.append(Spell(since, start, meter_point_ids, is_history=True))
        spells.append(Spell(start, end, meter_point_ids, is_history=False))
