from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

from flexledger.eventlog.readmodels import child_id, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.registry.events import AssetEnded, AssetsRejected, AssetsReviewed, AssetsSubmitted, AssetZonesCorrected
from flexledger.registry.models import Asset, AssetMeter, AssetVersion, Membership
from flexledger.registry.queries.assets import lasting_beyond

State = AssetVersion.State


def _end_valid_versions(asset_ids: Collection[int], at: datetime) -> None:
    if asset_ids:
        AssetVersion.objects.filter(lasting_beyond(at), asset_id__in=asset_ids, state=State.VALID).update(ends_at=at)


@projects_each(AssetsSubmitted)
def add_versions(event: AssetsSubmitted, record: Recorded) -> None:
    known = {asset.id for asset in Asset.objects.among("id", (a.asset_id for a in event.assets))}
    if known:
        earlier = AssetVersion.objects.filter(asset_id__in=known)
        earlier.filter(state=State.HELD).update(state=State.WITHDRAWN)
        earlier.filter(is_latest=True).update(is_latest=False)
        _end_valid_versions(known.intersection(a.asset_id for a in event.assets if not a.holds), record.recorded_at)
    Asset.objects.insert(
        Asset(id=a.asset_id, provider_id=event.provider_id, ref=a.ref) for a in event.assets if a.asset_id not in known
    )
    AssetVersion.objects.insert(
        AssetVersion(
            id=a.version_id,
            provider_id=event.provider_id,
            asset_id=a.asset_id,
            details_id=a.details_id,
            technology=a.technology,
            scale=a.scale,
            metering=a.metering,
            direction=a.direction,
            capacity_w=a.capacity_w,
            voltage_v=a.voltage_v,
            connection_agreement=a.connection_agreement,
            hv_zone_id=a.hv_zone_id,
            lv_zone_id=a.lv_zone_id,
            state="held" if a.holds else "valid",
            holds=" ".join(a.holds),
            submitted_at=record.recorded_at,
            effective_at=None if a.holds else record.recorded_at,
        )
        for a in event.assets
    )
    AssetMeter.objects.insert(
        AssetMeter(id=child_id(a.version_id, index), version_id=a.version_id, meter_point_id=meter_point_id)
        for a in event.assets
        for index, meter_point_id in enumerate(a.meter_point_ids)
    )


@projects_each(AssetsReviewed)
def review_versions(event: AssetsReviewed, record: Recorded) -> None:
    rows = {row.id: row for row in AssetVersion.objects.among("id", (a.version_id for a in event.assets))}
    starting = defaultdict(list)
    for reviewed in event.assets:
        row = rows[reviewed.version_id]
        row.hv_zone_id, row.lv_zone_id, row.holds = reviewed.hv_zone_id, reviewed.lv_zone_id, " ".join(reviewed.holds)
        if reviewed.effective_at:
            row.state, row.effective_at = "valid", reviewed.effective_at
            starting[reviewed.effective_at].append(row.asset_id)
    for at, asset_ids in starting.items():
        _end_valid_versions(asset_ids, at)
    AssetVersion.objects.overwrite(rows.values(), "hv_zone", "lv_zone", "holds", "state", "effective_at")


@projects_each(AssetsRejected)
def reject_versions(event: AssetsRejected, record: Recorded) -> None:
    AssetVersion.objects.filter(id__in=event.version_ids).update(state=State.REJECTED, reason=event.reason)


@projects_each(AssetZonesCorrected)
def correct_zones(event: AssetZonesCorrected, record: Recorded) -> None:
    corrected = AssetVersion.objects.filter(id__in=event.version_ids)
    corrected.update(hv_zone_id=event.hv_zone_id, lv_zone_id=event.lv_zone_id)


@projects_each(AssetEnded)
def end_asset(event: AssetEnded, record: Recorded) -> None:
    _end_valid_versions([event.asset_id], event.ends_at)
    AssetVersion.objects.filter(asset_id=event.asset_id, state=State.HELD).update(state=State.WITHDRAWN)
    Membership.objects.filter(lasting_beyond(event.ends_at), asset_id=event.asset_id).update(ends_at=event.ends_at)
