from datetime import date, datetime

from msgspec import Struct

from flexledger.auctions.terms import BidOutcome, BidTerms, MarketTerms, Needed
from flexledger.eventlog.schema import Event, ProviderEvent, event_type


@event_type("market.set", version=1)
class MarketSet(Event, frozen=True, kw_only=True):
    """A new market, or new terms for one."""

    market_id: int
    zone_ids: list[int]
    terms: MarketTerms


@event_type("market.paused", version=1)
class MarketPaused(Event, frozen=True, kw_only=True):
    market_id: int
    reason: str


@event_type("market.resumed", version=1)
class MarketResumed(Event, frozen=True, kw_only=True):
    market_id: int


@event_type("auction.set", version=1)
class AuctionSet(Event, frozen=True, kw_only=True):
    """A day's auction takes its market's terms, and takes them again if they change before it is published."""

    auction_id: int
    market_id: int
    day: date
    publishes_at: datetime
    gate_at: datetime
    pricing: str
    least_bid_w: int | None
    ceiling_e4: int


@event_type("needs.staged", version=1)
class NeedsStaged(Event, frozen=True, kw_only=True):
    """Part of a list that is too long for one commit. It counts for nothing until a `NeedsSet` names the list."""

    list_id: int
    """The position of the list's first part."""
    auction_id: int
    needs: dict[int, dict[int, Needed]]


@event_type("needs.set", version=1)
class NeedsSet(Event, frozen=True, kw_only=True):
    auction_id: int
    needs: dict[int, dict[int, Needed]]
    """By zone id, all that the zone now needs on the day."""
    is_published: bool
    list_id: int = 0
    """If the needs were staged. Every day of a list is set in one commit."""
    staged_zones: int = 0


@event_type("auction.stage-reached", version=1)
class AuctionStageReached(Event, frozen=True, kw_only=True):
    auction_id: int
    stage: str
    reason: str = ""


@event_type("auction.held", version=1)
class AuctionHeld(Event, frozen=True, kw_only=True):
    auction_id: int
    cost_pence: int
    limit_pence: int
    lapses_at: datetime
    """When the last half hour that was won can no longer be signalled."""


@event_type("auction.finished", version=1)
class AuctionFinished(Event, frozen=True, kw_only=True):
    """Every bid has its outcome."""

    auction_id: int
    stage: str
    cost_pence: int


class PlacedBid(Struct, frozen=True, kw_only=True, omit_defaults=True):
    bid_id: int
    ref: str
    zone_id: int
    terms: BidTerms
    standing_bid_id: int | None = None
    arrival: int | None = None
    """A standing bid keeps its place in the order of arrival."""
    barred_for: str = ""
    """Why a standing bid, which is entered whatever its provider has done since, may not compete."""


@event_type("bids.placed", version=1)
class BidsPlaced(ProviderEvent, frozen=True, kw_only=True):
    """New bids, or new terms for some, which then count as arriving now, in this order."""

    auction_id: int
    bids: list[PlacedBid]
    sealed_until: datetime


@event_type("bids.withdrawn", version=1)
class BidsWithdrawn(ProviderEvent, frozen=True, kw_only=True):
    auction_id: int
    bid_ids: list[int]
    sealed_until: datetime


class PlacedStandingBid(Struct, frozen=True, kw_only=True):
    standing_bid_id: int
    ref: str
    zone_id: int
    days: list[str]
    terms: BidTerms


@event_type("standing-bids.changed", version=1)
class StandingBidsChanged(ProviderEvent, frozen=True, kw_only=True):
    """To replace one is to end it and place another."""

    market_id: int
    ended_ids: list[int]
    bids: list[PlacedStandingBid]


@event_type("bids.cleared", version=1)
class BidsCleared(Event, frozen=True, kw_only=True):
    """The result in some whole zones, before any award. It concerns several providers, so it belongs to none."""

    auction_id: int
    outcomes: dict[int, BidOutcome]


class Decision(Struct, frozen=True, kw_only=True):
    bid_id: int
    state: str
    award_id: int | None
    outcome: BidOutcome


@event_type("bids.decided", version=1)
class BidsDecided(ProviderEvent, frozen=True, kw_only=True):
    auction_id: int
    decisions: list[Decision]
