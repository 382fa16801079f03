"""What the pages of responses, awards and weeks share."""

from collections.abc import Mapping

from django.db.models import QuerySet

from flexledger.console.base.columns import MOST_CHILDREN
from flexledger.console.base.parts import Section, joined, link, list_link
from flexledger.core.text import words
from flexledger.registry.models import Unit

SEE_BIDS = "trades.view_response"

_LIMITS = {
    "min_run_minutes": "Shortest run",
    "max_run_minutes": "Longest run",
    "max_weekly_minutes": "Most in a week",
    "recovery_minutes": "Rest between runs",
}


def limits_section(limits: Mapping[str, int | None]) -> Section:
    rows = [
        [_LIMITS.get(name) or words(name), f"{value:,} minutes"] for name, value in limits.items() if value is not None
    ]
    return Section("Run-time limits", rows=sorted(rows), left=2)


def unit_links(units: QuerySet[Unit], **all_of_them: object) -> str:
    shown = [link(unit) for unit in units.order_by("ref")[: MOST_CHILDREN + 1]]
    return joined(shown if len(shown) <= MOST_CHILDREN else [*shown[:-1], list_link(Unit, "and more", **all_of_them)])
