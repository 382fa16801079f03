"""Standing bids, and entering them in a day's auction."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import lru_cache

from django.db.models import Q
from msgspec.structs import replace

from flexledger.auctions import events
from flexledger.auctions.inputs import StandingBidDraft
from flexledger.auctions.models import Auction, Bid, Market, StandingBid, ZoneNeed
from flexledger.auctions.operations import drafts
from flexledger.auctions.operations.drafts import Offered, ReadBid
from flexledger.auctions.queries.bids import standing_bids_of
from flexledger.auctions.queries.eligibility import UnitFacts
from flexledger.auctions.queries.markets import next_auction
from flexledger.auctions.terms import BidTerms, half_hours_of
from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, from_minute
from flexledger.core.errors import Problem, Unknown, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.values import Ref
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry.models import Provider, Unit
from flexledger.registry.queries.qualification import before_trading
from flexledger.rules.auctions import HALF_HOUR, Step
from flexledger.rules.requirements import DAYS, format_clock
from flexledger.trades.queries.eligibility import unready

ENTERED_AT_ONCE = 100


@checked
def place_standing_bids(
    *,
    provider: Provider,
    market: Market,
    bids: Sequence[StandingBidDraft],
    dry_run: bool = False,
    by: Actor,
    now: datetime,
) -> list[str]:
    """As `place_bids`, for every gate from now until each is replaced or withdrawn."""

    def check(position: int) -> Checked[list[str]]:
        current = Market.objects.get(id=market.id)
        read, problems = drafts.read_drafts(
            bids,
            provider=provider,
            market=current,
            day=range(0, MINUTES_PER_DAY, HALF_HOUR),
            least_w=current.terms.least_bid_w,
            when=format_clock,
        )
        others = list(StandingBid.objects.owned_by(provider.id).filter(ended_at=None))
        old = {bid.ref: bid for bid in others if bid.market_id == market.id}
        new = [bid for bid in read if not _is_same(bid, old.get(bid.ref))]
        replaced = {old[bid.ref].id for bid in new if bid.ref in old}
        refuse_if_any(
            [
                *drafts.barriers(provider, current, now=now),
                *problems,
                *drafts.readiness_problems(new, now=now),
                *_unit_problems(new, current, now),
                *_clashes(new, [bid for bid in others if bid.id not in replaced]),
            ]
        )

        def write() -> list[str]:
            if new and not dry_run:
                placed = [
                    events.PlacedStandingBid(
                        standing_bid_id=key, ref=bid.ref, zone_id=bid.zone_id, days=_days(bid), terms=bid.terms
                    )
                    for key, bid in enumerate(new, StandingBid.objects.next_id())
                ]
                event = events.StandingBidsChanged(
                    provider_id=provider.id, market_id=market.id, ended_ids=sorted(replaced), bids=placed
                )
                log.append([event], by=by, at=now)
            return [bid.ref for bid in read]

        moves = (events.MarketSet, events.MarketPaused, events.StandingBidsChanged)
        return Checked(lambda: optimistic.has_moved_for(provider.id, moves, since=position), write)

    return optimistic.record_one(check)


def _days(bid: ReadBid) -> list[str]:
    assert isinstance(bid.draft, StandingBidDraft)
    return list(bid.draft.days or DAYS)


def _is_same(bid: ReadBid, old: StandingBid | None) -> bool:
    return old is not None and (old.zone_id, old.days, old.terms) == (bid.zone_id, _days(bid), bid.terms)


def _unit_problems(bids: Sequence[ReadBid], market: Market, now: datetime) -> Iterator[Problem]:
    """The units' assets are judged as they will be on the next day of delivery. Each gate judges the rest."""
    first: dict[int, list[Step]] = {half_hours_of(next_auction(market, now=now).day).start: []}
    facts = UnitFacts([(b.zone_id, replace(b.terms, offers=first)) for b in bids], direction=market.direction, now=now)
    for bid in bids:
        obstacles, capacity_w = facts.as_made_up(bid.zone_id, bid.terms.unit_ids)
        yield from (each.problem.within(bid.place) for each in obstacles)
        if not obstacles:
            yield from drafts.capacity_problems(bid, dict.fromkeys(bid.terms.offers, capacity_w), format_clock)


def _clashes(bids: Sequence[ReadBid], others: Sequence[StandingBid]) -> Iterator[Problem]:
    offered, markets = Offered(), dict(Market.objects.values_list("id", "ref"))
    for other in others:
        offered.add(f"your standing bid {quote(other.ref)} to {markets[other.market_id]}", other.terms, other.days)
    for bid in bids:
        yield from offered.clashes(bid, format_clock, _days(bid))
        offered.add(bid.place, bid.terms, _days(bid))


