"""Bills that wait for staff to decide on held readings."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem
from flexledger.dispatch.queries import instructions
from flexledger.metering import holds
from flexledger.registry.models import Membership
from flexledger.settlement.models import Bill

_HELD = Problem("", "staff have yet to confirm or discard held readings that bear on its events", "readings-held")


class _Held(NamedTuple):
    starts_at: datetime
    ends_at: datetime
    has_flagged: bool
    received_at: datetime

    def bears_on(self, starts_at: datetime, ends_at: datetime | None) -> bool:
        """A stored reading that was flagged still counts, so it may be in the baseline of any later time."""
        return (ends_at is None or self.starts_at < ends_at) and (self.has_flagged or self.ends_at > starts_at)


def _by_unit(provider_ids: Collection[int]) -> dict[int, set[_Held]]:
    """Joined here and not in SQL, where the cost is the product of the events, the holds and the memberships."""
    waiting = holds.waiting().filter(provider_id__in=provider_ids)
    by_unit, by_asset = defaultdict[int, set[_Held]](set), defaultdict[int, set[_Held]](set)
    for unit_id, asset_id, *held in waiting.values_list("unit_id", "asset_id", *_Held._fields):
        (by_asset[asset_id] if asset_id else by_unit[unit_id]).add(_Held(*held))
    if not by_asset:
        return by_unit
    members = Membership.objects.filter(asset_id__among=list(by_asset)).distinct()
    for unit_id, asset_id, joined_at, left_at in members.values_list("unit_id", "asset_id", "starts_at", "ends_at"):
        own = by_asset[asset_id]
        by_unit[unit_id].update(each for each in own if each.has_flagged or each.bears_on(joined_at, left_at))
    return by_unit


def in_events(bills: Collection[Bill]) -> Iterator[tuple[int, Problem]]:
    """With each bill's id. A true value may lower the payment as well as raise it, so the gap must not be invoiced."""
    if not (by_unit := _by_unit({bill.provider_id for bill in bills})):
        return
    events = instructions.payable().filter(
        group__units__id__among=list(by_unit),
        starts_at__gte=min(bill.period.starts_at for bill in bills),
        starts_at__lt=max(bill.period.ends_at for bill in bills),
    )
    held_at = defaultdict[tuple[int, Month], set[datetime]](set)
    rows = events.order_by().values_list("provider_id", "group__units", "starts_at", "ends_at").distinct()
    for provider_id, unit_id, starts_at, ends_at in rows:
        bearing = (each.received_at for each in by_unit[unit_id] if each.bears_on(starts_at, ends_at))
        held_at[provider_id, Month.containing(starts_at)].update(bearing)
    for bill in bills:
        if any(at < bill.cut_off_at for at in held_at[bill.provider_id, bill.period]):
            yield bill.id, _HELD
