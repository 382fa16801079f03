"""A notice of unavailability: how soon it can end and, under NIE's rules, its form and whether it can be accepted."""

from datetime import datetime
from typing import Any

from flexledger.core.calendar import london_text, next_minute
from flexledger.core.errors import Problem
from flexledger.dispatch.models import Unavailability
from flexledger.registry.queries.assets import latest_versions
from flexledger.rules.dispatch.outages import LATE, notice_minutes


def form_of(notice: Any) -> dict[str, Any] | None:
    """NIE's table 10, as it was sent for a notice or for the follow-up to an event."""
    if notice.form_sent_at is None:
        return None
    versions = latest_versions(provider_id=notice.provider_id).select_related("asset", "details").order_by("asset__ref")
    named = list(versions.among("asset_id", notice.asset_ids))
    return {
        "provider": notice.provider.name,
        "zone_id": notice.award.zone.ref,
        "flexible_unit_id": notice.award.ref,
        "assets": [version.asset.ref for version in named],
        "meter_points": [number for version in named for number in version.details.meter_points.split()],
        "reason": notice.reason,
        "mitigation": notice.mitigation,
        "signed_by": notice.signatory.name if notice.signatory else "",
    }


def soonest_end(notice: Unavailability, *, now: datetime) -> int:
    """The first minute for which its group could still be given its product's notice."""
    return next_minute(now) + notice_minutes(notice.award.product)


def acceptance_problems(row: Unavailability) -> list[Problem]:
    problems = []
    if row.timing == LATE:
        problems.append(Problem("", "it came too long after the fault, for a window already instructed", "notice-late"))
    if row.form_due_at and not row.form_sent_at:
        problems.append(Problem("", f"its form, due by {london_text(row.form_due_at)}, has not come", "notice-form"))
    elif row.form_due_at and row.form_sent_at and row.form_sent_at >= row.form_due_at:
        problems.append(Problem("", f"its form came after {london_text(row.form_due_at)}", "notice-form"))
    return problems
