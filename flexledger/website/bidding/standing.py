"""Standing bids, which are entered in every day's auction."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from flexledger.auctions.inputs import StandingBidDraft, StandingOfferDraft
from flexledger.auctions.models import Auction, StandingBid
from flexledger.auctions.operations.standing import place_standing_bids, withdraw_standing_bids
from flexledger.auctions.queries import bidding
from flexledger.auctions.queries.bids import standing_bids_of, unit_refs
from flexledger.auctions.queries.markets import next_auction
from flexledger.auctions.queries.warnings import standing_bid_warnings
from flexledger.core.calendar import MINUTES_PER_DAY, london_text
from flexledger.core.text import count
from flexledger.registry.models import Zone
from flexledger.rules.auctions import HALF_HOUR
from flexledger.website.base.blocks import Block, Buttons, Notice, Table, Text, with_note
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.bidding import base, words
from flexledger.website.bidding.auctions import offered_energy, units_text
from flexledger.website.bidding.fields import UnitChoice
from flexledger.website.bidding.grid import Grid, StandingGridForm
from flexledger.website.bidding.offers import ChangesBids, GridPage, ShowsOffers, earnings_blocks, offers_table


class OfStandingBids(ShowsOffers):
    @property
    def bids(self) -> QuerySet[StandingBid]:
        return standing_bids_of(provider_id=self.provider_id, market=self.market)

    @cached_property
    def bid(self) -> StandingBid:
        return get_object_or_404(self.bids, ref=self.kwargs["ref"])

    @cached_property
    def auction(self) -> Auction:
        return next_auction(self.market, now=self.now)

    @property
    def back(self) -> str:
        return url_of("standing-bids", self.market.ref)

    @property
    def from_when(self) -> str:
        gate, day = london_text(self.auction.gate_at), words.day_text(self.auction.day)
        return f"The next auction closes at {gate}, for {day}. Auctions that have closed are not affected."


class StandingBidList(OfStandingBids):
    title = "Your standing bids"

    @property
    def back(self) -> str:
        return url_of("market", self.market.ref)

    def blocks(self) -> Iterator[Block | None]:
        ref = self.market.ref
        yield self.market_barriers
        yield Text(
            "A standing bid is entered for you in each day's auction, wherever there is a need. "
            "A bid that you make for one day with the same units takes its place in the half hours that it offers."
        )
        header = ["Standing bid", "Units", "Days", "Offered each day"]
        bids = Table.paged(self.request, header, self.bids, self._rows, left=3, empty="You have none in this market.")
        yield bids
        sheet = None if self.market_barriers else self.button("Add or change by sheet", "standing-sheet", ref)
        yield Buttons([sheet, self.button("Withdraw all", "withdraw-standing-bids", ref) if bids.rows else None])
        if not self.market_barriers:
            yield Table.paged(
                self.request,
                ["Zone", ""],
                self.shown_zones,
                lambda zones: [
                    [z.name, self.link("Make a standing bid", "place-standing-bid", ref, z.ref)] for z in zones
                ],
                title="Add one",
                empty="You have no asset in this market's zones.",
            )

    def _rows(self, bids: list[StandingBid]) -> list[list[object]]:
        refs = unit_refs(bids)
        return [
            [
                with_note(self.link(bid.ref, "standing-bid", self.market.ref, bid.ref), bid.zone.name),
                units_text(bid, refs),
                words.days_text(bid.days),
                offered_energy(bid),
            ]
            for bid in bids
        ]


class StandingBidPage(OfStandingBids):
    @property
    def title(self) -> str:
        return f"Your standing bid “{self.bid.ref}”"

    def blocks(self) -> Iterator[Block]:
        route = self.market.ref, self.bid.ref
        yield Text("It is entered on each of its days until you withdraw it. Its results are with each day's auction.")
        change = self.button("Change", "change-standing-bid", *route)
        yield Buttons([change, self.button("Withdraw", "withdraw-standing-bid", *route)])
        yield self.stored_facts(self.bid, days=self.bid.days)
        yield offers_table(self.bid.terms.offers, words.clock_range)


class PlaceStandingBid(OfStandingBids, GridPage):
    """A new one in the route's zone, or a change to the one with its ref."""

    form_class = StandingGridForm

    @property
    def title(self) -> str:
        return "Change your standing bid" if "ref" in self.kwargs else f"Make a standing bid in {self.zone.name}"

    @property
    def bid_zone(self) -> Zone:
        return self.bid.zone if "ref" in self.kwargs else self.zone

    @cached_property
    def record(self) -> Grid:
        starts, old = range(0, MINUTES_PER_DAY, HALF_HOUR), self.bid.terms if "ref" in self.kwargs else None
        judge = partial(bidding.unit_options, self.market, self.auction.day, self.bid_zone, now=self.now)
        return Grid(
            starts=starts,
            labels=[words.clock_range(start, start + HALF_HOUR) for start in starts],
            needs={},
            units=UnitChoice.of(self.bid_zone, judge, provider_id=self.provider_id),
            old=old,
            old_units=self.unit_refs_of(old) if old else None,
        )

    def initial(self) -> dict[str, Any]:
        return {"days": self.bid.days if "ref" in self.kwargs else self.market.terms.days}

    def blocks(self) -> Iterator[Block]:
        yield Text(self.from_when)

    def _draft(self, values: dict[str, Any]) -> StandingBidDraft:
        offers = [StandingOfferDraft(**each) for each in values["offers"]]
        return StandingBidDraft(**self.group(values, self.bid_zone), offers=offers, days=values["days"])

    def _place(self, values: dict[str, Any], *, dry_run: bool) -> str:
        self.refuse_if_storing()
        with base.for_a_form():
            about: dict[str, Any] = {"provider": self.provider, "market": self.market}
            return place_standing_bids(**about, bids=[self._draft(values)], dry_run=dry_run, **self.stamp)[0]

    def rehearse(self, values: dict[str, Any]) -> None:
        self.ref = self._place(values, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        draft, zone = self._draft(values), self.bid_zone
        if self.bids.filter(ref=self.ref).exists():
            yield Notice(self.replacing(self.ref))
        yield base.low_price_notice(step.price_e4 for offer in draft.offers for step in offer.steps)
        yield self.group_facts(
            draft.units,
            zone,
            is_divisible=draft.is_divisible,
            max_wh=draft.max_wh,
            days=values["days"],
            title=self.caption,
        )
        yield offers_table(bidding.offers_of(draft), words.clock_range)
        found = bidding.draft_earnings([draft], self.auction, provider_id=self.provider_id, now=self.now)
        yield from earnings_blocks(found, self.auction, needs_are_known=False)
        warnings = standing_bid_warnings(provider_id=self.provider_id, market=self.market, bids=[draft], now=self.now)
        yield base.bid_warnings_notice(warnings)
        yield Text(f"Whatever it wins binds you to deliver, on any day, until you withdraw it. {self.from_when}")

    def act(self, values: dict[str, Any]) -> Done:
        ref = self._place(values, dry_run=False)
        return Done("Your standing bid is in place.", url_of("standing-bid", self.market.ref, ref))


class WithdrawStandingBids(OfStandingBids, ChangesBids):
    """All of them, or the one with the route's ref."""

    submit, is_dangerous = "Withdraw", True

    @property
    def title(self) -> str:
        return f"Withdraw “{self.bid.ref}”?" if "ref" in self.kwargs else "Withdraw all your standing bids?"

    def blocks(self) -> Iterator[Block]:
        yield Text(f"This applies to every auction that is still to close. {self.from_when}")

    def act(self, values: dict[str, Any]) -> Done:
        self.refuse_if_storing()
        refs = [self.kwargs["ref"]] if "ref" in self.kwargs else None
        number = withdraw_standing_bids(provider=self.provider, market=self.market, refs=refs, **self.stamp)
        told = f"You have withdrawn {count(number, 'standing bid')}." if number else "There was none to withdraw."
        return Done(told, self.back)
