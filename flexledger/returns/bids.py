"""The bids of the trades and auctions that closed in a period and have been decided. No other can reach a return."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from django.db.models import Count, QuerySet

from flexledger.auctions.models import Auction, Bid, Stage
from flexledger.core.calendar import london_at
from flexledger.core.lists import chunks
from flexledger.publishing.datasets.results import decided_responses
from flexledger.registry.models import Zone
from flexledger.registry.queries.units import Members, members_at
from flexledger.returns.base import Dates
from flexledger.rules.auctions.results import Outcome
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.queries.opportunities import awarded

_TRADES_AT_ONCE = 100
_BIDS_AT_ONCE = 1_000


class TradeBid(NamedTuple):
    response: Response
    members: list[Members]
    """Its units' assets as delivery starts."""


class AuctionBid(NamedTuple):
    bid: Bid
    zone: Zone
    members: list[Members]
    bids_in_zone: int

    @property
    def won(self) -> dict[int, Outcome]:
        """By half hour."""
        outcome = self.bid.outcome if self.bid.state == Bid.State.WON else None
        return {start: each for start, each in outcome.half_hours.items() if each.accepted_w} if outcome else {}


def trades_in(dates: Dates) -> QuerySet[Opportunity]:
    return awarded().filter(closes_at__gte=dates.stretch.starts_at, closes_at__lt=dates.stretch.ends_at)


def responses_in(dates: Dates) -> QuerySet[Response]:
    return Response.objects.filter(opportunity__in=trades_in(dates))


def auctions_in(dates: Dates) -> QuerySet[Auction]:
    decided = Auction.objects.filter(stage__in=(Stage.AWARDED, Stage.REJECTED))
    closed = decided.filter(gate_at__gte=dates.stretch.starts_at, gate_at__lt=dates.stretch.ends_at)
    return closed.select_related("market").order_by("gate_at", "market__ref")


def bids_in(auctions: Iterable[Auction]) -> QuerySet[Bid]:
    return Bid.objects.filter(auction__in=auctions, state__in=(Bid.State.WON, Bid.State.LOST))


def _behind(unit_ids: Iterable[int], members: Mapping[int, list[Members]]) -> list[Members]:
    return [each for key in unit_ids for each in members.get(key, ())]


def trades_with_bids(dates: Dates) -> Iterator[tuple[Opportunity, list[TradeBid]]]:
    for trades in chunks(trades_in(dates).select_related("zone").iterator(_TRADES_AT_ONCE), _TRADES_AT_ONCE):
        starts = {trade.id: trade.starts_at for trade in trades}
        responses, units = defaultdict(list), defaultdict(set)
        for response in decided_responses(trades):
            responses[response.opportunity_id].append(response)
            units[starts[response.opportunity_id]].update(response.terms.unit_ids)
        members = {at: members_at(list(unit_ids), at) for at, unit_ids in units.items()}
        for trade in trades:
            own = responses[trade.id]
            yield trade, [TradeBid(each, _behind(each.terms.unit_ids, members[trade.starts_at])) for each in own]


def auction_bids(auction: Auction) -> Iterator[AuctionBid]:
    bids = bids_in([auction])
    counts = dict(bids.order_by().values_list("zone_id").annotate(Count("id")))
    zones = {zone.id: zone for zone in Zone.objects.among("id", counts)}
    in_order = bids.select_related("provider").order_by("zone_id", "arrival").iterator(_BIDS_AT_ONCE)
    for some in chunks(in_order, _BIDS_AT_ONCE):
        members = members_at(list({key for bid in some for key in bid.terms.unit_ids}), london_at(auction.day))
        for bid in some:
            yield AuctionBid(bid, zones[bid.zone_id], _behind(bid.terms.unit_ids, members), counts[bid.zone_id])


def auction_ref(market_ref: str, day: object) -> str:
    return f"{market_ref}/{day}"
