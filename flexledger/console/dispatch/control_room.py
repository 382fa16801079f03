"""The control room: each zone's events, what they are delivering, and what more could be called."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from django.db.models import Count, Q, QuerySet, Sum
from django.db.models.functions import Abs
from django.http import HttpResponse
from django.template.response import TemplateResponse
from django.urls import reverse

from flexledger.console.base import Call, Section, Tile, ViewOnlyAdmin, link_to
from flexledger.console.dispatch.control_rows import EventRow, StandbyRow, clock, rounded_mw
from flexledger.console.dispatch.instructions import with_signals
from flexledger.console.dispatch.parts import CALL, CHANGE
from flexledger.console.home import dispatch
from flexledger.core.calendar import LONDON
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.standby import LOOK_AHEAD, offers_in, on_standby
from flexledger.registry.models import Zone
from flexledger.reports import live

MOST_EVENTS, MOST_QUIET_ZONES, _MOST_PROPOSALS = 200, 24, 10


@dataclass
class _ZoneCard:
    zone: Zone
    events: list[EventRow] = field(default_factory=list)
    standby: list[StandbyRow] = field(default_factory=list)

    @property
    def running_mw(self) -> str:
        watts = sum(each.row.size_w for each in self.events if each.is_running)
        return rounded_mw(watts) if watts else ""

    @property
    def shared_requests(self) -> list[DispatchRequest]:
        """Those that call several groups, which can be stopped together."""
        requests = [each.row.request for each in self.events if each.row.request]
        return [request for request in dict.fromkeys(requests) if requests.count(request) > 1]


def _tiles(
    soon: QuerySet[Instruction], events: Sequence[EventRow], alerts: Section | None, now: datetime
) -> list[Tile]:
    started, size = Q(starts_at__lte=now), Abs("dispatched_w")
    totals = soon.aggregate(running=Count("id", filter=started), watts=Sum(size, filter=started), all=Count("id"))
    known = [each for each in events if each.delivered_w is not None]
    delivered, target = sum(each.delivered_w or 0 for each in known), sum(each.row.size_w for each in known)
    following = next((each.row for each in events if not each.is_running), None)
    troubled = sum(each.is_in_trouble for each in events)
    problems = [count(len(alerts.rows), "alert")] if alerts else []
    problems += [f"{count(troubled, 'event')} short or silent"] if troubled else []
    return [
        Tile(
            "Instructed now", f"{rounded_mw(int(totals['watts'] or 0))} MW", count(totals["running"], "running event")
        ),
        Tile(
            "Delivering",
            f"{rounded_mw(delivered)} MW" if known else "–",
            f"Of {rounded_mw(target)} MW, in {count(len(known), 'event')} with readings"
            if known
            else "No readings"
            if totals["running"]
            else "",
        ),
        Tile(
            "Coming in 24 hours",
            f"{totals['all'] - totals['running']:,}",
            f"Next start: {clock(following.starts_at, now)}" if following else "",
        ),
        Tile(
            "Needs attention",
            troubled + (len(alerts.rows) if alerts else 0),
            "; ".join(problems) or "All is well",
            tone="bad" if problems else "good",
        ),
    ]


def _proposals(zones: QuerySet[Zone], now: datetime) -> Section | None:
    waiting = DispatchRequest.objects.filter(confirmed_at=None, expires_at__gt=now, zone__in=zones)
    rows = [
        [
            link_to(reverse("admin:dispatch_dispatchrequest_change", args=[row.id]), row.zone),
            clock(row.starts_at, now),
            clock(row.expires_at, now),
            f"{format_mw(row.watts)} MW",
        ]
        for row in waiting.select_related("zone").order_by("-id")[:_MOST_PROPOSALS]
        if any(each.call for each in row.terms.considered)
    ]
    return Section("Proposals not yet confirmed", ["Zone", "From", "Confirm by", "Power"], rows, 3) if rows else None


def _board(call: Call, search: str) -> dict[str, Any]:
    now, may = call.now, call.request.user.has_perm
    zones = Zone.objects.filter(Q(ref__icontains=search) | Q(name__icontains=search) if search else Q())
    soon = instructions.live(now).filter(starts_at__lt=now + LOOK_AHEAD, group__award__zone__in=zones)
    rows = list(with_signals(soon).select_related("request").order_by("starts_at", "id")[: MOST_EVENTS + 1])
    delivery = live.delivery_of([row for row in rows[:MOST_EVENTS] if row.starts_at <= now], now=now)
    events = [EventRow(row, delivery.get(row.id), now) for row in rows[:MOST_EVENTS]]

    cards: dict[int, _ZoneCard] = {}
    for event in events:
        cards.setdefault(event.zone.id, _ZoneCard(event.zone)).events.append(event)
    offers = offers_in(zones, now=now)
    quiet = zones.filter(id__among=[zone_id for zone_id, *_ in offers]).order_by("name", "id")
    others = [zone for zone in quiet.only("ref", "name") if zone.id not in cards]
    cards |= {zone.id: _ZoneCard(zone) for zone in others[:MOST_QUIET_ZONES]}
    for each in on_standby(offers, zone_ids=cards, now=now):
        cards[each.zone_id].standby.append(StandbyRow(each, cards[each.zone_id].zone, now))

    alerts = dispatch.alerts() if may("dispatch.view_signal") else None
    proposals = _proposals(zones, now) if may("dispatch.view_dispatchrequest") else None
    return {
        "tiles": _tiles(soon, events, alerts, now),
        "alerts": [alerts] if alerts else [],
        "proposals": [proposals] if proposals else [],
        # By name, so that a zone does not move under the pointer as its events come and go.
        "active": sorted((card for card in cards.values() if card.events), key=lambda card: card.zone.name),
        "quiet": [card for card in cards.values() if not card.events],
        "events_cut_at": MOST_EVENTS if len(rows) > MOST_EVENTS else None,
        "zones_left_out": max(len(others) - MOST_QUIET_ZONES, 0),
        "updated": f"{now.astimezone(LONDON):%H:%M:%S %Z}",
        "may_call": may(CALL),
        "may_stop": may(CHANGE),
    }


def page(pages: ViewOnlyAdmin, call: Call) -> HttpResponse:
    """The page's script asks for the board alone."""
    search, url = call.request.GET.get("q", "").replace("\0", "").strip()[:100], pages.url("control_room")
    kept = {"q": search} if search else {}
    here = f"{url}?{urlencode(kept)}".rstrip("?")
    context = _board(call, search) | {"search": search, "back": urlencode({"next": here})}
    if "board" in call.request.GET:
        return TemplateResponse(call.request, "reports/control_board.html", context)
    context |= {"title": "Control room", "board_url": f"{url}?{urlencode({**kept, 'board': 1})}"}
    return TemplateResponse(
        call.request, "reports/control_room.html", pages.admin_site.each_context(call.request) | context
    )
