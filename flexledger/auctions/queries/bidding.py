"""What a provider weighs before it bids: what closes soon, its units, and what its bids would earn."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import cast

from django.db.models import Count, Exists, OuterRef, QuerySet

from flexledger.auctions.inputs import BidDraft, StandingBidDraft
from flexledger.auctions.models import BEFORE_GATE, Auction, Bid, Market, Stage, StandingBid, ZoneNeed
from flexledger.auctions.queries.bids import standing_bids_of
from flexledger.auctions.queries.eligibility import UnitFacts
from flexledger.auctions.queries.markets import published_needs
from flexledger.auctions.terms import BidTerms, half_hours_of
from flexledger.core.power import MAX_WATTS
from flexledger.registry.models import Unit, Zone
from flexledger.rules import auctions as rules
from flexledger.rules.auctions.inputs import Pricing
from flexledger.rules.bid_earnings import AuctionEarnings, auction_earnings
from flexledger.rules.requirements import DAYS
from flexledger.trades.models import Response
from flexledger.trades.queries.bidding import UnitOption, response_counts, zone_ids_of
from flexledger.trades.queries.eligibility import unready
from flexledger.trades.queries.opportunities import published

_UNDECIDED = (Stage.CLEARING, Stage.HELD, Stage.AWARDING)
_BULKY = ("market__zone_ids", "market__stored_terms")

Offers = dict[int, list[rules.Step]]


def stage_for_providers(auction: Auction, *, now: datetime) -> Stage:
    """That a result waits for staff would show that it costs more than the daily spend."""
    stage = auction.stage_at(now)
    return Stage.CLOSED if stage in _UNDECIDED else stage


def open_auctions(zone_ids: Collection[int] | None, *, now: datetime) -> QuerySet[Auction]:
    """Those that take bids and have published a need in one of the zones, or in any. The first gate comes first."""
    needs = ZoneNeed.in_force().filter(auction_id=OuterRef("id"))
    needs = needs if zone_ids is None else needs.filter(zone_id__among=list(zone_ids))
    rows = Auction.objects.filter(Exists(needs), stage__in=BEFORE_GATE, publishes_at__lte=now, gate_at__gt=now)
    rows = rows.filter(market__is_paused=False).select_related("market")
    return rows.defer(*_BULKY).order_by("gate_at", "id")


def closed_with_bids(*, provider_id: int, now: datetime) -> QuerySet[Auction]:
    """Those that the provider bid in and whose gate has passed, the latest first."""
    has_bid = Exists(Bid.objects.owned_by(provider_id).filter(auction_id=OuterRef("id")))
    rows = Auction.objects.filter(has_bid, gate_at__lte=now).select_related("market")
    return rows.defer(*_BULKY).order_by("-day", "id")


def standing_bids_for(auction: Auction, *, provider_id: int) -> QuerySet[StandingBid]:
    """Those for its day of the week that no bid or withdrawal with the same ref has overridden."""
    own = Bid.objects.owned_by(provider_id).filter(auction_id=auction.id)
    rows = standing_bids_of(provider_id=provider_id, market=auction.market).exclude(ref__in=own.values("ref"))
    return rows.filter(days__icontains=DAYS[auction.day.weekday()])


def bid_counts(auctions: Sequence[Auction], *, provider_id: int) -> dict[int, dict[str, int]]:
    """By each auction's id, how many of the provider's bids are in each state."""
    rows = Bid.objects.owned_by(provider_id).filter(auction_id__among=[each.id for each in auctions])
    found = defaultdict[int, dict[str, int]](dict)
    for key, state, number in rows.order_by().values_list("auction_id", "state").annotate(Count("id")):
        found[key][state] = number
    return found


def standing_counts(auctions: Sequence[Auction], *, provider_id: int) -> Counter[tuple[int, date]]:
    """The size of `standing_bids_for`, by market id and day, since a day that is only planned has no id."""
    own = StandingBid.objects.owned_by(provider_id).filter(ended_at=None)
    rows = list(own.filter(market_id__among={a.market_id for a in auctions}).values_list("market_id", "ref", "days"))
    bids = Bid.objects.owned_by(provider_id).filter(auction_id__among=[each.id for each in auctions])
    overridden = set(bids.filter(ref__in=own.values("ref")).values_list("auction_id", "ref"))
    return Counter(
        (market_id, auction.day)
        for auction in auctions
        for market_id, ref, days in rows
        if market_id == auction.market_id
        and DAYS[auction.day.weekday()] in days
        and (auction.id, ref) not in overridden
    )


@dataclass(frozen=True, kw_only=True)
class Closing:
    """An open trade, or with a `day` an auction, in one of the provider's zones."""

    ref: str
    """Of the trade, or of the auction's market."""
    day: date | None
    name: str
    closes_at: datetime
    bids: int
    """The provider's that stand, counting standing bids."""


