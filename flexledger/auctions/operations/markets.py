"""Defining a standing market, and pausing it."""

from collections.abc import Iterator
from datetime import datetime

import msgspec
from django.db.models import Q

from flexledger.auctions import events
from flexledger.auctions.models import Auction, Market, Stage, ZoneNeed
from flexledger.auctions.queries.markets import as_planned, has_needs, needs_of
from flexledger.auctions.terms import LEAST_NOTICE_MINUTES, PRODUCT, MarketTerms
from flexledger.core.calendar import date_text, london_text, to_minute
from flexledger.core.errors import Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.values import Reason
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry.models import Zone


@checked
def set_market(*, terms: MarketTerms, is_new: bool = False, by: Actor, now: datetime) -> Market:
    """Define a market or, unless it `is_new`, change the one with this ref. A published day keeps its terms."""
    terms = msgspec.structs.replace(terms, zones=sorted(set(terms.zones)))

    def check(position: int) -> Checked[None]:
        old, zones = Market.objects.filter(ref=terms.ref).first(), list(Zone.objects.among("ref", terms.zones))
        if old and is_new and old.terms != terms:
            raise broken("market-ref", f"there is already a market {quote(terms.ref)}", "ref")
        zone_ids = sorted(zone.id for zone in zones)
        planned = _unpublished(old, now) if old else []
        refuse_if_any([*_zone_problems(terms, zones), *(_change_problems(old, terms, zone_ids, now) if old else ())])
        refuse_if_any(problem for auction in planned for problem in _timetable_problems(auction, terms, now))

        def write() -> None:
            if old and old.terms == terms:
                return
            market_id = old.id if old else Market.objects.next_id()
            log.append([events.MarketSet(market_id=market_id, zone_ids=zone_ids, terms=terms)], by=by, at=now)
            market = Market.objects.get(id=market_id)
            log.append([as_planned(market, each.day, auction_id=each.id) for each in planned], by=by, at=now)

        moves = (events.MarketSet, events.AuctionSet, events.NeedsSet, events.AuctionStageReached)
        return Checked(lambda: log.any_since(position, moves), write)

    optimistic.record_one(check)
    return Market.objects.get(ref=terms.ref)


def _unpublished(market: Market, now: datetime) -> list[Auction]:
    """A day that has only bids is treated as one that has nothing, so that its terms do not tell of them."""
    coming = market.auctions.filter(stage=Stage.PLANNED, gate_at__gt=now).order_by("day")
    return list(coming.filter(Q(publishes_at__gt=now) | ~has_needs()))


def _zone_problems(terms: MarketTerms, zones: list[Zone]) -> Iterator[Problem]:
    for ref in sorted(set(terms.zones) - {zone.ref for zone in zones}):
        yield Problem("zones", f"unknown zone {quote(ref)}", "zone")
    for zone in zones:
        if PRODUCT.code not in zone.products:
            yield Problem("zones", f"zone {zone.ref} does not allow {PRODUCT.name}", "zone-products")


def _change_problems(old: Market, terms: MarketTerms, zone_ids: list[int], now: datetime) -> Iterator[Problem]:
    if terms.direction != old.direction:
        yield Problem("direction", "cannot be changed; define another market", "market-direction")
    coming = ZoneNeed.in_force().filter(auction__market=old, auction__gate_at__gt=now).order_by("auction__day")
    dropped = coming.filter(zone_id__among=set(old.zone_ids) - set(zone_ids))
    for ref, day in dropped.values_list("zone__ref", "auction__day"):
        yield Problem("zones", f"zone {ref} has needs for {date_text(day)}; take them away first", "needs-set")
    for day in coming.values_list("auction__day", flat=True).distinct():
        if not terms.runs_on(day):
            yield Problem("days", f"there are needs for {day:%A} {date_text(day)}; take them away first", "needs-set")


def _timetable_problems(auction: Auction, terms: MarketTerms, now: datetime) -> Iterator[Problem]:
    gate_at = terms.gate_at(auction.day)
    if gate_at <= auction.gate_at and gate_at > now:
        return
    first = min((start for row in needs_of(auction) for start in row.half_hours), default=None)
    if first is None:
        return
    when = f"the gate for {date_text(auction.day)} would be at {london_text(gate_at)}"
    if gate_at <= now:
        yield Problem("gate_time", f"{when}, which has passed", "gate-closed")
    elif first < to_minute(gate_at) + LEAST_NOTICE_MINUTES:
        yield Problem("gate_time", f"{when}, which is too late for that day's first need", "needs-set")


@checked
def pause_market(*, market: Market, reason: Reason, by: Actor, now: datetime) -> None:
    """It takes no bids, and an auction whose gate comes meanwhile is cancelled. Awards stand."""
    with log.locked(log.MARKET):
        if not Market.objects.get(id=market.id).is_paused:
            log.append([events.MarketPaused(market_id=market.id, reason=reason)], by=by, at=now)


@checked
def resume_market(*, market: Market, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if (market := Market.objects.get(id=market.id)).is_paused:
            # Beat may be yet to record a gate that passed during the pause.
            missed = market.auctions.filter(stage__in=[Stage.PLANNED, Stage.OPEN], gate_at__lte=now)
            cancelled = [
                events.AuctionStageReached(auction_id=each.id, stage=Stage.CANCELLED.value, reason=market.reason)
                for each in missed.order_by("day")
            ]
            log.append([*cancelled, events.MarketResumed(market_id=market.id)], by=by, at=now)


def stored(auction: Auction, *, now: datetime) -> int:
    """The id of an auction from `before_gate`, which is recorded if it is only planned. Hold the market's lock."""
    if auction.id:
        return auction.id
    event = as_planned(auction.market, auction.day, auction_id=Auction.objects.next_id())
    log.append([event], by=Actor.system("auctions"), at=now)
    return event.auction_id
