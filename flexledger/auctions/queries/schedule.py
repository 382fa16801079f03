"""Which days staff see, and by when they must act."""

from collections.abc import Collection
from datetime import date, datetime, timedelta

import msgspec
from django.db.models import Count, QuerySet

from flexledger.auctions.models import Auction, Bid, Market, ZoneNeed
from flexledger.auctions.queries.markets import as_planned, listed_auctions
from flexledger.auctions.terms import BidOutcome
from flexledger.core.calendar import from_minute, london_date
from flexledger.dispatch.operations.schedule import LEAD
from flexledger.eventlog.rows import row_of

_WEEK = 7


def staff_auctions(*, now: datetime) -> QuerySet[Auction]:
    return listed_auctions(now=now).select_related("market")


def _planned(market: Market, day: date) -> Auction:
    auction = row_of(Auction, as_planned(market, day, auction_id=0), id=0)
    auction.market = market
    return auction


def staff_auction_on(market: Market, day: date, *, now: datetime) -> Auction | None:
    """Unsaved, with an id of 0, if the market runs on that day and nothing is needed."""
    found = staff_auctions(now=now).filter(market_id=market.id, day=day).first()
    return found or (_planned(market, day) if market.terms.runs_on(day) else None)


def next_day(market: Market, day: date, *, step: int, now: datetime) -> date:
    """The nearest after it, or with a step of −1 before it, on which the market runs or once ran."""
    days = [day + timedelta(days=step * offset) for offset in range(1, _WEEK + 1)]
    held = set(staff_auctions(now=now).filter(market_id=market.id, day__in=days).values_list("day", flat=True))
    return next(each for each in days if each in held or market.terms.runs_on(each))


def current_day(market: Market, *, now: datetime) -> date:
    """The one whose gate is today, or else the next."""
    return next_day(market, london_date(now) + timedelta(days=market.terms.gate_days_before - 1), step=1, now=now)


def coming_days(market: Market, *, now: datetime) -> list[tuple[Auction, int]]:
    """From today to a week past today's gate, and any later day that has needs. Each with its count of zones."""
    today = london_date(now)
    days = (today + timedelta(days=ahead) for ahead in range(market.terms.gate_days_before + _WEEK + 1))
    found = {day: (_planned(market, day), 0) for day in days if market.terms.runs_on(day)}
    rows = staff_auctions(now=now).filter(market_id=market.id, day__gte=today)
    auctions = list(rows.defer("market__zone_ids", "market__stored_terms"))
    needs = ZoneNeed.in_force().filter(auction_id__in=[auction.id for auction in auctions])
    zones = dict(needs.order_by().values_list("auction_id").annotate(Count("id")))
    found |= {auction.day: (auction, zones.get(auction.id, 0)) for auction in auctions}
    return [found[day] for day in sorted(found)]


def approve_by(auctions: Collection[Auction]) -> datetime | None:
    """When the first half hour that these results would buy can no longer be signalled."""
    waiting = Bid.objects.filter(auction_id__among=[each.id for each in auctions], state=Bid.State.WAITING)
    starts = (
        start
        for stored in waiting.values_list("stored_outcome", flat=True).iterator()
        for start, outcome in msgspec.json.decode(stored, type=BidOutcome).half_hours.items()
        if outcome.accepted_w
    )
    first = min(starts, default=None)
    return None if first is None else from_minute(first) - LEAD
