"""What each zone could be asked for soon, by the same rules as a proposal."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import QuerySet

from flexledger.core.calendar import Span, next_minute, to_minute
from flexledger.dispatch.queries import groups
from flexledger.dispatch.values import ON_DEMAND
from flexledger.registry.models import Zone
from flexledger.rules.dispatch.limits import Group, Reason, objections
from flexledger.rules.dispatch.merit import MINUTES_TO_CONFIRM
from flexledger.rules.payments.reductions import Reductions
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
    spare_w: int
    kept_out: Counter[str]
    """How many groups cannot be called, by a proposal's code for the reason."""


@dataclass(frozen=True)
class _Window:
    award_id: int
    notice_ends_at: datetime
    starts_at: datetime
    ends_at: datetime
    capacity_w: int


_Windows = dict[tuple[int, str, str], list[_Window]]


def windows_in(zones: QuerySet[Zone], *, now: datetime) -> _Windows:
    """By zone, direction and product, the windows for which notice can still be given."""
    rows = AvailabilityWindow.objects.filter(
        is_firm=True,
        ends_at__gt=now,
        starts_at__lt=now + LOOK_AHEAD,
        award__zone__in=zones,
        award__product__in=ON_DEMAND,
    )
    columns = ("award__zone", "award__direction", "award__product", "award", "starts_at", "ends_at", "capacity_w")
    found = defaultdict(list)
    for zone_id, direction, code, award_id, starts_at, ends_at, capacity_w in rows.values_list(*columns):
        product = PRODUCTS[code]
        notice = 0 if product.is_restore else (product.notice_minutes or 0) + MINUTES_TO_CONFIRM
        if (notice_ends_at := now + timedelta(minutes=notice + 1)) < ends_at:
            window = _Window(award_id, notice_ends_at, starts_at, ends_at, capacity_w)
            found[zone_id, direction, code if product.is_restore else ""].append(window)
    return found


def _spare(ready: list[tuple[_Window, Group]], minute: int) -> Iterator[int | Reason]:
    """What each group could give from that minute, or why it cannot be called."""
    counted: set[int] = set()
    for window, group in sorted(ready, key=lambda pair: (pair[1].price_e4, pair[1].id)):
        if reasons := objections(group, Span(minute, minute + group.min_run_minutes), 0, earliest=minute):
            yield reasons[0]
        elif group.units_shared_with & counted:
            yield Reason("shared-unit", "another group has one of its units")
        else:
            counted.add(group.id)
            yield next(Reductions(group.unavailable).applied_to(minute, minute + 1, window.capacity_w)).watts


def on_standby(windows: _Windows, *, zone_ids: Collection[int], now: datetime) -> list[Standby]:
    """Only for the zones that are shown, since it reads each group's limits, outages and instructions."""
    first = {}
    for key, own in sorted(windows.items()):
        if key[0] in zone_ids:
            at = min(max(each.starts_at, each.notice_ends_at) for each in own)
            first[key] = at, [each for each in own if max(each.starts_at, each.notice_ends_at) == at]
    awards = list(groups.awards().filter(id__among=[each.award_id for _, ready in first.values() for each in ready]))
    limits = groups.groups_for(awards, Span(to_minute(now), next_minute(now + 2 * LOOK_AHEAD))) if awards else {}
    found = []
    for key, (at, ready) in first.items():
        is_open = at == min(each.notice_ends_at for each in windows[key])
        spare = list(_spare([(each, limits[each.award_id]) for each in ready], to_minute(at)))
        found.append(
            Standby(
                *key,
                starts_at=None if is_open else at.replace(second=0, microsecond=0),
                ends_at=max(each.ends_at for each in ready),
                groups=len(ready),
                capacity_w=sum(each.capacity_w for each in ready),
                spare_w=sum(each for each in spare if isinstance(each, int)),
                kept_out=Counter(each.code for each in spare if isinstance(each, Reason)),
            )
        )
    return found
