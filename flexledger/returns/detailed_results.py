"""The columns of NGED's detailed trade results. As there, a figure that does not apply is 0."""

from calendar import day_name, monthrange
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, time

from flexledger.auctions.models import Auction, ZoneNeed
from flexledger.auctions.terms import PRODUCT
from flexledger.core.calendar import LONDON, from_minute, london_date
from flexledger.registry.queries.units import Members
from flexledger.returns import bids
from flexledger.returns.base import Dates, Return, Row, kw, pounds
from flexledger.rules.auctions import HALF_HOUR
from flexledger.rules.requirements import DAYS, DeliveryPeriod
from flexledger.trades.models import Opportunity

_PRICES = {
    "Tendered": (
        "Tendered Ceiling Availability Price",
        "Tendered Ceiling Utilisation Price",
        "Tendered Sustain Ceiling Price",
    ),
    **{
        stage: tuple(f"{stage} {kind} Price" for kind in ("Availability", "Utilisation", "Sustain"))
        for stage in ("Offered", "Awarded")
    },
}
_WEEKDAYS = dict(zip(DAYS, day_name, strict=True))


def _prices(stage: str, availability_e4: int | None = None, utilisation_e4: int | None = None, of: str = "") -> Row:
    """Sustain has one price, in a column of its own."""
    cells = (0, 0, utilisation_e4) if of == "sustain" else (availability_e4, utilisation_e4, 0)
    return {name: pounds(cell or 0) for name, cell in zip(_PRICES[stage], cells, strict=True)}


_REJECTED: Row = {"Trade Outcome": "Rejected", "Accepted Capacity [kW]": 0, **_prices("Awarded")}
_UNANSWERED: Row = {
    **_REJECTED,
    **_prices("Offered"),
    "Trade Outcome": "No response received",
    **dict.fromkeys(("Offered Capacity [kW]", "Number of Assets", "Total Asset Installed Capacity"), 0),
}


def _by_technology(members: Sequence[Members]) -> list[Row]:
    """Units from a book may have no assets, and their bid still has a row."""
    alike = defaultdict(list)
    for each in members:
        alike[each.kind.technology].append(each)
    return [
        {
            "Technology Type": technology,
            "Number of Assets": sum(each.number for each in own),
            "Total Asset Installed Capacity": kw(sum(each.capacity_w for each in own)),
        }
        for technology, own in sorted(alike.items()) or [("", [])]
    ]


def _accepted(power_w: int, prices: Row) -> Row:
    return {"Trade Outcome": "Accepted", "Accepted Capacity [kW]": kw(power_w), **prices}