def closing_soon(
    *, provider_id: int, within: timedelta = timedelta(days=7), most: int = 20, now: datetime
) -> list[Closing]:
    """The first to close comes first."""
    zones, until = list(zone_ids_of(provider_id=provider_id)), now + within
    open_trades = published(now=now, is_open=True).filter(zone_id__among=zones, closes_at__lte=until)
    trades = list(open_trades.defer("stored_terms").order_by("closes_at", "id")[:most])
    auctions = list(open_auctions(zones, now=now).filter(gate_at__lte=until)[:most])
    responses, bids = response_counts(trades, provider_id=provider_id), bid_counts(auctions, provider_id=provider_id)
    standing, found = standing_counts(auctions, provider_id=provider_id), []
    for trade in trades:
        number = responses[trade.id].get(Response.State.SUBMITTED, 0)
        found.append(Closing(ref=trade.ref, day=None, name=trade.name, closes_at=trade.closes_at, bids=number))
    for each in auctions:
        number = bids[each.id].get(Bid.State.SUBMITTED, 0) + standing[each.market_id, each.day]
        found.append(
            Closing(ref=each.market.ref, day=each.day, name=each.market.name, closes_at=each.gate_at, bids=number)
        )
    return sorted(found, key=lambda each: each.closes_at)[:most]


def unit_options(market: Market, day: date, zone: Zone, units: Sequence[Unit], *, now: datetime) -> list[UnitOption]:
    """Whether each could be offered in any of a day's half hours."""
    offers: Offers = {start: [] for start in half_hours_of(day)}
    bids = [(zone.id, BidTerms(unit_ids=[unit.id], offers=offers)) for unit in units]
    facts, silent, found = UnitFacts(bids, direction=market.direction, now=now), unready(units, now=now), []
    for unit, (_, terms) in zip(units, bids, strict=True):
        fitness = facts.fitness(zone.id, terms)
        obstacles = {each.problem.rule: each for own in reversed(fitness.obstacles.values()) for each in own}.values()
        problems = [] if fitness.capacity_w else [each.problem for each in obstacles]
        problems += [silent[unit.id]] if unit.id in silent else []
        held = [each.problem for each in obstacles if fitness.capacity_w]
        found.append(UnitOption(unit, max(fitness.capacity_w.values(), default=0), problems, held))
    return found


def offers_of(draft: BidDraft | StandingBidDraft) -> Offers:
    return {
        start: [rules.Step(*step) for step in offer.steps]
        for offer in draft.offers
        for start in range(offer.start, offer.end or offer.start + rules.HALF_HOUR, rules.HALF_HOUR)
    }


def draft_earnings(
    drafts: Sequence[BidDraft | StandingBidDraft], auction: Auction, *, provider_id: int, now: datetime
) -> list[AuctionEarnings]:
    """For drafts that passed their checks, if they were the only bids.

    A day's bids meet its needs, once those are published. Otherwise all is taken to be needed, up to the ceiling.
    """
    own = Unit.objects.owned_by(provider_id).filter(ref__among={draft.units[0] for draft in drafts})
    zones, by_zone = dict(own.values_list("ref", "zone__ref")), defaultdict[str, list[rules.Bid]](list)
    for index, draft in enumerate(drafts):
        bid = rules.Bid(id=str(index), offers=offers_of(draft), is_divisible=draft.is_divisible, max_wh=draft.max_wh)
        by_zone[draft.zone or zones[draft.units[0]]].append(bid)
    rows = published_needs(auction, now=now).filter(zone__ref__among=list(by_zone))
    needs, found = {row.zone.ref: row.as_rules(auction) for row in rows}, dict[str, AuctionEarnings]()
    is_known = auction.stage_at(now) != Stage.PLANNED and all(isinstance(draft, BidDraft) for draft in drafts)
    for zone, bids in by_zone.items():
        starts = {start for bid in bids for start in bid.offers}
        wanted = (
            needs.get(zone, [])
            if is_known
            else [rules.Need(start=start, power_w=MAX_WATTS, ceiling_e4=auction.ceiling_e4) for start in starts]
        )
        found |= auction_earnings(rules.Auction(needs=wanted, bids=bids, pricing=cast(Pricing, auction.pricing)))
    return [found[str(index)] for index in range(len(drafts))]
