from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import msgspec
from django.db.models import QuerySet

from flexledger.auctions.models import Auction, Bid, Stage
from flexledger.auctions.terms import BidOutcome
from flexledger.core.calendar import Month
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.publishing.datasets.base import COMPANY_NAME, SMALL, Dataset, Row, days_of, instant
from flexledger.publishing.datasets.opportunities import (
    BY_AUCTION,
    WHAT_AND_WHERE,
    auction_columns,
    trade_columns,
    zone_columns,
)
from flexledger.publishing.privacy import company_name, may_describe
from flexledger.publishing.queries.buying import published_auctions, published_trades
from flexledger.rules.auctions.results import wins_in
from flexledger.trades.formats.results import price_or_blank
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.models.opportunities import DECIDED


def _trades(now: datetime) -> QuerySet[Opportunity]:
    return published_trades(now=now).filter(stage__in=DECIDED)


def _auctions(now: datetime) -> QuerySet[Auction]:
    return published_auctions(now=now).filter(stage=Stage.AWARDED)


def decided_responses(trades: list[Opportunity]) -> QuerySet[Response]:
    own = Response.objects.filter(opportunity_id__among=[trade.id for trade in trades])
    decided = own.filter(state__in=(Response.State.WON, Response.State.LOST))
    return decided.select_related("provider", "award").order_by("position")


def outcome_of(response: Response) -> str:
    return ("partly accepted" if response.outcome["lost"] else "accepted") if response.award_id else "rejected"


def response_columns(response: Response) -> Row:
    offered, award, portfolio = response.terms, response.award, response.outcome["portfolio"]
    row = {
        "company_name": company_name(response.provider.name, offered.capacity_w),
        "outcome": outcome_of(response),
        "offered_kw": format_kw(offered.capacity_w),
        "offered_availability_price": price_or_blank(offered.availability_price_e4),
        "offered_utilisation_price": format_price(offered.utilisation_price_e4),
        "accepted_kw": format_kw(max(response.outcome["accepted_w"].values(), default=0)),
    }
    if award:
        row["availability_price"] = price_or_blank(award.availability_price_e4)
        row["utilisation_price"] = price_or_blank(award.utilisation_price_e4)
    if may_describe(offered.capacity_w):
        row |= {"technology": "; ".join(portfolio["technologies"]), "assets": str(portfolio["assets"])}
    return row


def _of_trades(trades: list[Opportunity]) -> Iterator[Row]:
    responses = defaultdict(list)
    for response in decided_responses(trades).iterator():
        responses[response.opportunity_id].append(response_columns(response))
    for trade in trades:
        shared = trade_columns(trade) | {"starts_at": instant(trade.starts_at), "ends_at": instant(trade.ends_at)}
        yield from (shared | row for row in responses[trade.id] or [{"outcome": "no responses"}])


def _of_auctions(auctions: dict[int, Auction]) -> Iterator[Row]:
    """Only what was bought: the rest of a bid may still be standing for another day."""
    zones, shared = zone_columns(), {key: auction_columns(auction) for key, auction in auctions.items()}
    won = Bid.objects.filter(auction_id__among=list(auctions), state=Bid.State.WON).order_by(*BY_AUCTION, "award_id")
    rows = won.values_list("auction_id", "zone_id", "provider__name", "stored_outcome")
    for auction_id, zone_id, provider, outcome in rows.iterator():
        for win in wins_in(msgspec.json.decode(outcome, type=BidOutcome).half_hours):
            yield {
                **shared[auction_id],
                **zones[zone_id],
                "outcome": "accepted",
                "starts_at": instant(win.start),
                "ends_at": instant(win.end),
                "company_name": company_name(provider, win.power_w),
                "accepted_kw": format_kw(win.power_w),
                "utilisation_price": format_price(win.price_e4),
            }


def _rows(month: Month, now: datetime) -> Iterator[Row]:
    starting = _trades(now).filter(starts_at__gte=month.starts_at, starts_at__lt=month.ends_at)
    if trades := list(starting.order_by("starts_at", "ref")):
        yield from _of_trades(trades)
    if auctions := _auctions(now).filter(**days_of(month)).in_bulk():
        yield from _of_auctions(auctions)


DATASET = Dataset(
    name="results",
    about="What was bought, once it is awarded. A row is one response to a trade, or a run of half hours won in an "
    "auction. Bids that lost an auction are left out.",
    columns={
        **WHAT_AND_WHERE,
        "starts_at": "When the trade's first day of delivery starts, or the run of half hours does.",
        "ends_at": "When its last day, or the run, ends.",
        "company_name": COMPANY_NAME,
        "outcome": "accepted, partly accepted, rejected, or no responses.",
        "offered_kw": "For a trade, the power that was offered, in kW.",
        "offered_availability_price": "For a trade, the price asked for standing by, in £ per MW per hour.",
        "offered_utilisation_price": "For a trade, the price asked for delivering, in £ per MWh.",
        "accepted_kw": "The most that was bought in any period, in kW.",
        "availability_price": "The price awarded for standing by, in £ per MW per hour.",
        "utilisation_price": "The price awarded for delivering, in £ per MWh.",
        "technology": f"For a trade, the kinds of asset behind the response. Blank if it is for {SMALL}.",
        "assets": f"For a trade, how many assets there are. Blank if it is for {SMALL}.",
    },
    rows=_rows,
    sources=lambda now: [(_trades(now), "starts_at"), (_auctions(now), "day")],
)
