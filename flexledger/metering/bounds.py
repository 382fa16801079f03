"""The most that a meter could read. Beyond it, a value is held for staff."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flexledger.core.lists import chunks
from flexledger.core.packing import equal_stretches
from flexledger.core.power import MAX_WATTS, format_kw
from flexledger.core.series import Ints
from flexledger.metering import assets, capacity
from flexledger.metering.days import Batch
from flexledger.metering.models import AssetDay, Day, MeterLimit

Sizes = Callable[[Collection[int]], Mapping[int, int]]
"""Gives watts by unit id, for those of the units that have any."""

_awards: list[Sizes] = []
_baselines: list[Sizes] = []


def register(*, awards: Sequence[Sizes], baselines: Sequence[Sizes]) -> None:
    """Only the apps above this one know the size of a unit that lists no assets."""
    _awards[:], _baselines[:] = awards, baselines


class Bound(NamedTuple):
    most_w: int
    basis: str
    """As in: far beyond *its capacity of 7 kW*."""


def of_capacity(limits: capacity.Limits) -> Bound:
    return Bound(limits.most_w, f"its capacity of {format_kw(limits.capacity_w)} kW")


def _sizes(sources: list[Sizes], unit_ids: Collection[int]) -> dict[int, int]:
    """From the first source that knows."""
    found: dict[int, int] = {}
    for sizes in sources:
        for some in chunks([key for key in unit_ids if key not in found], 5_000):
            found |= {key: watts for key, watts in sizes(some).items() if watts}
    return found


def of_awards(unit_ids: Collection[int]) -> dict[int, Bound]:
    return {
        key: Bound(capacity.most_on_site(watts), f"its award of {format_kw(watts)} kW")
        for key, watts in _sizes(_awards, unit_ids).items()
    }


def _of_units(unit_ids: Collection[int]) -> dict[int, Bound]:
    """Every asset that has been or will be a member counts, since the readings may be from any time."""
    members = defaultdict(set)
    for member in assets.members("unit_id", unit_ids):
        members[member.unit_id].add(member.asset_id)
    known = assets.metered_assets(key for own in members.values() for key in own)
    found = {
        unit_id: of_capacity(capacity.total(known[key].limits for key in own if key in known))
        for unit_id, own in members.items()
        if not own.isdisjoint(known)
    }
    awarded = of_awards([key for key in unit_ids if key not in found])
    for key, watts in _sizes(_baselines, awarded).items():
        usual = Bound(capacity.IMPOSSIBLE_TIMES_CAPACITY * watts, f"its baseline of {format_kw(watts)} kW")
        awarded[key] = max(awarded[key], usual)
    return found | awarded


def calculated(model: type[Day], owner_ids: Collection[int]) -> dict[int, Bound]:
    """By the id of the unit or asset. A unit with no assets and no award has none."""
    if model is AssetDay:
        return {key: of_capacity(asset.limits) for key, asset in assets.metered_assets(owner_ids).items()}
    return _of_units(owner_ids)


def in_force(model: type[Day], owner_ids: Collection[int]) -> dict[int, Bound]:
    """As `calculated`, unless staff have set a higher limit."""
    found = calculated(model, owner_ids)
    rows = MeterLimit.objects.order_by("id").among(model.OWNER, found)
    for key, most_w in {getattr(row, model.OWNER): row.most_w for row in rows}.items():
        if most_w:
            found[key] = max(found[key], Bound(most_w, "the limit that the operator has set for it"))
    return found


def for_rows(model: type[Day], batch: Batch, known: Mapping[int, Bound]) -> Ints:
    """The most that each of a batch's readings may be."""
    most_w = np.full(len(batch.watts), MAX_WATTS, dtype=np.int64)
    for first, last in equal_stretches(batch.feed_ids):
        if bound := known.get(model.owner_id(int(batch.feed_ids[first]))):
            most_w[first:last] = bound.most_w
    return most_w
