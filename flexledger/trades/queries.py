from collections import defaultdict
from collections.abc import Iterable

from django.db.models import QuerySet

from flexledger.core.calendar import Month
from flexledger.registry.models import Unit
from flexledger.rules.case import Window
from flexledger.trades.models import AvailabilityWindow, Award, GroupMember


def awards_of(*, provider_id: int) -> QuerySet[Award]:
    return Award.objects.owned_by(provider_id).select_related("zone").prefetch_related("dispatch_group__units")


def awards_by_ref(refs: Iterable[str]) -> dict[str, Award]:
    return {award.ref: award for award in Award.objects.select_related("dispatch_group").among("ref", refs)}


def units_by_award(award_ids: Iterable[int]) -> dict[int, list[Unit]]:
    units = defaultdict(list)
    members = GroupMember.objects.select_related("unit", "group").order_by("id")
    for member in members.among("group__award_id", award_ids):
        units[member.group.award_id].append(member.unit)
    return units


def windows_by_award(award_ids: Iterable[int], *, month: Month | None = None) -> dict[int, list[Window]]:
    """In order of time, and only those that touch the month if one is given."""
    rows = AvailabilityWindow.objects.order_by("starts_at")
    if month:
        rows = rows.filter(starts_at__lt=month.ends_at, ends_at__gt=month.starts_at)
    windows = defaultdict(list)
    for row in rows.among("award_id", award_ids):
        windows[row.award_id].append(row.as_rule())
    return windows
