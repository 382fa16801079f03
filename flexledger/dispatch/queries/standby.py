"""What each zone could be asked for soon. It is a guide: only a proposal knows each group's limits and outages."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import QuerySet

from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.groups import ON_DEMAND
from flexledger.registry.models import Zone
from flexledger.rules.dispatch.merit import MINUTES_TO_CONFIRM
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import AvailabilityWindow

LOOK_AHEAD = timedelta(hours=24)


@dataclass(frozen=True)
class Standby:
    """The groups of a zone that one request could call, in the first window for which they can be given notice."""

    zone_id: int
    direction: str
    product: str
    """Restore has to be asked for by name. For the rest this is empty."""
    starts_at: datetime | None
    """`None` if the window will be open by the time that notice has run."""
    ends_at: datetime
    groups: int
    capacity_w: int
    instructed_w: int

    @property
    def spare_w(self) -> int:
        return max(self.capacity_w - self.instructed_w, 0)


@dataclass(frozen=True)
class _Offer:
    award_id: int
    notice_ends_at: datetime
    starts_at: datetime
    ends_at: datetime
    capacity_w: int


def _offers(zones: QuerySet[Zone], now: datetime) -> dict[tuple[int, str, str], list[_Offer]]:
    windows = AvailabilityWindow.objects.filter(
        is_firm=True,
        ends_at__gt=now,
        starts_at__lt=now + LOOK_AHEAD,
        award__zone__in=zones,
        award__product__in=ON_DEMAND,
    )
    columns = ("award__zone", "award__direction", "award__product", "award", "starts_at", "ends_at", "capacity_w")
    found = defaultdict(list)
    for zone_id, direction, code, award_id, starts_at, ends_at, capacity_w in windows.values_list(*columns):
        product = PRODUCTS[code]
        notice = 0 if product.is_restore else (product.notice_minutes or 0) + MINUTES_TO_CONFIRM
        if (notice_ends_at := now + timedelta(minutes=notice + 1)) < ends_at:
            offer = _Offer(award_id, notice_ends_at, starts_at, ends_at, capacity_w)
            found[zone_id, direction, code if product.is_restore else ""].append(offer)
    return found


def on_standby(zones: QuerySet[Zone], *, now: datetime) -> list[Standby]:
    calls = defaultdict(list)
    soon = instructions.live(now).filter(starts_at__lt=now + LOOK_AHEAD, group__award__zone__in=zones)
    for award_id, starts_at, ends_at, watts in soon.values_list("group__award", "starts_at", "ends_at", "dispatched_w"):
        calls[award_id].append((starts_at, ends_at, watts))
    found = []
    for key, offers in sorted(_offers(zones, now).items()):
        at = min(max(each.starts_at, each.notice_ends_at) for each in offers)
        ready = [each for each in offers if max(each.starts_at, each.notice_ends_at) == at]
        is_open = at == min(each.notice_ends_at for each in offers)
        found.append(
            Standby(
                *key,
                starts_at=None if is_open else at.replace(second=0, microsecond=0),
                ends_at=max(each.ends_at for each in ready),
                groups=len(ready),
                capacity_w=sum(each.capacity_w for each in ready),
                instructed_w=sum(
                    abs(w) for each in ready for start, end, w in calls[each.award_id] if start <= at < end
                ),
            )
        )
    return found
