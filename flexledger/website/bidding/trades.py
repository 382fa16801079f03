"""Finding a trade, and reading its terms."""

from collections.abc import Iterator
from functools import cached_property, partial

from django.shortcuts import get_object_or_404

from flexledger.core.calendar import date_text, london_text
from flexledger.core.text import count
from flexledger.registry.queries.qualification import product_problems
from flexledger.rules import schemes
from flexledger.rules.parameters import percent
from flexledger.rules.products import Product
from flexledger.trades.models import Opportunity, Response, Stage
from flexledger.trades.models.opportunities import BEFORE_CLOSE
from flexledger.trades.queries import bidding
from flexledger.trades.queries.opportunities import published, responses_of
from flexledger.trades.terms import OpportunityTerms
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Tone, joined, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.bidding import words
from flexledger.website.bidding.base import BiddingPage, state_counts, state_tag

_STAGES: dict[Stage, tuple[str, Tone]] = {
    Stage.SIGNPOSTED: ("Coming", "info"),
    Stage.OPEN: ("Open", "good"),
    Stage.CLOSED: ("Waiting for the result", "info"),
    Stage.AWARDED: ("Decided", "plain"),
    Stage.UNANSWERED: ("Nobody bid", "plain"),
    Stage.CANCELLED: ("Cancelled", "warning"),
    Stage.LAPSED: ("Not decided in time", "warning"),
}
_PRICINGS = {
    "pay-as-bid": "Each winner is paid its own prices.",
    "pay-as-clear": "Every winner is raised to the level of the dearest bid that is accepted.",
    "fixed": "The prices are fixed, so you offer only your kW.",
}


def how_it_is_called(product: Product) -> str:
    if product.is_scheduled:
        return "You deliver for all the time that is accepted."
    return f"You stand ready, and deliver when called, with {count(product.notice_minutes or 0, 'minute')}' notice."


def _dates(terms: OpportunityTerms) -> str:
    return f"{date_text(terms.start_date)} to {date_text(terms.end_date)}"


def prices_text(availability_e4: int | None, utilisation_e4: int | None, parameters: dict[str, object]) -> str:
    availability = words.for_availability(availability_e4, parameters)
    return with_note(words.per_mwh(utilisation_e4) or "–", availability and f"and {availability} to be ready")


class TradeList(BiddingPage):
    title = "Trades"

    def blocks(self) -> Iterator[Block | None]:
        yield self.barriers()
        where = "any zone" if self.zone_ids is None else "your zones"
        empty: object = f"No trade is open or coming in {where}."
        if self.zone_ids == set():
            empty = joined([self.link("Register an asset", "assets"), "to see the trades in its zone."], " ")
        yield Table.paged(
            self.request,
            ["Trade", "Stage", "Delivery", "Your bids", "Most wanted", "Highest price"],
            bidding.open_or_coming(self.zone_ids, now=self.now),
            self._current,
            title=f"Open and coming in {where}",
            note="In a trade, the operator buys for weeks or seasons ahead.",
            left=4,
            empty=empty,
        )
        yield self.zone_switch()
        yield Table.paged(
            self.request,
            ["Trade", "Stage", "Delivery", "Your bids"],
            bidding.closed_with_responses(provider_id=self.provider_id, now=self.now),
            self._rows,
            title="Your results",
            left=4,
            empty="When a trade that you have bid in closes, it will be listed here.",
        )

    def _rows(self, trades: list[Opportunity]) -> list[list[object]]:
        counts, rows = bidding.response_counts(trades, provider_id=self.provider_id), list[list[object]]()
        for trade in trades:
            stage = trade.stage_at(self.now)
            when = {Stage.SIGNPOSTED: f"Opens {london_text(trade.opens_at)}"}.get(stage, "")
            when = f"Closes {london_text(trade.closes_at)}" if stage == Stage.OPEN else when
            name = with_note(self.link(trade.name, "trade", trade.ref), f"{trade.terms.product.name}, {trade.zone}")
            stage_cell = with_note(tag(*_STAGES[stage]), when)
            rows.append([name, stage_cell, _dates(trade.terms), state_counts(counts[trade.id])])
        return rows

    def _current(self, trades: list[Opportunity]) -> list[list[object]]:
        return [
            [
                *row,
                kw(max(period.target_w for period in terms.periods)),
                prices_text(terms.availability_ceiling_e4, terms.utilisation_ceiling_e4, terms.parameters),
            ]
            for row, terms in zip(self._rows(trades), (trade.terms for trade in trades), strict=True)
        ]


