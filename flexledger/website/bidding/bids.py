"""Bidding in one day's auction, and the result."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from django.shortcuts import get_object_or_404

from flexledger.auctions.formats.bid_documents import runs_of
from flexledger.auctions.inputs import BidDraft, OfferDraft, PriceStep
from flexledger.auctions.models import Bid, Offering, Stage
from flexledger.auctions.operations.bids import place_bids, withdraw_bids
from flexledger.auctions.queries import bidding
from flexledger.auctions.queries.markets import before_gate
from flexledger.auctions.queries.warnings import bid_warnings
from flexledger.auctions.terms import BidOutcome, half_hours_of
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.registry.models import Zone
from flexledger.rules.auctions import HALF_HOUR, REASONS, Outcome
from flexledger.rules.bid_earnings import AuctionEarnings
from flexledger.website.base.blocks import Block, Buttons, Figure, Figures, Notice, Table, Text, joined, with_note
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.bidding import base, words
from flexledger.website.bidding.auctions import InAuction
from flexledger.website.bidding.fields import UnitChoice
from flexledger.website.bidding.grid import Grid, GridForm
from flexledger.website.bidding.offers import ChangesBids, GridPage, ShowsOffers, earnings_blocks, offers_table


def _verdict(outcome: Outcome) -> str:
    accepted = f"{kw(outcome.accepted_w)} accepted, at {words.per_mwh(outcome.price_e4)}"
    rest = (f"{kw(watts)} not accepted. {REASONS[code]}" for code, watts in outcome.rejected_w.items())
    return with_note(accepted if outcome.accepted_w else "Nothing accepted", " ".join(rest))


class OfBids(InAuction, ShowsOffers):
    @cached_property
    def bid(self) -> Bid:
        return get_object_or_404(self.bids, ref=self.kwargs["ref"])

    @property
    def needs_are_known(self) -> bool:
        return self.auction.stage_at(self.now) != Stage.PLANNED

    def refuse_if_closed(self) -> None:
        before_gate(self.market, self.auction.day, now=self.now)

    def prospects(self, draft: BidDraft) -> Iterator[Block | None]:
        found = bidding.draft_earnings([draft], self.auction, provider_id=self.provider_id, now=self.now)
        yield from earnings_blocks(found, self.auction, needs_are_known=self.needs_are_known)
        warnings = bid_warnings(provider_id=self.provider_id, market=self.market, bids=[draft], now=self.now)
        yield base.bid_warnings_notice(warnings)


class PlaceBid(OfBids, GridPage):
    """A new bid in the route's zone, or a change to the one with its ref."""

    form_class = GridForm

    @property
    def title(self) -> str:
        return "Change your bid" if "ref" in self.kwargs else f"Make a bid in {self.zone.name}"

    @property
    def bid_zone(self) -> Zone:
        return self.bid.zone if "ref" in self.kwargs else self.zone

    @cached_property
    def record(self) -> Grid:
        zone, starts = self.bid_zone, half_hours_of(self.auction.day)
        judge = partial(bidding.unit_options, self.market, self.auction.day, zone, now=self.now)
        old = self.bid.terms if "ref" in self.kwargs else None
        return Grid(
            starts=starts,
            labels=[words.time_range(start, start + HALF_HOUR) for start in starts],
            needs={need.start: need for need in self.needs_in([zone]).get(zone.id, [])},
            units=UnitChoice.of(zone, judge, provider_id=self.provider_id),
            old=old,
            old_units=self.unit_refs_of(old) if old else None,
        )

    def blocks(self) -> Iterator[Block]:
        if self.is_open:
            yield Text(f"You can change or withdraw a bid until {london_text(self.auction.gate_at)}. {base.SEALED}")
        if self.is_open and not self.record.needs:
            later = f"The needs will be published at {london_text(self.auction.publishes_at)}."
            now = "Nothing is needed in this zone at present, though that can change."
            yield Notice(f"{now if self.needs_are_known else later} A half hour that is not needed is not bought.")
        if (number := len(self.record.starts)) != 48:
            yield Notice(f"The clocks go {'forward' if number < 48 else 'back'}, so this day has {number} half hours.")

    def _draft(self, values: dict[str, Any]) -> BidDraft:
        return BidDraft(**self.group(values, self.bid_zone), offers=[OfferDraft(**each) for each in values["offers"]])

    def _place(self, values: dict[str, Any], *, dry_run: bool) -> str:
        self.refuse_if_storing()
        with base.for_a_form():
            about: dict[str, Any] = {"provider": self.provider, "market": self.market, "day": self.auction.day}
            return place_bids(**about, bids=[self._draft(values)], dry_run=dry_run, **self.stamp)[0]

    def rehearse(self, values: dict[str, Any]) -> None:
        self.ref = self._place(values, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        draft = self._draft(values)
        if self.bids.filter(ref=self.ref, state=Bid.State.SUBMITTED).exists():
            yield Notice(self.replacing(self.ref))
        elif bidding.standing_bids_for(self.auction, provider_id=self.provider_id).filter(ref=self.ref).exists():
            yield Notice(f"For this day, this takes the place of your standing bid “{self.ref}”.")
        yield base.low_price_notice(step.price_e4 for offer in draft.offers for step in offer.steps)
        yield self.group_facts(
            draft.units, self.bid_zone, is_divisible=draft.is_divisible, max_wh=draft.max_wh, title=self.caption
        )
        yield offers_table(bidding.offers_of(draft), words.time_range)
        yield from self.prospects(draft)
        yield Text(f"Send it before {london_text(self.auction.gate_at)}. What is accepted binds you to deliver.")

    def act(self, values: dict[str, Any]) -> Done:
        return Done("Your bid has been sent.", url_of("bid", *self.route, self._place(values, dry_run=False)))


class BidPage(OfBids):
    @property
    def title(self) -> str:
        return f"Your bid “{self.bid.ref}”"

    def blocks(self) -> Iterator[Block | None]:
        bid, route = self.bid, (*self.route, self.bid.ref)
        yield Text(joined([base.state_tag(bid.state, is_open=self.is_open), self._standing()], " "))
        if bid.award:
            yield Buttons([self.button("See your award", "award", bid.award.ref, style="primary")])
        elif self.is_open and bid.state == Bid.State.SUBMITTED:
            yield Buttons(
                [self.button("Change", "change-bid", *route), self.button("Withdraw", "withdraw-bid", *route)]
            )
        elif self.is_open:
            yield Buttons([self.button("Send it again", "change-bid", *route)])
        if bid.outcome:
            yield from self._result(bid.outcome)
        yield self.stored_facts(bid, title="What you offered")
        yield offers_table(bid.terms.offers, words.time_range)
        if self.is_open and bid.state == Bid.State.SUBMITTED:
            terms = bid.terms
            yield from self.prospects(
                BidDraft(
                    units=self.unit_refs_of(terms),
                    zone=bid.zone.ref,
                    is_divisible=terms.is_divisible,
                    max_wh=terms.max_wh,
                    offers=[
                        OfferDraft(start=start, steps=[*map(PriceStep._make, steps)])
                        for start, steps in terms.offers.items()
                    ],
                )
            )

    def _standing(self) -> str:
        if self.bid.state == Bid.State.WITHDRAWN:
            return "It takes no part in the auction."
        if self.is_open:
            return f"You can change or withdraw it until {london_text(self.auction.gate_at)}. {base.SEALED}"
        source = " It was entered from your standing bid." if self.bid.standing_bid_id else ""
        return f"Bids closed at {london_text(self.auction.gate_at)}.{source}"

    def _result(self, outcome: BidOutcome) -> Iterator[Block]:
        won = AuctionEarnings.of(outcome.half_hours)
        sold = Figure("Energy sold", words.kwh(won.watt_minutes), f"of {words.kwh(won.offered_watt_minutes)} offered")
        worth = Figure("Worth", pounds(won.total_pence), "if you deliver in full, before VAT")
        yield Figures([sold, worth] if won.watt_minutes else [sold], title="The result")
        if outcome.note:
            yield Notice(words.sentence(outcome.note), tone="warning")
        rows = [
            [
                words.time_range(start, end),
                _verdict(each),
            ]
            for start, end, each in runs_of(outcome.half_hours)
        ]
        yield Table(["Time", "Result"], rows, left=2)


class WithdrawBids(OfBids, ChangesBids):
    """All the day's bids or, if the route has a ref, that bid or standing bid."""

    is_dangerous = True

    @cached_property
    def withdrawn(self) -> Offering | None:
        if not (ref := self.kwargs.get("ref")):
            return None
        standing = bidding.standing_bids_for(self.auction, provider_id=self.provider_id)
        return standing.filter(ref=ref).first() or self.bid

    @property
    def title(self) -> str:
        return f"Withdraw “{self.withdrawn.ref}” for the day?" if self.withdrawn else "Withdraw all the day's bids?"

    @property
    def submit(self) -> str:
        return "Withdraw it" if self.withdrawn else "Withdraw them"

    def blocks(self) -> Iterator[Block]:
        if isinstance(self.withdrawn, Bid):
            yield self.stored_facts(self.withdrawn)
            yield offers_table(self.withdrawn.terms.offers, words.time_range)
            if bidding.standing_bids_for(self.auction, provider_id=self.provider_id).exists():
                yield Notice("You have standing bids for this day. One with the same units would take its place.")
        elif self.withdrawn:
            yield Text("This standing bid will still be entered on other days.")
        else:
            yield Text("Your standing bids are kept out of this day too. They will still be entered on other days.")

    def act(self, values: dict[str, Any]) -> Done:
        self.refuse_if_storing()
        refs, day = [self.withdrawn.ref] if self.withdrawn else None, self.auction.day
        with base.for_a_form():
            number = withdraw_bids(provider=self.provider, market=self.market, day=day, refs=refs, **self.stamp)
        return Done(
            f"You have withdrawn {count(number, 'bid')}." if number else "There was no bid to withdraw.", self.back
        )