@checked
def withdraw_standing_bids(
    *, provider: Provider, market: Market, refs: Sequence[Ref] | None, by: Actor, now: datetime
) -> int:
    """From every gate that is still to come. Gives the number that were withdrawn. `None` is all of them."""
    with log.locked(log.MARKET):
        rows = standing_bids_of(provider_id=provider.id, market=market)
        if refs is not None:
            ever = StandingBid.objects.owned_by(provider.id).filter(market_id=market.id, ref__among=refs)
            if unknown := sorted(set(refs) - set(ever.values_list("ref", flat=True))):
                raise Unknown([Problem("", f"you have no standing bid {quote(ref)}") for ref in unknown])
            rows = rows.filter(ref__among=refs)
        if ids := list(rows.values_list("id", flat=True)):
            event = events.StandingBidsChanged(provider_id=provider.id, market_id=market.id, ended_ids=ids, bids=[])
            log.append([event], by=by, at=now)
    return len(ids)


@lru_cache(maxsize=8)
def _clock_times(day: date) -> dict[int, int]:
    clocks = ((start, from_minute(start).astimezone(LONDON)) for start in half_hours_of(day))
    return {start: at.hour * 60 + at.minute for start, at in clocks}


def on_day(bid: StandingBid, day: date) -> BidTerms:
    """A time that the clock shows twice is offered twice, and one that it skips is not offered."""
    clocks, offers = _clock_times(day) if DAYS[day.weekday()] in bid.days else {}, bid.terms.offers
    return replace(bid.terms, offers={start: offers[clock] for start, clock in clocks.items() if clock in offers})


def enter_standing_bids(auction: Auction, *, by: Actor, now: datetime) -> None:
    """Make a day's bid of each that stood at the gate, however long ago that was. It is safe to repeat."""
    gate_at, closed = auction.gate_at, auction.closed_position
    stood = StandingBid.objects.filter(market_id=auction.market_id, placed_at__lt=gate_at, position__lt=closed).filter(
        Q(ended_at=None) | Q(ended_at__gte=gate_at) | Q(ended_position__gt=closed)
    )
    if not (providers := list(Provider.objects.filter(id__in=stood.values("provider_id")).order_by("id"))):
        return
    needed = {row.zone_id: set(row.half_hours) for row in ZoneNeed.in_force().filter(auction_id=auction.id).iterator()}
    for provider in providers:
        own = stood.filter(provider_id=provider.id).order_by("id")
        for some in chunks(list(_to_enter(provider, list(own), auction, needed, now)), ENTERED_AT_ONCE):
            _enter(some, provider, auction, by, now)


def _to_enter(
    provider: Provider, standing: Sequence[StandingBid], auction: Auction, needed: dict[int, set[int]], now: datetime
) -> Iterator[events.PlacedBid]:
    """Each for the half hours that have a need, and in which the provider has not bid its units for the day."""
    refs, offered = set[str](), Offered()
    for bid in Bid.objects.owned_by(provider.id).filter(auction_id=auction.id):
        refs.add(bid.ref)
        if bid.state != Bid.State.WITHDRAWN:
            offered.add(bid.ref, bid.terms)
    entering = []
    for each in standing:
        terms = on_day(each, auction.day)
        wanted = needed.get(each.zone_id, set()) - offered.starts_taken(terms)
        if each.ref not in refs and (offers := {key: steps for key, steps in terms.offers.items() if key in wanted}):
            entering.append((each, replace(terms, offers=offers)))
    barriers = list(before_trading(provider, now=now))
    units = Unit.objects.among("id", (key for _, terms in entering for key in terms.unit_ids))
    silent = unready(list(units), now=auction.gate_at)
    for each, terms in entering:
        problems = [*barriers, *(silent[key] for key in terms.unit_ids if key in silent)]
        yield events.PlacedBid(
            bid_id=0,
            ref=each.ref,
            zone_id=each.zone_id,
            terms=terms,
            standing_bid_id=each.id,
            arrival=each.arrival,
            barred_for="; ".join(map(str, problems[:10])),
        )


def _enter(bids: Sequence[events.PlacedBid], provider: Provider, auction: Auction, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        rows = Bid.objects.owned_by(provider.id).filter(auction_id=auction.id, ref__among=[bid.ref for bid in bids])
        done = set(rows.values_list("ref", flat=True))
        left = (bid for bid in bids if bid.ref not in done)
        if placed := [replace(bid, bid_id=key) for key, bid in enumerate(left, Bid.objects.next_id())]:
            event = events.BidsPlaced(
                provider_id=provider.id, auction_id=auction.id, bids=placed, sealed_until=auction.gate_at
            )
            log.append([event], by=by, at=now)
