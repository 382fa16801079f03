"""Clearing a closed auction, some zones at a time. Nothing is awarded until every zone has cleared."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import TypeVar, cast

from flexledger.auctions import events
from flexledger.auctions.models import Auction, Bid, ZoneNeed
from flexledger.auctions.queries.eligibility import Fitness, UnitFacts
from flexledger.auctions.terms import BidOutcome
from flexledger.core.calendar import next_minute
from flexledger.core.errors import Problem
from flexledger.dispatch.operations.schedule import LEAD
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Provider
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules import auctions as rules
from flexledger.rules.auctions import Need, Outcome, Step, reasons
from flexledger.rules.auctions.inputs import MAX_BIDS, Pricing

BIDS_AT_ONCE = 1_000
"""Read from one snapshot, and judged by one reading of the clock."""
_COMMIT_SIZE = 1_200
"""Counting each bid as three, and each of its half hours as one."""

T = TypeVar("T")


def first_signallable(now: datetime) -> int:
    """No half hour that starts before this minute is awarded."""
    return next_minute(now + LEAD)


def in_commits(items: Iterable[T], size: Callable[[T], int], most: int) -> Iterator[list[T]]:
    some, total = list[T](), 0
    for item in items:
        if some and total + size(item) > most:
            yield some
            some, total = [], 0
        some.append(item)
        total += size(item)
    if some:
        yield some


def note_of(problems: Sequence[Problem | str]) -> str:
    return "; ".join(dict.fromkeys(str(each) for each in problems[:10] if each))


def barred_providers(bids: Sequence[Bid]) -> dict[int, list[Problem]]:
    return {p.id: list(while_barred(p)) for p in Provider.objects.among("id", (bid.provider_id for bid in bids))}


def clear_some(auction: Auction, *, by: Actor, now: datetime) -> bool:
    """Says whether any bids were left to clear."""
    waiting = Bid.objects.filter(auction_id=auction.id, state=Bid.State.SUBMITTED)
    with log.snapshot():
        if not (zone_ids := list(waiting.order_by("zone_id").values_list("zone_id", flat=True)[:BIDS_AT_ONCE])):
            return False
        zones = {"zone_id__gte": zone_ids[0], "zone_id__lte": zone_ids[-1]}
        bids = list(waiting.filter(**zones).defer("placed_at").order_by("zone_id", "arrival"))
        rows = ZoneNeed.in_force().filter(auction_id=auction.id, **zones)
        needs = {row.zone_id: row.as_rules(auction) for row in rows}
        facts = UnitFacts([(bid.zone_id, bid.terms) for bid in bids], direction=auction.market.direction, now=now)
        barred = barred_providers(bids)
        cleared = [
            _clear_zone(auction, needs.get(zone_id, []), list(own), facts, barred, first_signallable(now))
            for zone_id, own in groupby(bids, attrgetter("zone_id"))
        ]
    for some in in_commits(cleared, lambda zone: sum(3 + len(o.half_hours) for o in zone.values()), _COMMIT_SIZE):
        outcomes = {key: outcome for zone in some for key, outcome in zone.items()}
        with log.locked(log.MARKET):
            if not are_all(Bid.State.SUBMITTED, outcomes):
                break  # Another worker has these, or the auction has ended.
            log.append([events.BidsCleared(auction_id=auction.id, outcomes=outcomes)], by=by, at=now)
    return True


def are_all(state: Bid.State, bid_ids: Iterable[int]) -> bool:
    return set(Bid.objects.filter(id__among=list(bid_ids)).values_list("state", flat=True)) == {state}


def _clear_zone(
    auction: Auction,
    needs: list[Need],
    bids: list[Bid],
    facts: UnitFacts,
    barred: dict[int, list[Problem]],
    earliest: int,
) -> dict[int, BidOutcome]:
    """The bids were checked when they were placed, but their providers and units may have changed since."""
    entered, notes = [], []
    for bid in bids[:MAX_BIDS]:
        fitness, barriers = facts.fitness(bid.zone_id, bid.terms), note_of([bid.barred_for, *barred[bid.provider_id]])
        entered.append(_entered(bid, fitness, is_barred=bool(barriers), least_w=auction.least_bid_w, earliest=earliest))
        notes.append(note_of([barriers, *fitness.problems]))
    result = rules.clear(rules.Auction(needs=needs, bids=entered, pricing=cast(Pricing, auction.pricing)))
    outcomes = {
        bid.id: BidOutcome(_with_cuts(bid, entry, result.outcomes[entry.id]), note)
        for bid, entry, note in zip(bids, entered, notes, strict=False)
    }
    too_many = f"the zone already had {MAX_BIDS:,} bids"
    return outcomes | {bid.id: all_rejected(bid, reasons.NOT_ELIGIBLE, too_many) for bid in bids[MAX_BIDS:]}


def all_rejected(bid: Bid, reason: str, note: str = "") -> BidOutcome:
    totals = {start: sum(step.power_w for step in steps) for start, steps in bid.terms.offers.items()}
    return BidOutcome({start: Outcome(0, None, {reason: watts}) for start, watts in totals.items()}, note)


def _entered(bid: Bid, fitness: Fitness, *, is_barred: bool, least_w: int | None, earliest: int) -> rules.Bid:
    offers, left_out = dict(bid.terms.offers), {}
    for start, steps in bid.terms.offers.items():
        if start < earliest:
            left_out[start] = reasons.ALREADY_BEGUN
        elif is_barred:
            left_out[start] = reasons.NOT_ELIGIBLE
        elif start in fitness.obstacles:
            left_out[start] = fitness.obstacles[start][0].reason
        elif (offered_w := sum(step.power_w for step in steps)) < (least_w or 0):
            left_out[start] = reasons.BELOW_LEAST_BID
        elif offered_w > fitness.capacity_w[start]:
            kept = list(_within(steps, fitness.capacity_w[start], is_divisible=bid.terms.is_divisible))
            if sum(step.power_w for step in kept) < (least_w or 1):
                left_out[start] = reasons.BEYOND_CAPACITY
            else:
                offers[start] = kept
    terms = bid.terms
    return rules.Bid(
        id=str(bid.id), offers=offers, is_divisible=terms.is_divisible, max_wh=terms.max_wh, left_out=left_out
    )


def _within(steps: Sequence[Step], capacity_w: int, *, is_divisible: bool) -> Iterator[Step]:
    """A group that has lost assets since it bid still offers its cheapest steps."""
    for power_w, price_e4 in steps:
        if power_w > capacity_w:
            if is_divisible and capacity_w:
                yield Step(capacity_w, price_e4)
            return
        yield Step(power_w, price_e4)
        capacity_w -= power_w


def _with_cuts(bid: Bid, entered: rules.Bid, outcomes: dict[int, Outcome]) -> dict[int, Outcome]:
    for start, steps in bid.terms.offers.items():
        if entered.offers[start] is not steps:
            cut_w, own = sum(step.power_w for step in steps) - outcomes[start].offered_w, outcomes[start]
            outcomes[start] = Outcome(own.accepted_w, own.price_e4, {**own.rejected_w, reasons.BEYOND_CAPACITY: cut_w})
    return outcomes