def _period_columns(trade: Opportunity, period: DeliveryPeriod) -> Row:
    terms, spans = trade.terms, trade.terms.times[period.id]
    # A window that keeps to some months has its own dates: the trade's, cut to those months.
    days = [london_date(from_minute(span.start)) for span in spans[:1] + spans[-1:]] or [terms.start_date]
    return {
        "Trade Window Name": period.window,
        "Delivery Start Date": max(terms.start_date, days[0].replace(day=1)),
        "Delivery End Date": min(terms.end_date, days[-1].replace(day=monthrange(days[-1].year, days[-1].month)[1])),
        "Service Days": ",".join(name for day, name in _WEEKDAYS.items() if day in period.days),
        "Delivery Start Time": time(period.start // 60, period.start % 60),
        "Delivery End Time": time(period.end // 60 % 24, period.end % 60),
        "Tendered Capacity [kW]": kw(period.target_w),
    }


def _of_trade(trade: Opportunity, offers: Sequence[bids.TradeBid]) -> Iterator[Row]:
    terms, product = trade.terms, trade.terms.product_code
    tender = {
        "CMZ Code": trade.zone.ref,
        "Flexibility Product": terms.product.name,
        "Trade Opportunity Name": trade.name,
        "Trade Open Date": london_date(trade.opens_at),
        "Trade Close Date": london_date(trade.closes_at),
        **_prices("Tendered", terms.availability_ceiling_e4, terms.utilisation_ceiling_e4, product),
    }
    described = [(response, set(response.terms.periods), _by_technology(members)) for response, members in offers]
    for period in terms.periods:
        wanted = tender | _period_columns(trade, period)
        answers = [(response, kinds) for response, periods, kinds in described if period.id in periods]
        if not answers:
            yield wanted | _UNANSWERED
        for response, kinds in answers:
            asked, award = response.terms, response.award
            row = wanted | _prices("Offered", asked.availability_price_e4, asked.utilisation_price_e4, product)
            row |= {"Company Name": response.provider.name, "Offered Capacity [kW]": kw(asked.capacity_w), **_REJECTED}
            if award and (power_w := response.outcome["accepted_w"].get(period.id)):
                paid = _prices("Awarded", award.availability_price_e4, award.utilisation_price_e4, product)
                row |= _accepted(power_w, paid)
            yield from (row | kind for kind in kinds)


def _clock(minute: int) -> time:
    return from_minute(minute).astimezone(LONDON).time()


def _of_auction(auction: Auction) -> Iterator[Row]:
    tender = {
        "Flexibility Product": PRODUCT.name,
        "Trade Opportunity Name": auction.market.name,
        "Trade Window Name": bids.auction_ref(auction.market.ref, auction.day),
        "Delivery Start Date": auction.day,
        "Delivery End Date": auction.day,
        "Service Days": _WEEKDAYS[DAYS[auction.day.weekday()]],
        "Trade Open Date": london_date(auction.publishes_at),
        "Trade Close Date": london_date(auction.gate_at),
    }
    needs = {row.zone_id: row.as_rules(auction) for row in ZoneNeed.in_force().filter(auction_id=auction.id)}
    for offer in bids.auction_bids(auction):
        bid, won, kinds = offer.bid, offer.won, _by_technology(offer.members)
        for need in needs.get(bid.zone_id, ()):
            if not (steps := bid.terms.offers.get(need.start)):
                continue
            row = {
                **tender,
                "CMZ Code": offer.zone.ref,
                "Delivery Start Time": _clock(need.start),
                "Delivery End Time": _clock(need.start + HALF_HOUR),
                "Tendered Capacity [kW]": kw(need.power_w),
                **_prices("Tendered", None, need.ceiling_e4),
                "Company Name": bid.provider.name,
                "Offered Capacity [kW]": kw(sum(step.power_w for step in steps)),
                **_prices("Offered", None, max(step.price_e4 for step in steps)),
                **_REJECTED,
            }
            if bid.standing_bid_id:  # The same price may be in auctions that are still open.
                row["Offered Utilisation Price"] = None
            if outcome := won.get(need.start):
                row |= _accepted(outcome.accepted_w, _prices("Awarded", None, outcome.price_e4))
            yield from (row | kind for kind in kinds)


def _read(dates: Dates, now: datetime) -> Iterator[Row]:
    for trade, offers in bids.trades_with_bids(dates):
        yield from _of_trade(trade, offers)
    for auction in bids.auctions_in(dates):
        yield from _of_auction(auction)


_NOT_HELD = "Blank, because Restore is a product with trades of its own."

RETURN = Return(
    name="detailed-results",
    title="Detailed results",
    about="In the layout of National Grid Electricity Distribution's detailed trade results. A row is one technology "
    "of one bid in one period of the day, for the trades and auctions that closed in the period and have been decided.",
    permission="trades.view_response",
    columns={
        "CMZ Code": "The zone's ref.",
        "Flexibility Product": "The service that was tendered.",
        "Trade Opportunity Name": "The name of the trade, or of the auction's market.",
        "Trade Window Name": "The requirement window, or the auction's market and day.",
        "Delivery Start Date": "The window's first day.",
        "Delivery End Date": "The window's last day.",
        "Service Days": "The days of the week on which it falls.",
        "Delivery Start Time": "When the period starts, by the London clock.",
        "Delivery End Time": "When it ends. Midnight is 00:00.",
        "Tendered Capacity [kW]": "The power that was wanted.",
        "Tendered Ceiling Availability Price": "The most that would be paid for standing by, in £ per MW per hour.",
        "Tendered Ceiling Utilisation Price": "The most that would be paid for delivering, in £ per MWh.",
        "Tendered Sustain Ceiling Price": "In place of those two, the ceiling for Sustain, in £ per MWh.",
        "Trade Open Date": "The day on which bidding opened.",
        "Trade Close Date": "The day on which it closed.",
        "Company Name": "The provider. Blank if nobody bid for the period.",
        "Offered Capacity [kW]": "The power that it offered. It is repeated for each technology, so do not add it up.",
        "Offered Availability Price": "The price asked for standing by.",
        "Offered Utilisation Price": "The price asked for delivering. In an auction, the dearest step's. Blank for a "
        "standing bid, which may still be in open auctions.",
        "Offered Sustain Price": "The price asked for Sustain.",
        "Trade Outcome": "Accepted, Rejected or, in a trade, No response received.",
        "Accepted Capacity [kW]": "The power that was bought. It too is repeated for each technology.",
        "Awarded Availability Price": "The agreed price for standing by.",
        "Awarded Utilisation Price": "The agreed price for delivering.",
        "Awarded Sustain Price": "The agreed price for Sustain.",
        "Technology Type": "One kind of asset in the bid's units, as delivery starts.",
        "Number of Assets": "How many there are of that kind.",
        "Total Asset Installed Capacity": "Their capacity together, in kW.",
        "Available for Restore": _NOT_HELD,
        "Restore Price": _NOT_HELD,
    },
    read=_read,
    sources=lambda dates: [
        (bids.trades_in(dates), 20),
        (bids.responses_in(dates), 20),
        (bids.auctions_in(dates), 30),
        (bids.bids_in(bids.auctions_in(dates)), 20),
    ],
)
