"""Finding zones, and one provider's assets and units, for lists that are searched and paged."""

from collections import Counter
from datetime import datetime
from typing import Any

from django.db.models import Count, Exists, F, OuterRef, Q, QuerySet

from flexledger.registry.models import AssetVersion, Membership, Unit, UnitChange, Zone
from flexledger.registry.queries.assets import assets_of, in_state, lasting_beyond, matching
from flexledger.registry.queries.units import memberships_of, units_of
from flexledger.rules.products import PRODUCTS, SANDBOX_ZONE, Product

NO_UNIT = "no-unit"

_HOME = Membership.objects.filter(asset_id=OuterRef("asset_id"), ends_at=None)
"""The unit that an asset is in, or is due to join."""


def _searched(versions: QuerySet[AssetVersion], words: str) -> QuerySet[AssetVersion]:
    return versions.filter(id__in=matching(words)) if words else versions


def _newest_first(words: str) -> Any:
    """Given the index's own order, PostgreSQL tries every row in turn against a search that few of them match."""
    return (F("id") + 0).desc() if words else "-id"


def find_assets(*, provider_id: int, words: str = "", state: str = "", now: datetime) -> QuerySet[AssetVersion]:
    """The last to be changed come first. `state` is one of an asset's states, or `NO_UNIT`."""
    rows = _searched(assets_of(provider_id=provider_id), words).order_by(_newest_first(words))
    if state == NO_UNIT:
        return rows.filter(~Exists(_HOME), in_state(AssetVersion.State.VALID, now))
    return rows.filter(in_state(state, now)) if state else rows


def version_in_force(version: AssetVersion, *, now: datetime) -> AssetVersion | None:
    """Of the same asset. It differs from the latest while a change is held, rejected or still to take effect."""
    valid = AssetVersion.objects.filter(in_state(AssetVersion.State.VALID, now), effective_at__lte=now)
    return valid.filter(asset_id=version.asset_id).select_related("asset", "details").first()


def _lasting(provider_id: int) -> QuerySet[AssetVersion]:
    return AssetVersion.objects.owned_by(provider_id).filter(state=AssetVersion.State.VALID, ends_at=None)


def _free(provider_id: int) -> QuerySet[AssetVersion]:
    waiting = UnitChange.objects.owned_by(provider_id).filter(state=UnitChange.State.WAITING)
    asked_for = [key for keys in waiting.values_list("add", flat=True) for key in keys]
    rows = _lasting(provider_id).filter(~Exists(_HOME))
    return rows.exclude(asset_id__among=asked_for) if asked_for else rows


def free_assets(zone: Zone, *, provider_id: int, words: str = "") -> QuerySet[AssetVersion]:
    """Those that could join a unit in the zone: valid, in no unit, and in no change that waits."""
    return _searched(_free(provider_id).filter(Q(hv_zone=zone) | Q(lv_zone=zone)), words)


def staying_assets(unit: Unit, *, words: str = "") -> QuerySet[AssetVersion]:
    """Those that could be taken out of the unit."""
    staying = unit.memberships.filter(ends_at=None).values("asset_id")
    return _searched(AssetVersion.objects.filter(is_latest=True, asset_id__in=staying), words)


def free_by_zone(*, provider_id: int) -> list[tuple[Zone, int]]:
    """Each zone in which a unit could be made, with how many assets could join it, in order of name."""
    numbers = Counter[int]()
    for *zone_ids, number in (
        _free(provider_id).order_by().values_list("hv_zone_id", "lv_zone_id").annotate(Count("id"))
    ):
        numbers.update(dict.fromkeys(filter(None, zone_ids), number))
    return [(zone, numbers[zone.id]) for zone in Zone.objects.filter(id__among=list(numbers)).order_by("name", "id")]


def products_bought() -> list[Product]:
    """Those that any zone allows."""
    codes = {code for allowed in Zone.objects.values_list("products", flat=True) for code in allowed}
    return [product for code, product in PRODUCTS.items() if code in codes]


def find_units(*, provider_id: int, words: str = "") -> QuerySet[Unit]:
    """By their own names and refs, or their zones'. Those in the sandbox are left out."""
    rows = units_of(provider_id=provider_id).exclude(zone__type=SANDBOX_ZONE).order_by("name", "id")
    paths = ("name", "ref", "zone__name", "zone__ref")
    return rows.filter(Q(*((f"{path}__icontains", words) for path in paths), _connector=Q.OR)) if words else rows


def units_open_to(version: AssetVersion) -> QuerySet[Unit]:
    """The provider's units in the asset's zones."""
    zone_ids = [key for key in (version.hv_zone_id, version.lv_zone_id) if key]
    return find_units(provider_id=version.provider_id).filter(zone_id__in=zone_ids)


def find_members(unit: Unit, *, words: str = "", now: datetime) -> QuerySet[Membership]:
    """Those that are in it or are due to join, the newest first."""
    rows = memberships_of(unit).filter(lasting_beyond(now)).order_by(_newest_first(words))
    return (
        rows.filter(asset_id__in=AssetVersion.objects.filter(id__in=matching(words)).values("asset_id"))
        if words
        else rows
    )


def versions_of(members: list[Membership], *, now: datetime) -> dict[int, AssetVersion]:
    """By asset, the version that is in force or, failing that, the latest."""
    rows = AssetVersion.objects.filter(asset_id__in=[member.asset_id for member in members]).select_related("details")
    in_force = Q(in_state(AssetVersion.State.VALID, now), effective_at__lte=now)
    return {version.asset_id: version for version in rows.filter(in_force | Q(is_latest=True)).order_by("-id")}
