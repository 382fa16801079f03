import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from django.db.models import F, Q, QuerySet, TextField
from django.db.models.functions import Cast

from flexledger.core.lists import chunks
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.registry.models import Asset, AssetMeter, AssetVersion, Membership, MeterPoint, Postcode, Zone
from flexledger.rules.assets import AT_CONNECTION, DOMESTIC
from flexledger.rules.identifiers import parse_postcode

State = AssetVersion.State
ENDED, OUTSIDE = "ended", "outside"
STATES = (*State.values, ENDED, OUTSIDE)
_IN_NO_ZONE = Q(holds__contains=AssetVersion.Hold.NO_ZONE.value)


def lasting_beyond(at: datetime, path: str = "") -> Q:
    return Q(**{f"{path}ends_at": None}) | Q(**{f"{path}ends_at__gt": at})


def state_of(version: AssetVersion, now: datetime) -> str:
    """A version that has ended is still stored as valid, since it holds for the time before its end.

    One that is outside every zone is stored as held, since new postcodes may release it. It waits for nobody, though.
    """
    if version.state == State.HELD and AssetVersion.Hold.NO_ZONE in version.holds.split():
        return OUTSIDE
    return ENDED if version.ends_at and version.ends_at <= now else version.state


def in_state(state: str, now: datetime) -> Q:
    if state in (OUTSIDE, State.HELD):
        return Q(_IN_NO_ZONE if state == OUTSIDE else ~_IN_NO_ZONE, state=State.HELD)
    return Q(ends_at__lte=now) if state == ENDED else Q(lasting_beyond(now), state=state)


def domestic_among(asset_ids: Iterable[int], *, now: datetime) -> set[int]:
    """Those that are valid and domestic, with no change of scale due."""
    valid = AssetVersion.objects.filter(lasting_beyond(now), state=State.VALID, asset_id__among=set(asset_ids))
    scales = list(valid.values_list("asset_id", "scale"))
    return {key for key, _ in scales} - {key for key, scale in scales if scale != DOMESTIC}


def zones_by_postcode(postcodes: Iterable[str]) -> dict[str, tuple[list[int], list[int]]]:
    """The ids of the HV zones, and of the LV zones, of each postcode that has any."""
    rows = Postcode.objects.filter(id__among=[*map(Postcode.id_of, postcodes)])
    texts = rows.values_list("postcode", Cast("hv_zone_ids", TextField()), Cast("lv_zone_ids", TextField()))
    decode = cache(json.loads)  # Many postcodes share few zones.
    return {postcode: (decode(hv), decode(lv)) for postcode, hv, lv in texts}


def zones_covering(postcode: str) -> QuerySet[Zone]:
    hv, lv = zones_by_postcode([postcode]).get(postcode, ([], []))
    return Zone.objects.filter(id__in=hv + lv)


def latest_versions(*, provider_id: int) -> ReadModelQuerySet[AssetVersion]:
    return AssetVersion.objects.owned_by(provider_id).filter(is_latest=True).select_related("asset", "details")


def assets_of(*, provider_id: int) -> QuerySet[AssetVersion]:
    return latest_versions(provider_id=provider_id).select_related("hv_zone", "lv_zone")


def memberships(asset_ids: Iterable[int], *, beyond: datetime) -> dict[int, list[Membership]]:
    """Each asset's present and future memberships, in order. One that was ended before it began is left out."""
    found = defaultdict(list)
    rows = Membership.objects.filter(Q(ends_at=None) | Q(Q(ends_at__gt=beyond), ends_at__gt=F("starts_at")))
    for row in rows.select_related("unit").order_by("starts_at").among("asset_id", asset_ids):
        found[row.asset_id].append(row)
    return found


def meter_point_ids(numbers: Iterable[str]) -> dict[str, int]:
    texts = {int(number): number for number in numbers}
    rows = MeterPoint.objects.filter(number__among=list(texts)).values_list("number", "id")
    return {texts[number]: key for number, key in rows if number is not None}


def matching(typed: str) -> QuerySet[Any]:
    """The ids of the versions that a search finds. One condition over all the tables would join them whole."""
    found = AssetVersion.objects.filter(asset_id__in=Asset.objects.filter(ref__icontains=typed).values("id")).values(
        "id"
    )
    if re.fullmatch("[0-9]{11,13}", digits := "".join(typed.split())):
        claims = AssetMeter.objects.filter(meter_point_id__in=list(meter_point_ids([digits]).values()))
        return found.union(claims.values("version_id"), all=True)
    try:
        return found.union(AssetVersion.objects.filter(details__postcode=parse_postcode(typed)).values("id"), all=True)
    except ValueError:
        return found


class Claim(NamedTuple):
    meter_point_id: int
    version_id: int
    asset_id: int
    provider_id: int
    metering: str
    state: str
    ends_at: datetime | None

    def contests(self, other: "AssetVersion | Claim") -> bool:
        """A provider's own assets may share a site, so long as each has its own meter."""
        is_exclusive = self.provider_id != other.provider_id or AT_CONNECTION in (self.metering, other.metering)
        return is_exclusive and self.asset_id != other.asset_id


def claims_on(meter_point_ids: Iterable[int], *, now: datetime, after_version: int = 0) -> dict[int, list[Claim]]:
    """Every provider's present and future claims on these meter points, so never to be shown to one."""
    live = AssetMeter.objects.filter(lasting_beyond(now, "version__"), version__state__in=(State.VALID, State.HELD))
    live = live.filter(version_id__gt=after_version) if after_version else live
    columns = ["meter_point_id", "version_id", *(f"version__{name}" for name in Claim._fields[2:])]
    found = defaultdict(list)
    for some in chunks(set(meter_point_ids), 5_000):
        for row in live.filter(meter_point_id__among=some).values_list(*columns):
            found[row[0]].append(Claim(*row))
    return found


def rivals_of(version: AssetVersion, *, now: datetime) -> list[Claim]:
    claims = claims_on(version.meters.values_list("meter_point_id", flat=True), now=now)
    return [claim for found in claims.values() for claim in found if claim.asset_id != version.asset_id]


def contested(versions: Sequence[AssetVersion], *, now: datetime) -> set[int]:
    """The ids of those that share a meter point with a valid asset that staff would have to consider."""
    meters = list(AssetMeter.objects.among("version_id", (version.id for version in versions)))
    claims = claims_on((m.meter_point_id for m in meters), now=now)
    by_id = {version.id: version for version in versions}
    return {
        meter.version_id
        for meter in meters
        for claim in claims[meter.meter_point_id]
        if claim.state == State.VALID and claim.contests(by_id[meter.version_id])
    }
