from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal

from flexledger.auctions.models import Auction
from flexledger.auctions.terms import PRODUCT
from flexledger.core.calendar import london_date
from flexledger.core.numbers import round_half_away
from flexledger.insight.periods import year_name, year_of
from flexledger.publishing.datasets.results import outcome_of
from flexledger.publishing.queries.buying import availability_basis
from flexledger.registry.models import Zone
from flexledger.registry.queries.units import Members
from flexledger.returns import bids
from flexledger.returns.base import NETWORK, Dates, Return, Row, kv, mw, network_columns, pounds
from flexledger.rules.products import Product
from flexledger.trades.models import Opportunity


def _delivery_year(first: date, last: date) -> str:
    return " to ".join(dict.fromkeys(year_name(year_of(day)) for day in (first, last)))


def _tender(ref: str, product: Product, zone: Zone, *, closed_at: datetime, first: date, last: date) -> Row:
    return network_columns(zone) | {
        "Tender reference": ref,
        "Closing date": london_date(closed_at),
        "Product": product.name,
        "Maximum voltage (kV)": kv(zone.voltage_v),
        "Dispatchable": "No" if product.is_scheduled else "Yes",
        "Delivery year": _delivery_year(first, last),
        "Delivery start date": first,
        "Delivery end date": last,
    }


def _connection_kv(members: Sequence[Members]) -> Decimal | None:
    return kv(max((each.voltage_v for each in members if each.voltage_v), default=None))


def _of_trade(trade: Opportunity, offers: Sequence[bids.TradeBid]) -> Iterator[Row]:
    terms = trade.terms
    first, last = terms.start_date, terms.end_date
    tender = _tender(trade.ref, terms.product, trade.zone, closed_at=trade.closes_at, first=first, last=last)
    tender |= {"Direction": terms.direction, "Number of bids": len(offers)}
    if not offers:
        yield tender | {"Outcome": "No bids"}
    for response, members in offers:
        row = tender | {
            "Provider": response.provider.name,
            "Connection voltage (kV)": _connection_kv(members),
            "Technologies": "; ".join(response.outcome["portfolio"]["technologies"]),
            "Outcome": outcome_of(response).capitalize(),
            "Peak offered (MW)": mw(response.terms.capacity_w),
            "Peak accepted (MW)": mw(max(response.outcome["accepted_w"].values(), default=0)),
            "Maximum run time (minutes)": response.terms.limits.max_run_minutes,
        }
        if award := response.award:
            is_by_site = availability_basis(award.parameters) == "site"
            row["Availability fee (£/h)" if is_by_site else "Availability price (£/MW/h)"] = pounds(
                award.availability_price_e4
            )
            row["Utilisation price (£/MWh)"] = pounds(award.utilisation_price_e4)
        yield row


def _of_auction_bid(auction: Auction, offer: bids.AuctionBid) -> Row:
    offered = [sum(step.power_w for step in steps) for steps in offer.bid.terms.offers.values()]
    won, ref = offer.won.values(), bids.auction_ref(auction.market.ref, auction.day)
    accepted_w = sum(each.accepted_w for each in won)
    row = _tender(ref, PRODUCT, offer.zone, closed_at=auction.gate_at, first=auction.day, last=auction.day) | {
        "Direction": auction.market.direction,
        "Number of bids": offer.bids_in_zone,
        "Provider": offer.bid.provider.name,
        "Connection voltage (kV)": _connection_kv(offer.members),
        "Technologies": "; ".join(sorted({each.kind.technology for each in offer.members})),
        "Outcome": "Rejected" if not won else "Partly accepted" if accepted_w < sum(offered) else "Accepted",
        "Peak offered (MW)": mw(max(offered, default=0)),
        "Peak accepted (MW)": mw(max((each.accepted_w for each in won), default=0)),
    }
    if won:
        weighted = sum(each.accepted_w * (each.price_e4 or 0) for each in won)
        row["Utilisation price (£/MWh)"] = pounds(round_half_away(weighted, accepted_w))
    return row


def _read(dates: Dates, now: datetime) -> Iterator[Row]:
    for trade, offers in bids.trades_with_bids(dates):
        yield from _of_trade(trade, offers)
    for auction in bids.auctions_in(dates):
        yield from (_of_auction_bid(auction, offer) for offer in bids.auction_bids(auction))


RETURN = Return(
    name="procurement",
    title="Procurement return",
    about="Modelled on the procurement table of Ofgem's licence condition 31E. A row is one bid, in a trade or an "
    "auction that closed in the period and has been decided.",
    permission="trades.view_response",
    columns={
        "Tender reference": "The trade's ref, or the auction's market and day.",
        "Closing date": "The day on which bidding closed.",
        "Product": "The service that was tendered.",
        "Direction": "demand-down is for using less or generating more, and demand-up is the opposite.",
        **NETWORK,
        "Provider": "The company that bid.",
        "Maximum voltage (kV)": "The zone's voltage, above which no asset may take part.",
        "Connection voltage (kV)": "The highest that any of the bid's assets states.",
        "Technologies": "The kinds of asset behind the bid.",
        "Dispatchable": "Yes if the product is called when it is needed, and No if all that is accepted is scheduled.",
        "Number of bids": "In the trade, or in the auction's zone. Withdrawn bids are not counted.",
        "Outcome": "Accepted, Partly accepted or Rejected. A trade that had none has one row, with No bids.",
        "Peak offered (MW)": "The most that was offered in any period.",
        "Peak accepted (MW)": "The most that was bought in any period.",
        "Maximum run time (minutes)": "The provider's limit on one run, if it set one.",
        "Delivery year": "The regulatory year or years of delivery, from April to March.",
        "Delivery start date": "The tender's first day of delivery.",
        "Delivery end date": "The tender's last day of delivery.",
        "Availability price (£/MW/h)": "The agreed price for standing by.",
        "Availability fee (£/h)": "In its place, if the agreed fee is the same at any size.",
        "Utilisation price (£/MWh)": "The agreed price for delivering. For an auction, the mean weighted by energy.",
    },
    read=_read,
    sources=lambda dates: [
        (bids.trades_in(dates), 2),
        (bids.responses_in(dates), 2),
        (bids.auctions_in(dates), 30),
        (bids.bids_in(bids.auctions_in(dates)), 2),
    ],
)
