"""One day's auction: what it needs, and the provider's bids in it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

from django.db.models import QuerySet

from flexledger.auctions.formats.bid_documents import runs_of
from flexledger.auctions.models import BEFORE_GATE, Auction, Bid, Offering, Stage, StandingBid
from flexledger.auctions.queries import bidding, markets
from flexledger.auctions.queries.bids import bids_of, unit_refs
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.registry.models import Zone
from flexledger.rules.auctions import HALF_HOUR, Need
from flexledger.rules.bid_earnings import AuctionEarnings
from flexledger.website.base.blocks import Block, Buttons, Facts, Table, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.bidding import words
from flexledger.website.bidding.base import state_tag
from flexledger.website.bidding.markets import PRICINGS, InMarket


def offered_energy(bid: Offering) -> str:
    return words.kwh(HALF_HOUR * sum(step.power_w for steps in bid.terms.offers.values() for step in steps))


def units_text(bid: Offering, refs: Mapping[int, str]) -> str:
    return words.some_of(sorted(refs[key] for key in bid.terms.unit_ids))


class InAuction(InMarket):
    @cached_property
    def auction(self) -> Auction:
        return markets.auction_on(self.market, self.date_in_route("day"))

    @property
    def route(self) -> tuple[object, object]:
        return self.market.ref, self.auction.day

    @property
    def is_open(self) -> bool:
        return self.auction.stage_at(self.now) in BEFORE_GATE

    @property
    def bids(self) -> QuerySet[Bid]:
        return bids_of(provider_id=self.provider_id, auction=self.auction)

    @property
    def caption(self) -> str:
        return f"{self.market.name}, {words.day_text(self.auction.day)}"

    @property
    def back(self) -> str:
        return url_of("auction", *self.route)

    def needs_in(self, zones: Sequence[Zone]) -> dict[int, list[Need]]:
        rows = markets.published_needs(self.auction, now=self.now).filter(zone_id__among=[zone.id for zone in zones])
        return {row.zone_id: row.as_rules(self.auction) for row in rows}

    @property
    def no_need(self) -> str:
        return "Not yet published" if self.auction.stage_at(self.now) == Stage.PLANNED else "Nothing needed"


class AuctionPage(InAuction):
    @property
    def title(self) -> str:
        return f"Auction for {words.day_text(self.auction.day)}"

    @property
    def caption(self) -> str:
        return self.market.name

    @property
    def back(self) -> str:
        return url_of("auctions")

    def blocks(self) -> Iterator[Block | None]:
        auction, is_planned = self.auction, self.auction.stage_at(self.now) == Stage.PLANNED
        yield self.market_barriers if self.is_open else None
        rows: list[tuple[str, object]] = [
            ("Stage", self.stage_tag(auction)),
            ("Needs are published", london_text(auction.publishes_at) if is_planned else None),
            ("Bids close" if self.is_open else "Bids closed", words.deadline(auction.gate_at, self.now)),
            ("What winners are paid", PRICINGS[auction.pricing]),
        ]
        yield Facts(rows)
        parts = self._needs(), self._own_bids()
        for part in parts if self.is_open else reversed(parts):
            yield from part

    def _needs(self) -> Iterator[Block]:
        yield Table.paged(
            self.request,
            ["Zone", "When", "Most needed", "Highest price", ""],
            self.shown_zones,
            self._zone_rows,
            title="What is needed",
            left=2,
            empty="You have no asset in this market's zones.",
        )
        can_bid = self.is_open and not self.market_barriers
        sheet = self.button("Bid in many zones by sheet", "bid-sheet", *self.route) if can_bid else None
        yield Buttons([sheet, *self.zone_switch().links])

    def _own_bids(self) -> Iterator[Block]:
        yield Table.paged(
            self.request,
            ["Bid", "State", "Units", "Offered", "Accepted", "Worth"],
            self.bids,
            self._bid_rows,
            title="Your bids",
            left=3,
            empty="You have made none yet." if self.is_open else "You made none.",
        )
        if self.is_open:
            yield from self._standing_bids(has_bids=self.bids.filter(state=Bid.State.SUBMITTED).exists())

    def _standing_bids(self, *, has_bids: bool) -> Iterator[Block]:
        def rows(bids: list[StandingBid]) -> list[list[object]]:
            return [
                [
                    with_note(self.link(bid.ref, "standing-bid", self.market.ref, bid.ref), bid.zone.name),
                    self.link("Leave out of this day", "withdraw-bid", *self.route, bid.ref),
                ]
                for bid in bids
            ]

        entering = bidding.standing_bids_for(self.auction, provider_id=self.provider_id)
        note = "They are entered when bids close, wherever there is a need and you have not bid with their units."
        standing = Table.paged(self.request, ["Standing bid", ""], entering, rows, title="Standing bids", note=note)
        if standing.rows:
            yield standing
        if has_bids or standing.rows:
            yield Buttons([self.button("Withdraw all", "withdraw-bids", *self.route)])

    def _bid_rows(self, bids: list[Bid]) -> list[list[object]]:
        refs, rows = unit_refs(bids), list[list[object]]()
        for bid in bids:
            won = AuctionEarnings.of(bid.outcome.half_hours) if bid.outcome else None
            name = with_note(self.link(bid.ref, "bid", *self.route, bid.ref), bid.zone.name)
            result = [words.kwh(won.watt_minutes), pounds(won.total_pence)] if won else [None, None]
            state = state_tag(bid.state, is_open=self.is_open)
            rows.append([name, state, units_text(bid, refs), offered_energy(bid), *result])
        return rows

    def _zone_rows(self, zones: list[Zone]) -> list[list[object]]:
        needs, rows = self.needs_in(zones), list[list[object]]()
        for zone in zones:
            own, can_bid = needs.get(zone.id, []), self.is_open and not self.market_barriers
            times = (words.time_range(start, end) for start, end, _ in runs_of({need.start: True for need in own}))
            rows.append(
                [
                    self.link(zone.name, "auction-zone", *self.route, zone.ref),
                    words.some_of(times) or self.no_need,
                    kw(max(need.power_w for need in own)) if own else None,
                    words.per_mwh(max((need.ceiling_e4 for need in own), default=None)),
                    self.link("Make a bid", "place-bid", *self.route, zone.ref) if can_bid else "",
                ]
            )
        return rows


class AuctionZone(InAuction):
    @property
    def title(self) -> str:
        return self.zone.name

    def blocks(self) -> Iterator[Block | None]:
        needs = self.needs_in([self.zone]).get(self.zone.id, [])
        rows = [
            [words.time_range(start, end), kw(power_w), words.per_mwh(ceiling_e4)]
            for start, end, (power_w, ceiling_e4) in runs_of({n.start: (n.power_w, n.ceiling_e4) for n in needs})
        ]
        if self.is_open:
            bid = self.button("Make a bid", "place-bid", *self.route, self.zone.ref, style="primary")
            yield self.market_barriers or Buttons([bid])
        yield Table(["Time", "Needed", "Highest price"], rows, title="What is needed", empty=f"{self.no_need}.")
        if self.is_open:
            judge = partial(bidding.unit_options, self.market, self.auction.day, self.zone, now=self.now)
            yield from self.units_table(self.zone, judge)
