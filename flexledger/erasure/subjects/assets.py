"""A household's address and meter points, in every version of its asset."""

from datetime import datetime

from flexledger.core.calendar import london_text
from flexledger.erasure.plans import Plan, Subject
from flexledger.metering.models import Upload
from flexledger.registry.models import Asset, AssetMeter, AssetVersion, MeterPoint
from flexledger.registry.queries.assets import lasting_beyond

NO_POSTCODE = "ZZ99 9ZZ"
"""Well formed, as every stored postcode must be, but in no real area."""

State = AssetVersion.State


def _asset(asset: Asset, now: datetime) -> Plan:
    plan = Plan(asset.provider_id, has_meter_points=True)
    plan.stays.append("The asset's ref, zones, technology, capacity and readings are in the log.")
    versions = AssetVersion.objects.filter(asset=asset).select_related("details").order_by("id")
    if live := versions.filter(lasting_beyond(now), state__in=(State.VALID, State.HELD)).last():
        remedy = f"it ends on {london_text(live.ends_at)}" if live.ends_at else "its provider must give it up first"
        plan.refuse("asset-registered", f"its postcode and meter points are needed while it is registered; {remedy}")
    if Upload.objects.filter(provider_id=asset.provider_id, state__in=Upload.OPEN).exists():
        plan.refuse("upload-waiting", "a meter file of its provider's is waiting, and may name it; try again later")
    for version in versions:
        details = version.details
        plan.blank(details, address="", postcode=NO_POSTCODE)
        plan.blank(details, quoted=False, latitude="", longitude="", meter_points="", conflicts="")
        plan.terms.update(details.meter_points.split(), filter(None, (details.latitude, details.longitude)))
    claimed = AssetMeter.objects.filter(version__asset=asset).values("meter_point_id")
    for point in MeterPoint.objects.filter(id__in=claimed).exclude(number=None):
        others = AssetMeter.objects.filter(meter_point_id=point.id).exclude(version__asset=asset)
        if other := others.exclude(version__details__meter_points="").first():
            plan.stays.append(f"Asset number {other.version.asset_id} has had the same meter point, and keeps it.")
        else:
            plan.blank(point, quoted=False, number=None)
    return plan


ASSET = Subject("asset", Asset, _asset, ("ref", "versions__details__address", "versions__details__meter_points"))
