"""How much units have sold, which is all that is known of the size of one that lists no assets."""

from collections.abc import Collection

from django.db.models import Max
from django.db.models.functions import Abs

from flexledger.trades.models import GroupMember


def awarded_w(unit_ids: Collection[int]) -> dict[int, int]:
    """By unit, its awards' largest window. An award from a book may have no windows, and then its events show it."""
    found: dict[int, int] = {}
    for size in ("group__award__windows__capacity_w", "group__instructions__dispatched_w"):
        if rest := [key for key in unit_ids if key not in found]:
            rows = GroupMember.objects.filter(unit_id__among=rest).values_list("unit_id").annotate(w=Max(Abs(size)))
            found |= {key: watts for key, watts in rows if watts}
    return found
