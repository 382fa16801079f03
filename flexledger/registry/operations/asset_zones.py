"""Zones that staff give an asset by hand."""

from collections.abc import Iterator
from datetime import datetime

from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.events import AssetZonesCorrected
from flexledger.registry.models import AssetVersion, Zone
from flexledger.registry.queries.assets import lasting_beyond, state_of, zones_by_postcode
from flexledger.rules.products import LV_ZONE, SANDBOX_ZONE

State = AssetVersion.State


def zone_problems(hv_zone: Zone | None, lv_zone: Zone | None) -> Iterator[Problem]:
    if hv_zone and hv_zone.type == LV_ZONE:
        yield Problem("hv_zone", f"{hv_zone.ref} is an LV zone", "asset-zone")
    if hv_zone and hv_zone.type == SANDBOX_ZONE:
        yield Problem("hv_zone", f"{hv_zone.ref} is the providers' sandbox", "asset-zone")
    if lv_zone and lv_zone.type != LV_ZONE:
        yield Problem("lv_zone", f"{lv_zone.ref} is not an LV zone", "asset-zone")


def zone_doubts(version: AssetVersion, hv_zone: Zone | None, lv_zone: Zone | None) -> Iterator[Problem]:
    """A postcode only approximates the network, so staff may know better. A zone that it already has is not doubted."""
    postcode = version.details.postcode
    listed = zones_by_postcode([postcode] if postcode else []).get(postcode, ([], []))
    levels = zip(("HV", "LV"), (hv_zone, lv_zone), (version.hv_zone_id, version.lv_zone_id), listed, strict=True)
    for level, zone, own, ids in levels:
        if zone and zone.id != own and zone.id not in ids:
            where = " and ".join(Zone.objects.filter(id__in=ids).order_by("ref").values_list("ref", flat=True))
            cause = f"the postcode of {version}, {postcode or 'erased'}, is in {where or f'no {level} zone'}"
            yield Problem("", f"{cause}, not in {zone.ref}", "unlikely-zone")


def correct_zones(
    *, version: AssetVersion, hv_zone: Zone | None, lv_zone: Zone | None, reason: str, by: Actor, now: datetime
) -> None:
    """Any change to the asset that is due or held at the same postcode is corrected too.

    `trades` calls this, and deals with the asset's unit.
    """
    with log.locked(log.MARKET):
        version = AssetVersion.objects.select_related("details").get(id=version.id)
        if (state := state_of(version, now)) != State.VALID:
            raise broken("asset-not-valid", f"it is {state}")
        refuse_if_any(zone_problems(hv_zone, lv_zone))
        hv_zone_id, lv_zone_id = (zone.id if zone else None for zone in (hv_zone, lv_zone))
        if not (hv_zone or lv_zone):
            raise broken("asset-zone", "give at least one zone", "hv_zone")
        if (hv_zone_id, lv_zone_id) == (version.hv_zone_id, version.lv_zone_id):
            raise broken("asset-zone", "these are its zones already", "hv_zone")
        alike = version.asset.versions.filter(
            lasting_beyond(now), state__in=(State.VALID, State.HELD), details__postcode=version.details.postcode
        )
        event = AssetZonesCorrected(
            provider_id=version.provider_id,
            asset_id=version.asset_id,
            version_ids=sorted(alike.values_list("id", flat=True)),
            hv_zone_id=hv_zone_id,
            lv_zone_id=lv_zone_id,
            reason=reason,
        )
        log.append([event], by=by, at=now)
