"""Markets, auctions and bids in plain words."""

from flexledger.auctions import events, models
from flexledger.auctions.models import Stage
from flexledger.auctions.operations import gate, notifications
from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.eventlog.history import EVERYONE, REASON, Kind, Names, job, tell
from flexledger.eventlog.history.phrases import plain, when

MARKET = Kind("market", models.Market, "market {ref}", ref="{ref}", path="markets/{ref}/")
AUCTION = Kind(
    "auction",
    models.Auction,
    "the auction for {day:date} in market {market__ref}",
    ref="{day}",
    path="markets/{market__ref}/days/{day}/",
)
BID = Kind("bid", models.Bid, "bid {ref}", ref="{ref}", is_bulk=True, is_confidential=True)

job(gate.RUN, "Clear and award an auction", lambda asked, n: n(AUCTION, asked["auction_id"]))
job(notifications.EMAIL_STAFF, "Email staff that a result waits", lambda asked, n: n(AUCTION, asked["auction_id"]))

_STAGES = {
    Stage.OPEN.value: "Published the needs of {}",
    Stage.CLOSED.value: "Closed the gate of {}",
    Stage.CLEARING.value: "Began to clear {}",
    Stage.AWARDING.value: "Released the result of {} to be awarded",
    Stage.REJECTED.value: "Rejected the result of {}",
    Stage.CANCELLED.value: "Cancelled {}, as the market was paused",
    Stage.LAPSED.value: "Recorded that the result of {} lapsed while it waited for staff",
}

tell(
    events.MarketSet,
    lambda e, n: (
        f"Set the terms of market {e.terms.ref}: {plain(e.terms.direction)} in {count(len(e.zone_ids), 'zone')},"
        f" {plain(e.terms.pricing)}"
    ),
    {MARKET: "market_id"},
    to=lambda record: [EVERYONE],
)
tell(
    events.MarketPaused,
    lambda e, n: f"Paused {n(MARKET, e.market_id)}",
    {MARKET: "market_id"},
    note=REASON,
    to=lambda record: [EVERYONE],
)
tell(
    events.MarketResumed,
    lambda e, n: f"Resumed {n(MARKET, e.market_id)}",
    {MARKET: "market_id"},
    to=lambda record: [EVERYONE],
)
tell(
    events.AuctionSet,
    lambda e, n: (
        f"Planned the auction for {date_text(e.day)} in {n(MARKET, e.market_id)},"
        f" with its gate on {london_text(e.gate_at)}"
    ),
    {AUCTION: "auction_id"},
)
tell(
    events.NeedsStaged,
    lambda e, n: f"Received part of a list of needs, for {count(len(e.needs), 'zone')}, to count once all has come",
    {},
)
tell(
    events.NeedsSet,
    lambda e, n: f"Set the needs of {count(e.staged_zones or len(e.needs), 'zone')} in {n(AUCTION, e.auction_id)}",
    {AUCTION: "auction_id"},
    to=lambda record: [EVERYONE] if record.event.is_published else [],
)
tell(
    events.AuctionStageReached,
    lambda e, n: _STAGES.get(e.stage, f"Marked {{}} as {e.stage}").format(n(AUCTION, e.auction_id)),
    {AUCTION: "auction_id"},
    note=REASON,
    to=lambda record: [EVERYONE] if record.event.stage == Stage.OPEN else [],
)
tell(
    events.AuctionHeld,
    lambda e, n: (
        f"Held the result of {n(AUCTION, e.auction_id)} for staff: it would cost {pounds(e.cost_pence)},"
        f" and the daily spend is {pounds(e.limit_pence)}"
    ),
    {BID: lambda e: None, AUCTION: "auction_id"},  # Its cost tells of bids that are not yet awards.
)
tell(
    events.AuctionFinished,
    lambda e, n: f"Finished {n(AUCTION, e.auction_id)}" + when(e.stage != Stage.AWARDED, f", which was {e.stage}"),
    {AUCTION: "auction_id"},
    to=lambda record: [EVERYONE],
)


def _placed(event: events.BidsPlaced, names: Names) -> str:
    verb = "Entered standing" if all(each.standing_bid_id for each in event.bids) else "Placed"
    return f"{verb} {names.few(BID, [each.bid_id for each in event.bids])} in {names(AUCTION, event.auction_id)}"


def _standing(event: events.StandingBidsChanged, names: Names) -> str:
    done = [("placed", len(event.bids)), ("ended", len(event.ended_ids))]
    what = " and ".join(f"{verb} {count(number, 'standing bid')}" for verb, number in done if number)
    return f"{what.capitalize()} in {names(MARKET, event.market_id)}"


def _decided(event: events.BidsDecided, names: Names) -> str:
    won = sum(bool(each.award_id) for each in event.decisions)
    bids = names.few(BID, [each.bid_id for each in event.decisions])
    return f"Decided {bids} in {names(AUCTION, event.auction_id)}, with {count(won, 'award')}"


tell(events.BidsPlaced, _placed, {BID: lambda e: [each.bid_id for each in e.bids], AUCTION: "auction_id"})
tell(
    events.BidsWithdrawn,
    lambda e, n: f"Withdrew {n.few(BID, e.bid_ids)} from {n(AUCTION, e.auction_id)}",
    {BID: "bid_ids", AUCTION: "auction_id"},
)
tell(events.StandingBidsChanged, _standing, {BID: lambda e: None, MARKET: "market_id"})
tell(
    events.BidsCleared,
    lambda e, n: f"Cleared {count(len(e.outcomes), 'bid')} in {n(AUCTION, e.auction_id)}",
    {BID: lambda e: list(e.outcomes)},
)
tell(events.BidsDecided, _decided, {BID: lambda e: [each.bid_id for each in e.decisions], AUCTION: "auction_id"})
