"""The control room: each zone's events, what they are delivering, and what more could be called."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from django.http import HttpResponse
from django.template.response import TemplateResponse
from django.urls import reverse

from flexledger.console.base.operations import Call
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, Tile, link_to
from flexledger.console.dispatch.control_rows import EventRow, StandbyRow, clock, rounded_mw
from flexledger.console.dispatch.parts import CALL, CHANGE
from flexledger.console.home import dispatch
from flexledger.console.settings.clock import alerts as clock_alerts
from flexledger.core.calendar import LONDON
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.dispatch.models import DispatchRequest
from flexledger.reports.control_room import MOST_EVENTS, Board, ZoneActivity, board


def _card(activity: ZoneActivity, now: datetime) -> dict[str, object]:
    return {
        "zone": activity.zone,
        "events": [EventRow(each.row, each.delivery, now) for each in activity.events],
        "standby": [StandbyRow(each, activity.zone, now) for each in activity.standby],
        "running_mw": rounded_mw(activity.running_w) if activity.running_w else "",
        "shared_requests": activity.shared_requests,
    }


def _tiles(found: Board, alerts: Section | None, now: datetime) -> list[Tile]:
    known = [each for each in found.events if each.delivered_w is not None]
    delivered, target = sum(each.delivered_w or 0 for each in known), sum(each.row.size_w for each in known)
    following = next((each.row for each in found.events if not each.is_running), None)
    troubled = sum(each.is_in_trouble for each in found.events)
    problems = [count(len(alerts.rows), "alert")] if alerts else []
    problems += [f"{count(troubled, 'event')} short or silent"] if troubled else []
    read = f"Of {rounded_mw(target)} MW, in {count(len(known), 'event')} with readings"
    return [
        Tile("Instructed now", f"{rounded_mw(found.running_w)} MW", count(found.running, "running event")),
        Tile("Delivering", f"{rounded_mw(delivered)} MW", read)
        if known
        else Tile("Delivering", "–", "No readings" if found.running else ""),
        Tile(
            "Coming in 24 hours",
            f"{found.coming:,}",
            f"Next start: {clock(following.starts_at, now)}" if following else "",
        ),
        Tile(
            "Needs attention",
            troubled + (len(alerts.rows) if alerts else 0),
            "; ".join(problems) or "All is well",
            tone="bad" if problems else "good",
        ),
    ]


def _proposals(waiting: Sequence[DispatchRequest], now: datetime) -> Section | None:
    rows = [
        [
            link_to(reverse("admin:dispatch_dispatchrequest_change", args=[row.id]), row.zone),
            clock(row.starts_at, now),
            clock(row.expires_at, now),
            f"{format_mw(row.watts)} MW",
        ]
        for row in waiting
    ]
    return Section("Proposals not yet confirmed", ["Zone", "From", "Confirm by", "Power"], rows, 3) if rows else None


def _context(call: Call, search: str) -> dict[str, Any]:
    now, may = call.now, call.request.user.has_perm
    found = board(search=search, now=now)
    # By name, so that a zone does not move under the pointer as its events come and go.
    active = sorted((each for each in found.zones if each.events), key=lambda each: each.zone.name)
    alerts = dispatch.alerts() if may("dispatch.view_signal") else None
    proposals = _proposals(found.proposals, now) if may("dispatch.view_dispatchrequest") else None
    return {
        "tiles": _tiles(found, alerts, now),
        "alerts": list(filter(None, [clock_alerts(call.request.user, now), alerts])),
        "proposals": [proposals] if proposals else [],
        "active": [_card(each, now) for each in active],
        "quiet": [_card(each, now) for each in found.zones if not each.events],
        "events_cut_at": MOST_EVENTS if found.running + found.coming > MOST_EVENTS else None,
        "zones_left_out": found.zones_left_out,
        "updated": f"{now.astimezone(LONDON):%H:%M:%S %Z}",
        "may_call": may(CALL),
        "may_stop": may(CHANGE),
    }


def page(pages: ViewOnlyAdmin, call: Call) -> HttpResponse:
    """The page's script asks for the board alone."""
    search, url = call.request.GET.get("q", "").replace("\0", "").strip()[:100], pages.url("control_room")
    kept = {"q": search} if search else {}
    here = f"{url}?{urlencode(kept)}".rstrip("?")
    context = _context(call, search) | {"search": search, "here": here, "back": urlencode({"next": here})}
    if "board" in call.request.GET:
        return TemplateResponse(call.request, "reports/control_board.html", context)
    context |= {"title": "Control room", "board_url": f"{url}?{urlencode({**kept, 'board': 1})}"}
    return TemplateResponse(
        call.request, "reports/control_room.html", pages.admin_site.each_context(call.request) | context
    )
