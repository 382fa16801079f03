"""Bidding for one day."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from itertools import count

from flexledger.auctions import events
from flexledger.auctions.inputs import BidDraft
from flexledger.auctions.models import Auction, Bid, Market, StandingBid
from flexledger.auctions.operations import drafts
from flexledger.auctions.operations.drafts import Offered, ReadBid
from flexledger.auctions.operations.markets import stored
from flexledger.auctions.operations.standing import on_day
from flexledger.auctions.queries.bids import standing_bids_of
from flexledger.auctions.queries.eligibility import UnitFacts
from flexledger.auctions.queries.markets import before_gate
from flexledger.auctions.terms import half_hours_of
from flexledger.core.calendar import from_minute, london_text
from flexledger.core.errors import Problem, Unknown, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.values import Ref
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry.models import Provider


def _when(start: int) -> str:
    return london_text(from_minute(start))


@checked
def place_bids(
    *,
    provider: Provider,
    market: Market,
    day: date,
    bids: Sequence[BidDraft],
    dry_run: bool = False,
    by: Actor,
    now: datetime,
) -> list[str]:
    """Place all of these or none, each in the place of any bid with its ref, and give their refs.

    One that is sent again unchanged keeps its place in the order of arrival.
    """
    that_day = Bid.objects.owned_by(provider.id).filter(auction__in=Auction.objects.filter(day=day))

    def check(position: int) -> Checked[list[str]]:
        auction = before_gate(market, day, now=now)
        read, problems = drafts.read_drafts(
            bids,
            provider=provider,
            market=auction.market,
            day=half_hours_of(day),
            least_w=auction.least_bid_w,
            when=_when,
        )
        others = list(that_day.prefetch_related("auction__market"))  # A market lists its zones, so is read only once.
        old = {bid.ref: bid for bid in others if bid.auction_id == auction.id}
        new = [bid for bid in read if not _is_same(bid, old.get(bid.ref))]
        replaced = {old[bid.ref].id for bid in new if bid.ref in old}
        refuse_if_any(
            [
                *drafts.barriers(provider, auction.market, now=now),
                *problems,
                *drafts.readiness_problems(new, now=now),
                *_unit_problems(new, auction, now),
                *_clashes(new, [bid for bid in others if bid.state in Bid.UNDECIDED and bid.id not in replaced]),
            ]
        )
        refs, unit_ids = {bid.ref for bid in read}, {unit.id for bid in read for unit in bid.units}

        def has_moved() -> bool:
            """Its bids with other units are no cause, so that it can send many at once. The gate checks the rest."""
            later = that_day.filter(position__gt=position)
            return log.heads(log.MARKET) != [position] and (
                log.any_since(position, [events.MarketSet])
                or any(bid.ref in refs or unit_ids.intersection(bid.terms.unit_ids) for bid in later)
            )

        def write() -> list[str]:
            if new and not dry_run:
                current, ids = before_gate(market, day, now=now), count(Bid.objects.next_id())
                refuse_if_any(drafts.barriers(provider, current.market, now=now))
                placed = [
                    events.PlacedBid(
                        bid_id=old[b.ref].id if b.ref in old else next(ids), ref=b.ref, zone_id=b.zone_id, terms=b.terms
                    )
                    for b in new
                ]
                _append_placed(provider, current, placed, by, now)
            return [bid.ref for bid in read]

        return Checked(has_moved, write)

    return optimistic.record_one(check)


def _append_placed(provider: Provider, auction: Auction, bids: list[events.PlacedBid], by: Actor, now: datetime) -> int:
    auction_id = stored(auction, now=now)
    event = events.BidsPlaced(provider_id=provider.id, auction_id=auction_id, bids=bids, sealed_until=auction.gate_at)
    log.append([event], by=by, at=now)
    return auction_id


def _is_same(bid: ReadBid, old: Bid | None) -> bool:
    return old is not None and (old.state, old.zone_id, old.terms) == (Bid.State.SUBMITTED, bid.zone_id, bid.terms)


def _unit_problems(bids: Sequence[ReadBid], auction: Auction, now: datetime) -> Iterator[Problem]:
    facts = UnitFacts([(bid.zone_id, bid.terms) for bid in bids], direction=auction.market.direction, now=now)
    for bid in bids:
        fitness = facts.fitness(bid.zone_id, bid.terms)
        yield from (problem.within(bid.place) for problem in fitness.problems)
        yield from drafts.capacity_problems(bid, fitness.capacity_w, _when)


def _clashes(bids: Sequence[ReadBid], others: Sequence[Bid]) -> Iterator[Problem]:
    offered = Offered()
    for other in others:
        offered.add(f"your bid {quote(other.ref)} to {other.auction.market.ref}", other.terms)
    for bid in bids:
        yield from offered.clashes(bid, _when)
        offered.add(bid.place, bid.terms)


@checked
def withdraw_bids(
    *, provider: Provider, market: Market, day: date, refs: Sequence[Ref] | None, by: Actor, now: datetime
) -> int:
    """Give the number that were withdrawn. `None` is all of them. A standing bid's ref keeps it out of this day."""
    with log.locked(log.MARKET):
        auction = before_gate(market, day, now=now)
        own = Bid.objects.owned_by(provider.id).filter(auction_id=auction.id)
        standing = standing_bids_of(provider_id=provider.id, market=market).exclude(ref__in=own.values("ref"))
        if refs is not None:
            own, standing = own.filter(ref__among=refs), standing.filter(ref__among=refs)
        found, skipped = list(own.values_list("id", "ref", "state")), list(standing)
        if unknown := sorted(set(refs or ()) - {ref for _, ref, _ in found} - {bid.ref for bid in skipped}):
            raise Unknown([Problem("", f"you have no bid {quote(ref)} for that day") for ref in unknown])
        entered = list(_entered(skipped, day))
        auction_id = _append_placed(provider, auction, entered, by, now) if entered else auction.id
        if ids := [*(key for key, _, state in found if state == Bid.State.SUBMITTED), *(b.bid_id for b in entered)]:
            event = events.BidsWithdrawn(
                provider_id=provider.id, auction_id=auction_id, bid_ids=ids, sealed_until=auction.gate_at
            )
            log.append([event], by=by, at=now)
    return len(ids)


def _entered(standing: Sequence[StandingBid], day: date) -> Iterator[events.PlacedBid]:
    for bid_id, bid in enumerate(standing, Bid.objects.next_id()):
        if (terms := on_day(bid, day)).offers:
            yield events.PlacedBid(bid_id=bid_id, ref=bid.ref, zone_id=bid.zone_id, terms=terms, standing_bid_id=bid.id)
