"""Giving each bid its outcome and its award, a few bids in each commit.

What has cleared can only shrink here, so the awards never cost more than staff approved or the daily spend allowed.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import count, groupby
from operator import attrgetter
from typing import NamedTuple

from django.db.models import Max
from msgspec.structs import replace

from flexledger.auctions import events
from flexledger.auctions.models import Auction, Bid, Stage
from flexledger.auctions.operations import clearing
from flexledger.auctions.queries.bids import unit_refs
from flexledger.auctions.queries.eligibility import Fitness, UnitFacts
from flexledger.auctions.terms import PRODUCT, BidOutcome, half_hours_of
from flexledger.core.calendar import Span, from_minute
from flexledger.core.errors import Problem
from flexledger.core.numbers import round_half_away
from flexledger.dispatch.events.availability import UnitStopped
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.registry.events import ProviderStatusChanged
from flexledger.registry.queries.units import MEMBERS_MOVE_WITH
from flexledger.rules import schemes
from flexledger.rules.auctions import Outcome, Win, reasons
from flexledger.rules.auctions.results import wins_in
from flexledger.rules.identifiers import group_ref
from flexledger.trades.events import AcceptedWindow, AwardMade, Traded
from flexledger.trades.models import Award, DispatchGroup, GroupMember
from flexledger.trades.queries.eligibility import times_sold
from flexledger.trades.terms import RunLimits

_COMMIT_SIZE = 400
"""Counting each bid as six, and each of its units and half hours as one. It leaves time for a slow disk."""
_INPUTS = (*MEMBERS_MOVE_WITH, ProviderStatusChanged, UnitStopped)
_VOID_FOR = {Stage.REJECTED: reasons.REJECTED, Stage.CANCELLED: reasons.PAUSED, Stage.LAPSED: reasons.LAPSED}


class _Decided(NamedTuple):
    bid: Bid
    state: Bid.State
    outcome: BidOutcome
    award: AwardMade | None = None
    """Without its ids, which can be given only under the lock."""

    @property
    def size(self) -> int:
        return 6 + len(self.outcome.half_hours) + len(self.award.unit_ids if self.award else ())


def decide_some(auction: Auction, *, by: Actor, now: datetime) -> bool:
    """Says whether any bids were left to decide."""
    undecided = Bid.objects.filter(auction_id=auction.id, state__in=Bid.UNDECIDED).order_by("provider_id", "ref")
    if not (ids := list(undecided.values_list("id", flat=True)[: clearing.BIDS_AT_ONCE])):
        return False

    def calculate(keys: Sequence[int]) -> Iterator[optimistic.Commit[int, None]]:
        with log.snapshot():
            writer = _Writer(auction)
            rows = Bid.objects.defer("placed_at").among("id", keys)
            bids = sorted((bid for bid in rows if bid.state in Bid.UNDECIDED), key=attrgetter("provider_id", "id"))
            decided = list(_awarded(auction, bids, now) if auction.stage == Stage.AWARDING else _void(auction, bids))
            writer.read_names(decided)
        for _, own in groupby(decided, attrgetter("bid.provider_id")):
            for some in clearing.in_commits(own, attrgetter("size"), _COMMIT_SIZE):
                keys = [each.bid.id for each in some]
                yield optimistic.Commit(keys, partial(writer.has_moved, some), partial(writer.write, some, by, now))

    optimistic.record(ids, calculate, giving_up=optimistic.InputsKeepMoving(f"the units in {auction} kept changing"))
    return True


def _void(auction: Auction, bids: Sequence[Bid]) -> Iterator[_Decided]:
    """It says nothing of how a bid cleared, since the auction may be run again on another day."""
    reason = _VOID_FOR[Stage(auction.stage)]
    return (_Decided(bid, Bid.State.VOID, clearing.all_rejected(bid, reason)) for bid in bids)


def _awarded(auction: Auction, bids: Sequence[Bid], now: datetime) -> Iterator[_Decided]:
    winners = [bid for bid in bids if bid.cleared and bid.cleared.accepted_w]
    refs, barred, earliest = unit_refs(winners), clearing.barred_providers(winners), clearing.first_signallable(now)
    fitness = _fitness_now(auction, winners, now)
    parameters = {**schemes.named(PRODUCT.scheme).defaults(), **PRODUCT.parameters}
    for bid in bids:
        assert bid.cleared
        outcome = _still_possible(bid.cleared, fitness.get(bid.id), barred.get(bid.provider_id, []), earliest)
        if wins := wins_in(outcome.half_hours):
            units = group_ref(refs[key] for key in bid.terms.unit_ids)
            yield _Decided(bid, Bid.State.WON, outcome, _award(auction, bid, wins, units, parameters))
        else:
            yield _Decided(bid, Bid.State.LOST, outcome)


def _fitness_now(auction: Auction, bids: Sequence[Bid], now: datetime) -> dict[int, Fitness]:
    """By id, for those bids whose units may have changed or been sold since they cleared."""
    if not log.any_since(auction.closed_position or 0, _INPUTS):
        day, unit_ids = half_hours_of(auction.day), [key for bid in bids for key in bid.terms.unit_ids]
        sold = {unit_id for unit_id, _, _ in times_sold(unit_ids, Span(day.start, day.stop), scheme=PRODUCT.scheme)}
        bids = [bid for bid in bids if sold.intersection(bid.terms.unit_ids)]
    if not bids:
        return {}
    facts = UnitFacts([(bid.zone_id, bid.terms) for bid in bids], direction=auction.market.direction, now=now)
    return {bid.id: facts.fitness(bid.zone_id, bid.terms) for bid in bids}


def _still_possible(cleared: BidOutcome, fitness: Fitness | None, barriers: list[Problem], earliest: int) -> BidOutcome:
    lost = {}
    for start, outcome in cleared.half_hours.items():
        if not outcome.accepted_w:
            continue
        if start < earliest:
            reason = reasons.ALREADY_BEGUN
        elif barriers:
            reason = reasons.NOT_ELIGIBLE
        elif fitness and start in fitness.obstacles:
            reason = fitness.obstacles[start][0].reason
        elif fitness and outcome.accepted_w > fitness.capacity_w[start]:
            reason = reasons.BEYOND_CAPACITY
        else:
            continue
        lost[start] = Outcome(0, None, {reason: outcome.offered_w})
    if not lost:
        return cleared
    note = clearing.note_of([*barriers, *(fitness.problems if fitness else ())])
    return BidOutcome(cleared.half_hours | lost, note or cleared.note)


def _award(
    auction: Auction, bid: Bid, wins: list[Win], units: str, parameters: dict[str, str | int | bool]
) -> AwardMade:
    energies = [(win.end - win.start) * win.power_w for win in wins]
    value = sum(energy * win.price_e4 for energy, win in zip(energies, wins, strict=True))
    return AwardMade(
        provider_id=bid.provider_id,
        award_id=0,
        dispatch_group_id=0,
        ref=f"{auction.market.ref}-{auction.day:%Y%m%d}-{bid.id}",
        zone_id=bid.zone_id,
        scheme=PRODUCT.scheme,
        parameters=parameters,
        starts_at=from_minute(wins[0].start),
        ends_at=from_minute(wins[-1].end),
        unit_ids=bid.terms.unit_ids,
        windows=[AcceptedWindow(from_minute(w.start), from_minute(w.end), w.power_w, 0, w.price_e4) for w in wins],
        traded=Traded(
            opportunity_id=None,
            product=PRODUCT.code,
            direction=auction.market.direction,
            availability_price_e4=None,
            utilisation_price_e4=round_half_away(value, sum(energies)),
            limits=RunLimits(),
            is_weekly=False,
            auction_id=auction.id,
            group_ref=units,
        ),
        is_stacked=False,
    )


class _Writer:
    """Made inside the snapshot from which some bids are decided. `has_moved` and `write` run under the lock."""

    def __init__(self, auction: Auction) -> None:
        self._auction_id, [self._position] = auction.id, log.heads(log.MARKET)
        self._last_member = GroupMember.objects.aggregate(last=Max("id"))["last"] or 0
        self._head, self._is_quiet = self._position, True
        """Quiet while every event since the snapshot is its own, so that nothing need be read again."""

    def read_names(self, decided: Sequence[_Decided]) -> None:
        """The next ids, and which of these awards' refs are in use."""
        self._award_ids, self._group_ids = count(Award.objects.next_id()), count(DispatchGroup.objects.next_id())
        refs = [each.award.ref for each in decided if each.award]
        self._taken = set(Award.objects.filter(ref__among=refs).values_list("ref", flat=True))

    def has_moved(self, some: Sequence[_Decided]) -> bool:
        self._is_quiet = self._is_quiet and log.heads(log.MARKET) == [self._head]
        if self._is_quiet:
            return False
        states = Bid.objects.filter(id__among=[each.bid.id for each in some]).values_list("state", flat=True)
        if set(states).difference(Bid.UNDECIDED):
            return True
        if not (unit_ids := [key for each in some if each.award for key in each.award.unit_ids]):
            return False
        # The auction's own awards never clash with each other, since a unit is in one bid for any half hour.
        sold = GroupMember.objects.filter(id__gt=self._last_member, unit_id__among=unit_ids)
        if set(sold.values_list("group__award__auction_id", flat=True)) - {self._auction_id}:
            return True
        return optimistic.has_moved_for(some[0].bid.provider_id, _INPUTS, since=self._position)

    def write(self, some: Sequence[_Decided], by: Actor, now: datetime) -> None:
        if not self._is_quiet:
            self.read_names(some)
        awards, decisions = [], []
        for bid, state, outcome, award in some:
            if award:
                ref = _free_ref(award.ref) if award.ref in self._taken else award.ref
                award = replace(award, award_id=next(self._award_ids), dispatch_group_id=next(self._group_ids), ref=ref)
                awards.append(award)
            award_id = award.award_id if award else None
            decisions.append(events.Decision(bid_id=bid.id, state=state.value, award_id=award_id, outcome=outcome))
        told = events.BidsDecided(provider_id=some[0].bid.provider_id, auction_id=self._auction_id, decisions=decisions)
        log.append([*awards, told], by=by, at=now)
        self._head += len(awards) + 1


def _free_ref(ref: str) -> str:
    """A book may have used any ref."""
    return next(f"{ref}.{number}" for number in count(2) if not Award.objects.filter(ref=f"{ref}.{number}").exists())
