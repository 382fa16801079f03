from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from django.db.models import F, Max, QuerySet

from flexledger.core.calendar import Month
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.registry.models import Unit
from flexledger.rules.payments.case import Window
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.events import AwardEnded
from flexledger.trades.models import AvailabilityWindow, Award, GroupMember


def awards_of(*, provider_id: int) -> QuerySet[Award]:
    return (
        Award.objects.owned_by(provider_id)
        .select_related("zone", "opportunity")
        .prefetch_related("dispatch_group__units")
    )


def awards_by_ref(refs: Iterable[str]) -> dict[str, Award]:
    return {award.ref: award for award in Award.objects.select_related("dispatch_group").among("ref", refs)}


def was_cut_short(award: Award) -> bool:
    """Whether staff set its end. Any other end is only that of its last window or event."""
    return any(event.award_id == award.id for event in log.every(AwardEnded, provider_id=award.provider_id))


def units_by_award(award_ids: Iterable[int]) -> dict[int, list[Unit]]:
    units = defaultdict(list)
    members = GroupMember.objects.select_related("unit", "group").order_by("id")
    for member in members.filter(group__award_id__among=list(award_ids)):
        units[member.group.award_id].append(member.unit)
    return units


def windows_by_award(award_ids: Iterable[int], *, month: Month | Stretch | None = None) -> dict[int, list[Window]]:
    """The firm ones in order of time, and only those that touch the month if one is given."""
    rows = AvailabilityWindow.objects.filter(is_firm=True).order_by("starts_at")
    if month:
        rows = rows.filter(starts_at__lt=month.ends_at, ends_at__gt=month.starts_at)
    windows = defaultdict(list)
    rows = rows.filter(award_id__among=list(award_ids))
    for award_id, *fields in rows.values_list(
        "award_id", Minute("starts_at"), Minute("ends_at"), "capacity_w", "price_e4"
    ):
        windows[award_id].append(Window(*fields))
    return windows


def _running(unit_ids: Iterable[int], now: datetime) -> QuerySet[GroupMember]:
    return GroupMember.objects.filter(
        group__award__ends_at__gt=now,
        group__award__starts_at__lt=F("group__award__ends_at"),
        unit_id__among=set(unit_ids),
    )


def last_award_ends(unit_ids: Iterable[int], *, now: datetime) -> dict[int, datetime]:
    """For each unit that is in a running or future award."""
    return dict(_running(unit_ids, now).order_by().values_list("unit_id").annotate(Max("group__award__ends_at")))


def running_awards(unit_ids: Iterable[int], *, now: datetime) -> dict[int, list[Award]]:
    """Each unit's awards that have not ended, and were not ended before their start. Units with none are left out."""
    pairs = _running(unit_ids, now).order_by("id").values_list("unit_id", "group__award_id")
    # Each is read once, however many of the units it has, since its trade's terms may be long.
    awards = {a.id: a for a in Award.objects.select_related("opportunity").among("id", (key for _, key in pairs))}
    found = defaultdict(list)
    for unit_id, award_id in pairs:
        found[unit_id].append(awards[award_id])
    return dict(found)


def award_places(unit_ids: Iterable[int]) -> int:
    """How many places in awards the units have ever had. It grows whenever one of them is sold."""
    return GroupMember.objects.filter(unit_id__among=set(unit_ids)).count()
