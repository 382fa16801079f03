"""Finding an auction, and reading its market's terms."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import cached_property

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from flexledger.auctions.models import Auction, Market, Stage
from flexledger.auctions.queries import bidding, markets
from flexledger.core.text import count
from flexledger.registry.models import Zone
from flexledger.rules.requirements import format_clock
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Tone, joined, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.bidding import words
from flexledger.website.bidding.base import BiddingPage, state_counts

_STAGES: dict[Stage, tuple[str, Tone]] = {
    Stage.PLANNED: ("Needs not yet published", "info"),
    Stage.OPEN: ("Open", "good"),
    Stage.CLOSED: ("Waiting for the result", "info"),
    Stage.AWARDED: ("Decided", "plain"),
    Stage.REJECTED: ("Nothing bought", "warning"),
    Stage.CANCELLED: ("Cancelled", "warning"),
    Stage.LAPSED: ("Not decided in time", "warning"),
}
PRICINGS = {
    "pay-as-bid": "Each winner is paid its own prices.",
    "pay-as-clear": "Every winner is paid the dearest price that is accepted in the half hour.",
}
_DAYS_LISTED = 7


def _timetable(clock: int, days_before: int) -> str:
    day = {0: "on the day", 1: "the day before"}.get(days_before, f"{days_before} days before")
    return f"{format_clock(clock)} {day}"


class _ListsAuctions(BiddingPage):
    tab = "auctions"

    def stage_tag(self, auction: Auction) -> str:
        return tag(*_STAGES[bidding.stage_for_providers(auction, now=self.now)])

    def auction_rows(self, auctions: list[Auction]) -> list[list[object]]:
        counts = bidding.bid_counts(auctions, provider_id=self.provider_id)
        coming = [each for each in auctions if self.now < each.gate_at]
        standing, rows = bidding.standing_counts(coming, provider_id=self.provider_id), list[list[object]]()
        for each in auctions:
            day = with_note(self.link(words.day_text(each.day), "auction", each.market.ref, each.day), each.market.name)
            own, number = state_counts(counts[each.id]), standing[each.market_id, each.day]
            if number:
                own = joined([*([own] if counts[each.id] else []), count(number, "standing bid")])
            rows.append([day, self.stage_tag(each), words.deadline(each.gate_at, self.now), own])
        return rows

    def auctions_table(self, auctions: Sequence[Auction] | QuerySet[Auction], **options: object) -> Table:
        header = ["Delivery day", "Stage", "Bids close", "Your bids"]
        return Table.paged(self.request, header, auctions, self.auction_rows, left=4, **options)


class AuctionList(_ListsAuctions):
    title = "Day-ahead auctions"

    def blocks(self) -> Iterator[Block | None]:
        yield self.barriers()
        where = "any zone" if self.zone_ids is None else "your zones"
        serving = [m for m in markets.markets() if self.zone_ids is None or not self.zone_ids.isdisjoint(m.zone_ids)]
        advice = " To bid ahead, or every day, choose a market below." if serving else ""
        no_zone = "Once you add an asset, the auctions in its zone are shown here." if self.zone_ids == set() else ""
        yield self.auctions_table(
            bidding.open_auctions(self.zone_ids, now=self.now),
            title=f"Open in {where}",
            note="In an auction, the operator buys by the half hour for one day.",
            empty=no_zone or f"Nothing is needed in {where} just now.{advice}",
        )
        yield Table.paged(
            self.request,
            ["Market", "Buys on", "Bids close", "Highest price"],
            serving,
            lambda some: [
                [
                    with_note(self.link(each.name, "market", each.ref), "Paused" if each.is_paused else ""),
                    words.days_text(each.terms.days),
                    _timetable(each.terms.gate_time, each.terms.gate_days_before),
                    words.per_mwh(each.terms.ceiling_e4),
                ]
                for each in some
            ],
            title="Markets",
            left=3,
            empty=no_zone or f"The operator holds no auctions in {where}.",
        )
        yield self.zone_switch()
        yield self.auctions_table(
            bidding.closed_with_bids(provider_id=self.provider_id, now=self.now),
            title="Your results",
            empty="When an auction that you have bid in closes, it will be listed here.",
        )


class InMarket(_ListsAuctions):
    @cached_property
    def market(self) -> Market:
        return markets.market_named(self.kwargs["market"])

    @cached_property
    def zones(self) -> QuerySet[Zone]:
        return Zone.objects.filter(id__among=self.market.zone_ids).order_by("name", "id")

    @property
    def shown_zones(self) -> QuerySet[Zone]:
        return self.zones if self.zone_ids is None else self.zones.filter(id__among=self.zone_ids)

    @cached_property
    def zone(self) -> Zone:
        return get_object_or_404(self.zones, ref=self.kwargs["zone"])

    @property
    def caption(self) -> str:
        return self.market.name

    @cached_property
    def market_barriers(self) -> Block | None:
        if self.market.is_paused:
            return Notice("The operator has paused this market, so it takes no bids.", tone="warning")
        return self.barriers()


class MarketPage(InMarket):
    caption = "Day-ahead market"

    @property
    def title(self) -> str:
        return self.market.name

    @property
    def back(self) -> str:
        return url_of("auctions")

    def blocks(self) -> Iterator[Block | None]:
        market, terms = self.market, self.market.terms
        yield self.market_barriers
        first = markets.next_auction(market, now=self.now).day
        days = (first + timedelta(days=ahead) for ahead in range(_DAYS_LISTED))
        coming = [markets.auction_on(market, day) for day in days if terms.runs_on(day)]
        yield self.auctions_table(coming, title="Coming days", note="You can bid before a day's needs are published.")
        note = "A standing bid is entered for you every day, until you withdraw it."
        yield Buttons(
            [self.button("Your standing bids", "standing-bids", market.ref)], title="Bid every day", note=note
        )
        rows: list[tuple[str, object]] = [
            ("What you do", words.DIRECTIONS[market.direction]),
            ("Buys on", words.days_text(terms.days)),
            ("Needs are published", _timetable(terms.publish_time, terms.publish_days_before)),
            ("Bids close", _timetable(terms.gate_time, terms.gate_days_before)),
            ("Highest price", with_note(words.per_mwh(terms.ceiling_e4), "unless a half hour has its own")),
            ("What winners are paid", PRICINGS[terms.pricing]),
            ("Smallest bid", kw(terms.least_bid_w) if terms.least_bid_w else None),
        ]
        yield Facts(rows, title="Terms")
