"""The page for one market's day, and for one zone on that day."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any
from urllib.parse import urlencode

from django.core.paginator import Paginator
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from flexledger.auctions.models import BEFORE_GATE, Auction, Bid, Market, Stage
from flexledger.auctions.queries import schedule
from flexledger.auctions.queries.bids import unsealed_bids
from flexledger.auctions.queries.days import ZoneDay, day_of
from flexledger.auctions.queries.markets import markets, needs_of
from flexledger.console.auctions import figures
from flexledger.console.auctions.bids import bids_table
from flexledger.console.auctions.parts import DECIDE, SEE_BIDS, SET_NEEDS, day_text, day_url, mean_price, stage_badge
from flexledger.console.audit.history import history
from flexledger.console.base.columns import children
from flexledger.console.base.parts import Section, Tone, joined, link, list_link
from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import pounds
from flexledger.core.text import words
from flexledger.eventlog.loose_text import folded
from flexledger.registry.models import Zone
from flexledger.trades.models import Award

ZONES_ON_A_PAGE = 50

_STEPS = (("earlier", -1), ("later", 1))
_NOTHING_BOUGHT = {
    Stage.REJECTED: "Staff rejected the result, so nothing was bought.",
    Stage.CANCELLED: "The market was paused, so the auction was cancelled and nothing was bought.",
    Stage.LAPSED: "The result was not approved in time, so nothing was bought.",
}
_ORDERS = {
    "shortfall": ("Largest shortfall first", lambda zone: -zone.shortfall),
    "price": ("Highest price first", lambda zone: -(zone.mean_price_e4 or 0)),
    "cost": ("Highest cost first", lambda zone: -zone.cost_pence),
    "ref": ("By ref", lambda zone: 0),
}


def _waiting_notice(auction: Auction, *, sees_bids: bool, now: datetime) -> str:
    if not (sees_bids and auction.lapses_at):
        return "The result waits for staff. Nothing is awarded until it is approved."
    due_at, last = schedule.approve_by([auction]) or auction.lapses_at, london_text(auction.lapses_at)
    deadline = (
        f"Approve it by {london_text(due_at)} to buy all of it."
        if now <= due_at
        else f"Half hours have been lost since {london_text(due_at)}, so less will be bought than is shown."
    )
    cost, limit = pounds(auction.cost_pence or 0), pounds(auction.limit_pence or 0)
    lapses = f" It lapses at {last}." if auction.lapses_at != due_at else ""
    return f"All zones together would cost {cost}, above the daily spend limit of {limit}. {deadline}{lapses}"


def _notice(auction: Auction, *, sees_bids: bool, now: datetime) -> tuple[str, Tone]:
    stage, gate = auction.stage_at(now), london_text(auction.gate_at)
    if stage in BEFORE_GATE and auction.market.is_paused:
        return f"The market is paused. Unless it is resumed by {gate}, this auction will be cancelled.", "warning"
    if not auction.id:
        is_past = stage not in BEFORE_GATE
        return "No needs were set for this day." if is_past else f"No needs are set. Set them before {gate}.", "plain"
    if stage == Stage.PLANNED:
        return f"Providers will see these needs at {london_text(auction.publishes_at)}. The gate is at {gate}.", "plain"
    if stage == Stage.OPEN:
        return f"Providers can bid until {gate}. They see any change to these needs at once.", "info"
    if stage == Stage.HELD:
        return _waiting_notice(auction, sees_bids=sees_bids, now=now), "warning"
    if stage in _NOTHING_BOUGHT:
        return _NOTHING_BOUGHT[stage] + (f" The reason: {auction.reason}" if auction.reason else ""), "bad"
    if stage == Stage.AWARDED:
        return "", "plain"
    doing = (
        "The awards are being made" if stage == Stage.AWARDING else "The gate has closed, and bids are being cleared"
    )
    return f"{doing}. Reload this page in a moment.", "info"


@dataclass(frozen=True)
class DayPage:
    request: HttpRequest
    market: Market
    day: date
    now: datetime

    def _asked(self, name: str) -> str:
        return self.request.GET.get(name, "").strip()

    def _url(self, day: date | None = None, **changes: object) -> str:
        """The zone, the search and the order are kept from day to day."""
        kept = {name: self._asked(name) for name in ("zone", "q", "order")}
        return day_url(self.market, day or self.day, **kept | changes)

    def _form(self, route: str, key: int, **filled: object) -> str:
        return f"{reverse(f'admin:auctions_{route}', args=[key])}?{urlencode({**filled, 'next': self._url()})}"

    @property
    def _sees_bids(self) -> bool:
        return self.request.user.has_perm(SEE_BIDS)

    def context(self) -> dict[str, Any]:
        auction = schedule.staff_auction_on(self.market, self.day, now=self.now)
        zone = Zone.objects.filter(ref=ref).first() if (ref := self._asked("zone")).isprintable() and ref else None
        steps = {name: schedule.next_day(self.market, self.day, step=step, now=self.now) for name, step in _STEPS}
        frame = {
            "title": f"{self.day:%A} {date_text(self.day)}",
            "market": self.market,
            "markets": list(markets().values_list("ref", "name")[:100]),
            "day": self.day.isoformat(),
            "zone": zone,
            "whole_day": self._url(zone=""),
            **{name: {"text": day_text(day), "url": self._url(day)} for name, day in steps.items()},
        }
        if auction is None:
            return frame | {"notice": f"The market does not run on a {self.day:%A}.", "tone": "plain"}
        notice, tone = _notice(auction, sees_bids=self._sees_bids, now=self.now)
        frame |= {
            "standing": stage_badge(auction, self.now),
            "pricing": words(auction.pricing),
            "notice": notice,
            "tone": tone,
            "decisions": self._decisions(auction),
            "buttons": self._buttons(auction, zone),
        }
        if not auction.id:
            return frame
        shown = figures.Shown.of(auction, sees_bids=self._sees_bids, now=self.now)
        return frame | (self._zone(auction, zone, shown) if zone else self._day(auction, shown))

    def _decisions(self, auction: Auction) -> list[tuple[str, str]]:
        if auction.stage_at(self.now) != Stage.HELD or not self.request.user.has_perm(DECIDE):
            return []
        what = "for all zones" if self._asked("zone") else "the result"
        return [(f"{name.title()} {what}", self._form(f"auction_{name}", auction.id)) for name in ("approve", "reject")]

    def _buttons(self, auction: Auction, zone: Zone | None) -> list[tuple[str, str]]:
        if auction.stage_at(self.now) not in BEFORE_GATE or not self.request.user.has_perm(SET_NEEDS):
            return []
        key, filled = self.market.id, {"first_date": date_text(self.day), "zones": zone.ref if zone else "all"}
        return [
            ("Set needs", self._form("market_set_needs", key, **filled)),
            *([] if zone else [("Load needs", self._form("market_load", key, day=date_text(self.day)))]),
            *([("Withdraw needs", self._form("market_withdraw_needs", key, **filled))] if auction.id else []),
        ]

    def _day(self, auction: Auction, shown: figures.Shown) -> dict[str, Any]:
        day = day_of(auction, now=self.now)
        past = list(filter(None, [history(self.request, auction)]))
        if not day.zones:
            return {"notice": "No needs were set for this day.", "tone": "plain", "sections": past}
        sought, order = folded(self._asked("q")), self._asked("order")
        order = (order if order in _ORDERS else "shortfall") if shown.result else "ref"
        found = [each for each in day.zones if sought in folded(f"{each.zone.ref}\n{each.zone.name}")]
        page = Paginator(sorted(found, key=_ORDERS[order][1]), ZONES_ON_A_PAGE).get_page(self._asked("page"))
        table = figures.zones_table(list(page), shown, lambda ref: self._url(zone=ref))
        links = [
            *([list_link(Bid, "All bids", auction__id__exact=auction.id)] if shown.offers else []),
            *([list_link(Award, "All awards", auction_id=auction.id)] if shown.is_awarded else []),
        ]
        return {
            "tiles": figures.tiles(auction, day.total, shown, zones=day.zones, now=self.now),
            "chart": figures.chart(auction, day.total, shown),
            "zones": [replace(table, note="" if found else "No zone with a need on this day matches.")],
            "search": {
                "text": self._asked("q"),
                "order": order,
                "orders": [(code, name) for code, (name, _) in _ORDERS.items()] if shown.result else [],
            },
            "page": page,
            "previous_page": page.has_previous() and self._url(page=page.number - 1),
            "next_page": page.has_next() and self._url(page=page.number + 1),
            "links": joined(links, " · "),
            "download": reverse("admin:auctions_auction_export", args=[auction.id]),
            "sections": past,
        }

    def _zone(self, auction: Auction, zone: Zone, shown: figures.Shown) -> dict[str, Any]:
        day = day_of(auction, needs=list(needs_of(auction).filter(zone_id=zone.id)), now=self.now)
        own: ZoneDay | None = next(iter(day.zones), None)
        if own:
            sections = [figures.half_hours_table(own, shown)]
        else:
            sections = [Section("Half hours", note="This zone has no need on this day.")]
        if shown.offers:
            bids = unsealed_bids(now=self.now).filter(auction_id=auction.id, zone_id=zone.id)
            rest = list_link(Bid, "See them all", auction__id__exact=auction.id, zone_ref=zone.ref)
            sections.append(bids_table(bids.defer("auction__market__stored_terms"), rest=rest))
        if shown.is_awarded:
            sections.append(_awards(auction, zone))
        if own is None:
            return {"sections": sections}
        tiles = figures.tiles(auction, own, shown, zones=[], now=self.now)
        return {"tiles": tiles, "chart": figures.chart(auction, own, shown), "sections": sections}


def _awards(auction: Auction, zone: Zone) -> Section:
    def row(award: Award) -> list[object]:
        times = (
            format_html("<time>{}</time>", london_text(at)) if at else "" for at in (award.starts_at, award.ends_at)
        )
        return [link(award), award.provider, *times, mean_price(award.utilisation_price_e4)]

    awards = Award.objects.filter(auction_id=auction.id, zone_id=zone.id).select_related("provider").order_by("id")
    rest = list_link(Award, "See them all", auction_id=auction.id, zone_ref=zone.ref)
    return children("Awards", ["Award", "Provider", "From", "To", "Mean price, £/MWh"], awards, row, left=4, rest=rest)
