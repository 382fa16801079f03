"""Markets, their days and their needs."""

from datetime import date, datetime, timedelta

from django.db.models import Exists, OuterRef, Q, QuerySet

from flexledger.auctions.events import AuctionSet
from flexledger.auctions.models import BEFORE_GATE, Auction, Market, Stage, ZoneNeed
from flexledger.auctions.terms import DAYS_AHEAD
from flexledger.core.calendar import date_text, london_date, london_text
from flexledger.core.errors import Unknown, broken, quote
from flexledger.eventlog.rows import row_of


def markets() -> QuerySet[Market]:
    """Every provider may see all of a market's terms but its daily spend."""
    return Market.objects.order_by("ref")


def market_named(ref: str) -> Market:
    if (market := Market.objects.filter(ref=ref).first()) is None:
        raise Unknown(f"there is no market {quote(ref)}")
    return market


def as_planned(market: Market, day: date, *, auction_id: int) -> AuctionSet:
    terms = market.terms
    return AuctionSet(
        auction_id=auction_id,
        market_id=market.id,
        day=day,
        publishes_at=terms.publishes_at(day),
        gate_at=terms.gate_at(day),
        pricing=terms.pricing,
        least_bid_w=terms.least_bid_w,
        ceiling_e4=terms.ceiling_e4,
    )


def auction_on(market: Market, day: date) -> Auction:
    """A day that has no need or bid yet is given as the market plans it, unsaved, with an id of 0."""
    if (auction := Auction.objects.filter(market_id=market.id, day=day).first()) is None:
        if not market.terms.runs_on(day):
            raise Unknown(f"{market.ref} has no auction for {day:%A} {date_text(day)}")
        auction = row_of(Auction, as_planned(market, day, auction_id=0), id=0)
    auction.market = market
    return auction


def refuse_if_closed(auction: Auction, *, now: datetime) -> None:
    if auction.stage_at(now) not in BEFORE_GATE:
        raise broken("gate-closed", f"the gate for {date_text(auction.day)} closed at {london_text(auction.gate_at)}")


def before_gate(market: Market, day: date, *, now: datetime) -> Auction:
    """The day's auction, freshly read with its market, if needs and bids can still change."""
    market = Market.objects.get(id=market.id)
    try:
        auction = auction_on(market, day)
    except Unknown as error:
        raise broken("market-days", str(error)) from None
    refuse_if_closed(auction, now=now)
    if day > london_date(now) + timedelta(days=DAYS_AHEAD):
        raise broken("too-far-ahead", f"{date_text(day)} is more than {DAYS_AHEAD} days ahead")
    return auction


def next_auction(market: Market, *, now: datetime) -> Auction:
    """The first whose gate is still to come."""
    days = (london_date(now) + timedelta(days=ahead) for ahead in range(DAYS_AHEAD))
    auctions = (auction_on(market, day) for day in days if market.terms.runs_on(day))
    return next(auction for auction in auctions if auction.stage_at(now) in BEFORE_GATE)


def has_needs() -> Exists:
    """A condition on auctions."""
    return Exists(ZoneNeed.in_force().filter(auction_id=OuterRef("id")))


def listed_auctions(*, now: datetime) -> QuerySet[Auction]:
    """Before its gate, a day that has a row and no need would give away that somebody has bid."""
    return Auction.objects.filter(Q(gate_at__lte=now) | has_needs())


def published_auctions(market: Market, *, now: datetime) -> QuerySet[Auction]:
    """The latest first. Providers may not see `reason`, `limit_pence`, or `cost_pence` before `finished_at`."""
    return listed_auctions(now=now).filter(market_id=market.id, publishes_at__lte=now).order_by("-day")


def needs_of(auction: Auction) -> QuerySet[ZoneNeed]:
    """For staff. `as_rules` gives a row's half hours."""
    return ZoneNeed.in_force().filter(auction_id=auction.id).select_related("zone").order_by("zone__ref")


def published_needs(auction: Auction, *, now: datetime) -> QuerySet[ZoneNeed]:
    """For providers."""
    return needs_of(auction).none() if auction.stage_at(now) == Stage.PLANNED else needs_of(auction)


def waiting_for_staff(*, now: datetime) -> QuerySet[Auction]:
    held = Auction.objects.filter(finished_at=None, stage=Stage.HELD, lapses_at__gte=now)
    return held.select_related("market").order_by("lapses_at")
