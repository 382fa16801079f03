from collections.abc import Iterator
from datetime import timedelta
from functools import cached_property

from django.shortcuts import get_object_or_404

from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import parse_price
from flexledger.core.power import parse_watts
from flexledger.publishing.datasets import results
from flexledger.publishing.datasets.base import Row
from flexledger.publishing.queries import buying
from flexledger.rules.requirements import DAYS, MONTHS, DeliveryPeriod, format_clock
from flexledger.trades.models import Opportunity
from flexledger.web.times import length_text
from flexledger.website.base.blocks import Block, Buttons, Facts, Link, Search, Table, Text
from flexledger.website.base.navigation import url_of
from flexledger.website.public import tables, wording
from flexledger.website.public.base import PublishedPage


class OpportunityList(PublishedPage):
    title = "Opportunities"

    def blocks(self) -> Iterator[Block | None]:
        in_zone = self.matching("zone__name", "zone__ref")
        trades = buying.trades_on_offer(now=self.now).filter(in_zone | self.matching("name", "ref"))
        needs = buying.needs_on_offer(now=self.now).filter(in_zone | self.matching("auction__market__name"))
        none = "None matches your search." if self.searched else ""
        yield Text(f"What the operator is buying now, and what it has announced. {wording.UNITS_OF_PRICE}")
        yield Search("Find by zone or by name", self.searched)
        yield tables.trades_table(self.request, trades, now=self.now, empty=none or "No trade is open or announced.")
        yield tables.auctions_table(self.request, needs, empty=none or "No auction is taking bids just now.")
        yield from tables.timetables(buying.running_markets())


def _period_row(period: DeliveryPeriod) -> list[object]:
    return [
        f"{format_clock(period.start)} to {format_clock(period.end)}",
        wording.ranges(period.days, DAYS),
        "All" if len(period.months) == len(MONTHS) else wording.ranges(period.months, MONTHS),
        wording.kilowatts(period.target_w),
    ]


def _result_row(row: Row) -> list[object]:
    """From the open data's own row, so that the page can show no more than that does."""
    prices = (row.get(name) for name in ("availability_price", "utilisation_price"))
    return [
        row["company_name"] or "Name withheld",
        row["outcome"].capitalize(),
        *(wording.kilowatts(parse_watts(row[name], 1_000)) for name in ("offered_kw", "accepted_kw")),
        *(wording.price(parse_price(text)) if text else None for text in prices),
    ]


class TradeDetail(PublishedPage):
    caption, tab = "Trade", "public-opportunities"

    @cached_property
    def trade(self) -> Opportunity:
        return get_object_or_404(buying.published_trades(now=self.now), ref=self.kwargs["ref"])

    @property
    def title(self) -> str:
        return self.trade.name

    @property
    def back(self) -> str:
        return url_of("public-opportunities")

    def _facts(self, stage: str) -> Facts:
        trade, terms = self.trade, self.trade.terms
        standing_by, most = wording.price(terms.availability_ceiling_e4), "" if terms.pricing == "fixed" else "Up to "
        notice = terms.product.notice_minutes
        called = "For all the hours that you win" if terms.product.is_scheduled else "Only when the network needs it"
        return Facts(
            [
                ("Bidding", wording.stage_tag(stage)),
                ("Opens", london_text(trade.opens_at)),
                ("Closes", london_text(trade.closes_at)),
                ("Zone", tables.zone_link(trade.zone)),
                ("Service", terms.product.name),
                ("What you do", wording.DIRECTIONS[terms.direction]),
                ("When you do it", called + (", in the weeks that are confirmed" if terms.is_weekly else "")),
                ("Notice", None if notice is None else length_text(timedelta(minutes=notice))),
                ("Delivery", f"{date_text(terms.start_date)} to {date_text(terms.end_date)}"),
                ("Price to stand by", standing_by and f"{most}{standing_by} {tables.standing_by_unit(trade)}"),
                ("Price to deliver", f"{most}{wording.price(terms.utilisation_ceiling_e4)} per MWh"),
                ("How winners are paid", wording.PRICINGS[terms.pricing]),
                ("Smallest bid", wording.kilowatts(terms.least_response_w) if terms.least_response_w else None),
            ]
        )

    def blocks(self) -> Iterator[Block | None]:
        stage = buying.stage_of(self.trade, self.now)
        yield self._facts(stage)
        if stage in (buying.OPEN, buying.COMING):
            yield Buttons(
                [self.button("Ask for an account", "apply", style="primary"), Link("Sign in to bid", "/provider/")]
            )
        if stage == buying.DECIDED:
            yield Table.paged(
                self.request,
                ["Provider", "Outcome", "Offered", "Bought", "Standing by", "Delivering"],
                results.decided_responses([self.trade]),
                lambda page: [_result_row(results.response_columns(response)) for response in page],
                title="Results",
                note=f"Prices are {tables.standing_by_unit(self.trade)} for standing by, and per MWh for delivering.",
                left=2,
                empty="Nobody bid.",
            )
        yield Table.paged(
            self.request,
            ["Time", "Days", "Months", "Needed"],
            self.trade.terms.periods,
            lambda page: [_period_row(period) for period in page],
            title="When it is needed",
            left=3,
        )
