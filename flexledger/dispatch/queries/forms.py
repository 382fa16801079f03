"""NIE's unavailability form, as it is shown."""

from typing import Any

from flexledger.dispatch.models import Unavailability
from flexledger.registry.queries.assets import latest_versions


def form_of(notice: Unavailability) -> dict[str, Any] | None:
    if notice.form_sent_at is None:
        return None
    versions = latest_versions(provider_id=notice.provider_id).select_related("asset", "details").order_by("asset__ref")
    named = list(versions.among("asset_id", notice.asset_ids))
    return {
        "provider": notice.provider.name,
        "zone_id": notice.group.award.zone.ref,
        "flexible_unit_id": notice.group.award.ref,
        "assets": [version.asset.ref for version in named],
        "meter_points": [number for version in named for number in version.details.meter_points.split()],
        "reason": notice.reason,
        "mitigation": notice.mitigation,
        "signed_by": notice.signatory.name if notice.signatory else "",
    }
