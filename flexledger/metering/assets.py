"""The registry as metering needs it: which asset a meter point names, and which unit an asset is in, minute by minute.

A change that takes effect during a period counts from the next one.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from flexledger.core.calendar import END_OF_TIME, next_minute
from flexledger.core.lists import chunks
from flexledger.metering.capacity import Limits, limits_of
from flexledger.registry.models import AssetMeter, AssetVersion, Membership
from flexledger.registry.queries.assets import meter_point_ids

_AT_ONCE = 5_000


def _minute(at: datetime | None) -> int:
    return END_OF_TIME if at is None else next_minute(at)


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
    columns = ("asset_id", "asset__ref", "unit_id", "unit__ref", "unit__minutes", "starts_at", "ends_at")
    found = []
    for some in chunks(ids, _AT_ONCE):
        rows = Membership.objects.filter(**{f"{field_name}__among": some}).order_by("id").values_list(*columns)
        found += [Member._make((*names, _minute(start), _minute(end))) for *names, start, end in rows]
    return [member for member in found if member.start < member.end]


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
        columns = ("id", "asset_id", "provider_id", "asset__ref", "effective_at", "ends_at")
        sizes = ("technology", "scale", "metering", "capacity_w")
        rows = valid.order_by("effective_at", "id").values_list(*columns, *sizes)
        for version_id, asset_id, provider_id, ref, effective_at, ends_at, *size in rows:
            if asset_id not in found:
                found[asset_id] = MeteredAsset(asset_id, provider_id, ref, channels=channels[asset_id])
            asset = found[asset_id]
            asset.limits = asset.limits.widened(limits_of(*size))
            _add_spell(asset.spells, _minute(effective_at), _minute(ends_at), tuple(meters[version_id]))
    for member in members("asset_id", found):
        found[member.asset_id].memberships.append(member)
    return found


def _add_spell(spells: list[Spell], start: int, end: int, meter_point_ids: tuple[int, ...]) -> None:
    if start < end:
        if (since := spells[-1].end if spells else -END_OF_TIME) < start:
            spells.append(Spell(since, start, meter_point_ids, is_history=True))
        spells.append(Spell(start, end, meter_point_ids, is_history=False))