class InTrade(BiddingPage):
    tab = "trades"

    @cached_property
    def trade(self) -> Opportunity:
        return get_object_or_404(published(now=self.now).select_related("zone"), ref=self.kwargs["trade"])

    @property
    def is_open(self) -> bool:
        return self.trade.stage_at(self.now) == Stage.OPEN

    @property
    def caption(self) -> str:
        return self.trade.name


class TradePage(InTrade):
    caption = "Trade"

    @property
    def title(self) -> str:
        return self.trade.name

    @property
    def back(self) -> str:
        return url_of("trades")

    def blocks(self) -> Iterator[Block | None]:
        trade, terms, stage = self.trade, self.trade.terms, self.trade.stage_at(self.now)
        barriers = self.barriers(product_problems(self.provider, terms.product)) if stage in BEFORE_CLOSE else None
        yield barriers
        if stage in (Stage.CANCELLED, Stage.LAPSED):
            yield Notice(f"Nothing was bought. {words.sentence(trade.reason) if trade.reason else ''}", tone="warning")
        own = list(responses_of(provider_id=self.provider_id).filter(opportunity=trade).order_by("-id")[:200])
        if own:
            header = ["Bid", "State", "Units", "Offered", "Price"]
            yield Table(header, [*map(self._response_row, own)], left=3, title="Your bids")
        if self.is_open and not barriers:
            text = "Make another bid" if own else "Make a bid"
            yield Buttons([self.button(text, "respond", trade.ref, style="secondary" if own else "primary")])
        yield self._terms(stage)
        yield Table.paged(
            self.request,
            ["Period", "Hours in all", "Wanted", "Most bought"],
            terms.periods,
            lambda periods: [
                [
                    with_note(
                        f"{p.window}, {words.clock_range(p.start, p.end)}", words.days_and_months(p.days, p.months)
                    ),
                    words.hours(sum(span.end - span.start for span in terms.times[p.id])),
                    with_note(kw(p.target_w), f"or none, if under {kw(p.minimum_w)}" if p.minimum_w else ""),
                    kw(p.maximum_w),
                ]
                for p in periods
            ],
            title="Periods",
            note="Times are on the London clock.",
        )
        if stage in BEFORE_CLOSE:
            yield from self.units_table(trade.zone, partial(bidding.unit_options, trade, now=self.now))

    def _response_row(self, response: Response) -> list[object]:
        offered = response.terms
        return [
            self.link(response.ref, "response", self.trade.ref, response.ref),
            state_tag(response.state, is_open=self.is_open),
            words.some_of(sorted(unit.ref for unit in response.units.all())),
            kw(offered.capacity_w),
            prices_text(offered.availability_price_e4, offered.utilisation_price_e4, self.trade.terms.parameters),
        ]

    def _terms(self, stage: Stage) -> Facts:
        trade, terms = self.trade, self.trade.terms
        most, product = "price" if terms.pricing == "fixed" else "price, at most", terms.product
        when_short = (
            "If too little is offered, winners get the highest prices." if terms.when_short == "ceiling" else ""
        )
        least_w = max(terms.least_response_w, product.least_unit_w)
        is_called = not product.is_scheduled and terms.utilisation_share
        rows: list[tuple[str, object]] = [
            ("Stage", tag(*_STAGES[stage])),
            ("Opens", words.deadline(trade.opens_at, self.now) if stage == Stage.SIGNPOSTED else None),
            ("Closes" if self.now < trade.closes_at else "Closed", words.deadline(trade.closes_at, self.now)),
            ("Result due", london_text(trade.accepts_at) if stage in (*BEFORE_CLOSE, Stage.CLOSED) else None),
            ("Zone", trade.zone.name),
            ("Tender round", trade.round.name if trade.round else None),
            ("Product", with_note(product.name, how_it_is_called(product))),
            ("What you do", words.DIRECTIONS[terms.direction]),
            ("Delivery", _dates(terms)),
            (
                "Each week",
                "You say what you can offer, and are paid for what is accepted." if terms.is_weekly else None,
            ),
            (f"Availability {most}", words.for_availability(terms.availability_ceiling_e4, terms.parameters)),
            (f"Utilisation {most}", words.per_mwh(terms.utilisation_ceiling_e4)),
            ("What winners are paid", with_note(_PRICINGS[terms.pricing], when_short)),
            ("Expected calls", f"{percent(terms.utilisation_share)} of the time" if is_called else None),
            ("Smallest bid", kw(least_w) if least_w else None),
            ("Most energy bought", words.kwh(terms.maximum_wh * 60) if terms.maximum_wh else None),
            ("If you fall short", schemes.named(terms.scheme).describe(terms.parameters) or None),
        ]
        return Facts(rows, title="Terms")
