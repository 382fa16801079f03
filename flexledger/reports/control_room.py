"""What the control room watches: each zone's events, what they are delivering, and what more could be called."""

from dataclasses import dataclass, field
from datetime import datetime

from django.db.models import Count, Q, Sum
from django.db.models.functions import Abs

from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.standby import LOOK_AHEAD, Standby, on_standby, windows_in
from flexledger.eventlog.loose_text import partly_called
from flexledger.registry.models import Zone
from flexledger.reports.live import Delivery, delivery_of

ON_TARGET_PERCENT = 95
MOST_EVENTS, MOST_QUIET_ZONES, _MOST_PROPOSALS = 200, 24, 10


@dataclass(frozen=True)
class LiveEvent:
    row: Instruction
    delivery: Delivery | None
    """`None` until it starts."""

    @property
    def zone(self) -> Zone:
        assert self.row.award
        return self.row.award.zone

    @property
    def is_running(self) -> bool:
        return self.delivery is not None

    @property
    def can_stop(self) -> bool:
        return self.row.kind not in Instruction.FIXED

    @property
    def delivered_w(self) -> int | None:
        return self.delivery.delivered_w if self.delivery else None

    @property
    def percent(self) -> int | None:
        """Rounded down, so that it never flatters. A set-point that only holds the power has none."""
        return None if self.delivered_w is None or not self.row.size_w else 100 * self.delivered_w // self.row.size_w

    @property
    def is_late(self) -> bool:
        return bool(self.delivery and self.delivery.units_late)

    @property
    def is_in_trouble(self) -> bool:
        return self.is_late or (self.percent is not None and self.percent < ON_TARGET_PERCENT)


@dataclass(frozen=True)
class ZoneActivity:
    zone: Zone
    events: list[LiveEvent] = field(default_factory=list)
    standby: list[Standby] = field(default_factory=list)

    @property
    def running_w(self) -> int:
        return sum(each.row.size_w for each in self.events if each.is_running)

    @property
    def shared_requests(self) -> list[DispatchRequest]:
        """Those that call several groups, which can be stopped together."""
        requests = [each.row.request for each in self.events if each.row.request]
        return [request for request in dict.fromkeys(requests) if requests.count(request) > 1]


@dataclass(frozen=True)
class Board:
    events: list[LiveEvent]
    """The soonest `MOST_EVENTS`. The totals count them all."""
    running: int
    running_w: int
    coming: int
    zones: list[ZoneActivity]
    zones_left_out: int
    proposals: list[DispatchRequest]


def board(*, search: str, now: datetime) -> Board:
    """For the next 24 hours, in the zones whose ref or name holds `search`."""
    zones = Zone.objects.filter(partly_called(search) if search else Q())
    soon = instructions.live(now).filter(starts_at__lt=now + LOOK_AHEAD, group__award__zone__in=zones)
    rows = list(instructions.with_signals(soon).select_related("request").order_by("starts_at", "id")[:MOST_EVENTS])
    delivery = delivery_of([row for row in rows if row.starts_at <= now], now=now)
    events, shown = [LiveEvent(row, delivery.get(row.id)) for row in rows], dict[int, ZoneActivity]()
    for event in events:
        shown.setdefault(event.zone.id, ZoneActivity(event.zone)).events.append(event)

    windows = windows_in(zones, now=now)
    offering = zones.filter(id__among=[zone_id for zone_id, *_ in windows]).order_by("name", "id")
    quiet = [zone for zone in offering.only("ref", "name") if zone.id not in shown]
    shown |= {zone.id: ZoneActivity(zone) for zone in quiet[:MOST_QUIET_ZONES]}
    for each in on_standby(windows, zone_ids=shown, now=now):
        shown[each.zone_id].standby.append(each)

    started, size = Q(starts_at__lte=now), Abs("dispatched_w")
    totals = soon.aggregate(running=Count("id", filter=started), watts=Sum(size, filter=started), all=Count("id"))
    waiting = DispatchRequest.objects.filter(confirmed_at=None, expires_at__gt=now, zone__in=zones).order_by("-id")
    return Board(
        events=events,
        running=totals["running"],
        running_w=int(totals["watts"] or 0),
        coming=totals["all"] - totals["running"],
        zones=list(shown.values()),
        zones_left_out=max(len(quiet) - MOST_QUIET_ZONES, 0),
        proposals=[row for row in waiting.select_related("zone")[:_MOST_PROPOSALS] if row.can_be_confirmed(now)],
    )
