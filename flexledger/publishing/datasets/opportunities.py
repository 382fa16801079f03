from collections.abc import Iterator
from datetime import datetime
from itertools import groupby

from flexledger.auctions.models import Auction, ZoneNeed
from flexledger.auctions.terms import PRODUCT
from flexledger.core.calendar import Month
from flexledger.core.money import format_price
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_kw
from flexledger.publishing.datasets.base import AVAILABILITY_BASIS, DIRECTION, Dataset, Row, days_of, instant
from flexledger.publishing.queries.buying import (
    availability_basis,
    clock_times,
    need_runs,
    published_auctions,
    published_trades,
    stage_of,
)
from flexledger.registry.models import Zone
from flexledger.rules.requirements import format_clock
from flexledger.trades.formats.results import price_or_blank
from flexledger.trades.models import Opportunity

BY_AUCTION = ("auction__day", "auction__market__ref", "zone_id")
WHAT_AND_WHERE = {
    "market": "trade or auction.",
    "opportunity": "The trade's ref, or the auction's market and day. With the zone, it links a result to its need.",
    "name": "What the operator calls the trade or the market.",
    "zone": "The zone's name.",
    "zone_ref": "The zone's ref.",
    "product": "The service that is bought.",
    "direction": DIRECTION,
    "pricing": "How winners are paid: pay-as-bid, pay-as-clear, or fixed at the ceilings.",
    "availability_price_per": f"For a trade: {AVAILABILITY_BASIS}",
    "closes_at": "When bidding closes.",
}


def trade_columns(trade: Opportunity) -> Row:
    terms = trade.terms
    return {
        "market": "trade",
        "opportunity": trade.ref,
        "name": trade.name,
        "zone": trade.zone.name,
        "zone_ref": trade.zone.ref,
        "product": terms.product.name,
        "direction": terms.direction,
        "pricing": terms.pricing,
        "availability_price_per": availability_basis(terms.parameters),
        "closes_at": instant(trade.closes_at),
    }


def auction_columns(auction: Auction) -> Row:
    return {
        "market": "auction",
        "opportunity": f"{auction.market.ref}/{auction.day}",
        "name": auction.market.name,
        "product": PRODUCT.name,
        "direction": auction.market.direction,
        "pricing": auction.pricing,
        "closes_at": instant(auction.gate_at),
    }


def zone_columns() -> dict[int, Row]:
    return {key: {"zone": name, "zone_ref": ref} for key, name, ref in Zone.objects.values_list("id", "name", "ref")}


def _of_trade(trade: Opportunity, now: datetime) -> Iterator[Row]:
    terms = trade.terms
    shared = trade_columns(trade) | {
        "stage": stage_of(trade, now),
        "opens_at": instant(trade.opens_at),
        "first_date": str(terms.start_date),
        "last_date": str(terms.end_date),
        "availability_ceiling": price_or_blank(terms.availability_ceiling_e4),
        "utilisation_ceiling": format_price(terms.utilisation_ceiling_e4),
    }
    for period in terms.periods:
        yield shared | {
            "months": " ".join(period.months),
            "days": " ".join(period.days),
            "start_time": format_clock(period.start),
            "end_time": format_clock(period.end),
            "need_kw": format_kw(period.target_w),
            "hours": format_ratio((sum(span.end - span.start for span in terms.times[period.id]), 60)),
        }


def _of_auctions(auctions: dict[int, Auction], now: datetime) -> Iterator[Row]:
    zones, needs = zone_columns(), ZoneNeed.in_force().filter(auction_id__among=list(auctions))
    for key, own in groupby(needs.order_by(*BY_AUCTION).iterator(), lambda need: need.auction_id):
        auction = auctions[key]
        shared = auction_columns(auction) | dict.fromkeys(("first_date", "last_date"), str(auction.day))
        shared |= {"stage": stage_of(auction, now), "opens_at": instant(auction.publishes_at)}
        for need in own:
            for run in need_runs(need, auction):
                start, end = clock_times(run.start, run.end)
                yield {
                    **shared,
                    **zones[need.zone_id],
                    "start_time": start,
                    "end_time": end,
                    "hours": format_ratio((run.end - run.start, 60)),
                    "need_kw": format_kw(run.power_w),
                    "utilisation_ceiling": format_price(run.ceiling_e4),
                }


def _rows(month: Month, now: datetime) -> Iterator[Row]:
    trades = published_trades(now=now).filter(starts_at__gte=month.starts_at, starts_at__lt=month.ends_at)
    for trade in trades.order_by("starts_at", "ref").iterator(100):
        yield from _of_trade(trade, now)
    if auctions := published_auctions(now=now).filter(**days_of(month)).in_bulk():
        yield from _of_auctions(auctions, now)


DATASET = Dataset(
    name="opportunities",
    about="What the operator has asked to buy. A row is one period of the day, in a trade or an auction's zone.",
    columns={
        **WHAT_AND_WHERE,
        "opens_at": "When bidding opens.",
        "stage": "coming, open, closed, decided or cancelled.",
        "first_date": "The first day of delivery.",
        "last_date": "The last day of delivery.",
        "months": "For a trade, the months in which the period falls.",
        "days": "For a trade, the days of the week on which it falls.",
        "start_time": "When the period starts, by the London clock.",
        "end_time": "When it ends.",
        "hours": "How long it lasts, over all its days.",
        "need_kw": "The power that is wanted, in kW.",
        "availability_ceiling": "The most that is paid for standing by, in £ per MW per hour. Blank if nothing is.",
        "utilisation_ceiling": "The most that is paid for delivering, in £ per MWh.",
    },
    rows=_rows,
    sources=lambda now: [(published_trades(now=now), "starts_at"), (published_auctions(now=now), "day")],
)
