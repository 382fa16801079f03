"""Units' capacity over time. Assets with the same dates are added up in the database, so a large unit is few rows."""

from collections import defaultdict
from collections.abc import Iterable

from django.db.models import Sum

from flexledger.core.calendar import END_OF_TIME
from flexledger.eventlog.bulk import Minute
from flexledger.registry.models import AssetVersion, Membership
from flexledger.rules.members import Capacity, Stay, stays_of


def stays_by_unit(unit_ids: Iterable[int], *, as_of: int | None = None) -> dict[int, list[Stay]]:
    """For units that have ever had a member. `as_of` leaves out the domestic changes that came after a position."""
    if not (ids := set(unit_ids)):
        return {}
    rows = Membership.objects.filter(unit_id__among=ids, asset__versions__state=AssetVersion.State.VALID)
    times = map(Minute, ("starts_at", "ends_at", "asset__versions__effective_at", "asset__versions__ends_at"))
    groups = rows.values_list("unit_id", "joined_position", "left_position", *times).order_by()
    found = defaultdict(list)
    for unit_id, joined, left, start, end, since, until, watts in groups.annotate(Sum("asset__versions__capacity_w")):
        if as_of is not None and (left or 0) > as_of:
            left = end = None
        if as_of is None or joined <= as_of:
            found[unit_id].append((Stay(start, end or END_OF_TIME, watts, joined, left), since, until or END_OF_TIME))
    return {unit_id: stays for unit_id, own in found.items() if (stays := stays_of(own))}


def capacities(unit_ids: Iterable[int]) -> dict[int, Capacity]:
    return {unit_id: Capacity.of(stays) for unit_id, stays in stays_by_unit(unit_ids).items()}


def with_leavers(unit_ids: Iterable[int], *, as_of: int | None = None) -> set[int]:
    """The units that a domestic asset has left, or is due to."""
    if not (ids := set(unit_ids)):
        return ids
    leavers = Membership.objects.filter(unit_id__among=ids, left_position__isnull=False)
    leavers = leavers if as_of is None else leavers.filter(left_position__lte=as_of)
    return set(leavers.values_list("unit_id", flat=True).distinct())


def stays_with_leavers(unit_ids: Iterable[int], *, as_of: int | None = None) -> dict[int, list[Stay]]:
    return stays_by_unit(with_leavers(unit_ids, as_of=as_of), as_of=as_of)
