"""Many bids at once, by spreadsheet."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse

from flexledger.auctions.formats import bid_sheets
from flexledger.auctions.formats.bid_templates import BidTemplate, StandingBidTemplate, units_in_market, units_needed
from flexledger.auctions.models import Bid
from flexledger.auctions.operations.bids import place_bids
from flexledger.auctions.operations.standing import place_standing_bids
from flexledger.auctions.queries.bidding import draft_earnings
from flexledger.auctions.queries.warnings import bid_warnings, standing_bid_warnings
from flexledger.background import kinds, replaying
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.text import count
from flexledger.eventlog.actors import Stamp
from flexledger.rules.auctions import MAX_HALF_HOURS
from flexledger.settlement.payment_warnings import PaymentWarning
from flexledger.web import downloads
from flexledger.web.fields import beside_the_file
from flexledger.web.forms import DatedSheetForm
from flexledger.website.base.blocks import PAGE_SIZE, Block, Buttons, Details, Notice, Table, Text, tag
from flexledger.website.base.files import FilePage, columns_table
from flexledger.website.base.forms import Done
from flexledger.website.bidding import base, words
from flexledger.website.bidding.bids import OfBids
from flexledger.website.bidding.markets import InMarket
from flexledger.website.bidding.offers import earnings_blocks
from flexledger.website.bidding.standing import OfStandingBids

_HOW_TO_FILL = [
    "Put the power in kW 1 and its price, in £/MWh, in Price 1. Leave a row blank to offer nothing then.",
    "To offer more at a higher price, use kW 2 and Price 2. You can add columns for up to 10 steps.",
    "To bid with several units together, list them in one cell with semicolons between them.",
    "Write no under Divisible if each step must be taken whole. Max kWh limits a bid's energy for the day.",
    "Bids that you have already made are in the sheet. One that you take out of it stays as it is.",
]


class _BidSheet(InMarket, base.BiddingForm, FilePage):
    work, submit, noun = kinds.AUCTION_SHEET, "Send these bids", "bid"
    waits_behind = replaying.AUCTION_PATHS
    needs_are_known: Any = False
    auction: Any

    def read(self, file: BinaryIO, values: dict[str, Any]) -> tuple[Sequence[Any], list[ColumnUse]]:
        raise NotImplementedError

    def place(self, *, dry_run: bool) -> list[str]:
        raise NotImplementedError

    def warnings(self) -> list[PaymentWarning]:
        raise NotImplementedError

    def standing_now(self) -> QuerySet[Any]:
        raise NotImplementedError

    @property
    def stamp(self) -> Stamp:
        return Stamp(by=self.member.actor, now=replaying.sent_at(self.request))

    def hand_over(self, values: dict[str, Any]) -> HttpResponse | None:
        """A worker judges it as of the moment that it was sent, so it is late only if it is late now."""
        if not replaying.work_behind(self.request):
            with base.for_a_form():
                self.refuse_if_closed()
        return super().hand_over(values)

    def _run(self, values: dict[str, Any], *, dry_run: bool) -> list[str]:
        with base.for_a_form():
            with beside_the_file():
                self.drafts, self.uses = self.read(values["file"].file, values)
            return self.place(dry_run=dry_run)

    def rehearse(self, values: dict[str, Any]) -> None:
        self.refs = self._run(values, dry_run=True)

    def act(self, values: dict[str, Any]) -> Done:
        return Done(f"You have sent {count(len(self._run(values, dry_run=False)), self.noun)}.", self.back)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        before = set(self.standing_now().values_list("ref", flat=True))
        told = f"The sheet has {count(len(self.refs), self.noun)}, and no errors. Nothing has been sent yet."
        if staying := sorted(before - set(self.refs)):
            told += f" What is not in the sheet stays as it is: {words.some_of(staying)}."
        yield Notice(told, title=self.caption)
        offers = (offer for draft in self.drafts for offer in draft.offers)
        yield base.low_price_notice(step.price_e4 for offer in offers for step in offer.steps)
        found = draft_earnings(self.drafts, self.auction, provider_id=self.provider_id, now=self.now)
        yield from earnings_blocks(
            found, self.auction, needs_are_known=self.needs_are_known, title="What they would earn"
        )
        yield base.bid_warnings_notice(self.warnings())
        rows = [
            [
                ref,
                tag("Replaces", "info") if ref in before else tag("New", "good"),
                words.some_of(draft.units),
                words.kwh(earned.offered_watt_minutes),
                " to ".join(dict.fromkeys(str(words.per_mwh(pick(prices))) for pick in (min, max))),
                pounds(earned.total_pence),
            ]
            for ref, draft, earned in zip(self.refs[:PAGE_SIZE], self.drafts, found, strict=False)
            if (prices := [step.price_e4 for offer in draft.offers for step in offer.steps])
        ]
        note = f"The first {PAGE_SIZE} of {len(self.refs):,}." if self.refs[PAGE_SIZE:] else ""
        yield Table(
            ["Bid", "Effect", "Units", "Offered", "Prices", "Would earn"], rows, left=3, title="Bids", note=note
        )
        yield Details(title="How the columns were read", within=[columns_table(self.uses)])

    def steps(self, text: str, name: str, *route: object) -> Iterator[Block]:
        formats = [
            self.button(f"Download for {use}", name, *route, kind) for use, kind in (("Excel", "xlsx"), ("CSV", "csv"))
        ]
        yield Buttons(formats, title="1. Download the sheet", note=text)
        yield Text(bullets=_HOW_TO_FILL, title="2. Fill it in")
        yield Text(
            "You will see what was read before anything is sent. If a row is wrong, no bid is sent.",
            title="3. Upload it",
        )


class DaySheet(OfBids, _BidSheet):
    title, form_class = "Bid by sheet", DatedSheetForm

    def blocks(self) -> Iterator[Block]:
        if not self.is_open:
            return
        yield Text(f"Bids close at {london_text(self.auction.gate_at)}.")
        text = "It has a row for each of your units in each half hour that its zone needs."
        later = f" It will have no needs until they are published, at {london_text(self.auction.publishes_at)}."
        yield from self.steps(text + ("" if self.needs_are_known else later), "bid-template", *self.route)

    def read(self, file: BinaryIO, values: dict[str, Any]) -> tuple[Sequence[Any], list[ColumnUse]]:
        options = {name: values[name] or None for name in ("decimal", "dates")}
        return bid_sheets.read_bids_sheet(file, day=self.auction.day, **options)

    def place(self, *, dry_run: bool) -> list[str]:
        about: dict[str, Any] = {"provider": self.provider, "market": self.market, "day": self.auction.day}
        return place_bids(**about, bids=self.drafts, dry_run=dry_run, **self.stamp)

    def warnings(self) -> list[PaymentWarning]:
        return bid_warnings(provider_id=self.provider_id, market=self.market, bids=self.drafts, now=self.now)

    def standing_now(self) -> QuerySet[Any]:
        return self.bids.filter(state=Bid.State.SUBMITTED)


class StandingSheet(OfStandingBids, _BidSheet):
    title, noun = "Standing bids by sheet", "standing bid"

    def blocks(self) -> Iterator[Block]:
        yield Text(self.from_when)
        text = "It has your standing bids and your other units. Set each row's times, and any days, such as mon-fri."
        yield from self.steps(text, "standing-template", self.market.ref)

    def read(self, file: BinaryIO, values: dict[str, Any]) -> tuple[Sequence[Any], list[ColumnUse]]:
        return bid_sheets.read_standing_bids_sheet(file, decimal=values["decimal"] or None)

    def place(self, *, dry_run: bool) -> list[str]:
        about: dict[str, Any] = {"provider": self.provider, "market": self.market}
        return place_standing_bids(**about, bids=self.drafts, dry_run=dry_run, **self.stamp)

    def warnings(self) -> list[PaymentWarning]:
        return standing_bid_warnings(provider_id=self.provider_id, market=self.market, bids=self.drafts, now=self.now)

    def standing_now(self) -> QuerySet[Any]:
        return self.bids


def _download(name: str, kind: str, template: BidTemplate | StandingBidTemplate) -> HttpResponse:
    if kind not in ("csv", "xlsx"):
        raise Http404
    return downloads.sheet(f"{name}.{kind}", template.header, template.rows())


class DayTemplate(OfBids):
    title = "The sheet of bids to fill in"

    def is_large(self) -> bool:
        groups = units_needed(self.auction, provider_id=self.provider_id, now=self.now).count() + self.bids.count()
        return groups * MAX_HALF_HOURS > kinds.AUCTION_SHEET.most

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        template = BidTemplate(self.auction, provider_id=self.provider_id, now=self.now)
        return _download(f"bids-{self.market.ref}-{self.auction.day}", route["kind"], template)


class StandingTemplate(OfStandingBids):
    title = "The sheet of standing bids to fill in"

    def is_large(self) -> bool:
        units = units_in_market(self.market, provider_id=self.provider_id).count()
        return units + self.bids.count() * MAX_HALF_HOURS > kinds.AUCTION_SHEET.most

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        template = StandingBidTemplate(self.market, provider_id=self.provider_id)
        return _download(f"standing-bids-{self.market.ref}", route["kind"], template)
