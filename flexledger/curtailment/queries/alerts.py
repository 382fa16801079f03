"""What staff must know of a cleared period: that the constraint may not have been relieved, and why."""

from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Count, Max, QuerySet

from flexledger.core.power import format_mw
from flexledger.curtailment.events import IMPOSSIBLE_OUTPUT
from flexledger.curtailment.models import Allotment, Period

TITLE = "Curtailment needs attention"
SHOWN_FOR = timedelta(days=7)


class Alert(NamedTuple):
    latest: Period
    text: str
    periods: int
    at_fault: Allotment | None = None


def _unrelieved(period: Period) -> str:
    return f"{format_mw(period.unrelieved_w)} MW of the {format_mw(period.relief_w)} MW of relief could not be found"


def _text(row: Allotment) -> str:
    if row.is_silent:
        return f"{row.connection} had no recent reading and no posted output, so was set to zero"
    output, capacity = format_mw(row.output_w), format_mw(row.connection.capacity_w)
    if row.alert == IMPOSSIBLE_OUTPUT:
        return f"{row.connection} was cleared on {output} MW, as its posted output was impossible for {capacity} MW"
    return f"{row.connection} was cleared on {output} MW, though its capacity is {capacity} MW"


def _flagged() -> QuerySet[Allotment]:
    return Allotment.objects.filter(alert__gt="").select_related("connection__award")


def new_in(period: Period) -> list[str]:
    """What has begun or worsened since the period just before, so that a day of periods is not a day of emails."""
    before = Period.objects.filter(constraint_id=period.constraint_id, ends_at=period.starts_at).first()
    known = set(_flagged().filter(period=before).values_list("connection_id", "alert")) if before else set()
    is_worse = period.unrelieved_w > (before.unrelieved_w if before else 0)
    own = _flagged().filter(period=period).order_by("id")
    return [
        *([_unrelieved(period)] if is_worse else []),
        *(_text(row) for row in own if (row.connection_id, row.alert) not in known),
    ]


def recent(*, now: datetime, most: int) -> list[Alert]:
    """One for each constraint that was left short, and then for each connection at fault. The latest come first."""
    periods = Period.objects.filter(ends_at__gt=now - SHOWN_FOR)

    def counts(rows: QuerySet, *alike: str) -> dict[int, int]:
        groups = rows.values(*alike).annotate(last=Max("id"), number=Count("id")).order_by("-last")
        return {group["last"]: group["number"] for group in groups[:most]}

    short = counts(periods.filter(unrelieved_w__gt=0), "constraint_id")
    flagged = counts(_flagged().filter(period__in=periods), "connection_id", "alert")
    left_short = periods.filter(id__in=short).select_related("constraint__zone").order_by("-id")
    at_fault = _flagged().filter(id__in=flagged).select_related("period__constraint").order_by("-id")
    return [
        *(Alert(period, _unrelieved(period), short[period.id]) for period in left_short),
        *(Alert(row.period, _text(row), flagged[row.id], row) for row in at_fault),
    ][:most]
