from collections.abc import Iterator, Sequence
from datetime import timedelta

import msgspec
from django.db.models import QuerySet

from flexledger.auctions import events
from flexledger.auctions.models import Auction, Bid, Market, NeedList, Stage, StandingBid, ZoneNeed
from flexledger.core.calendar import END_OF_TIME, from_minute
from flexledger.eventlog.models import Embargo
from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.rows import RECORDED_AT, changes_row, row_of, store_row
from flexledger.eventlog.schema import Recorded

_SEALED_AFTER_ITS_END = timedelta(days=8)
"""Past the next gate of any market, since the standing bid that replaced it may be much the same."""

changes_row(events.MarketPaused, Market, "market_id", "reason", is_paused=True)
changes_row(events.MarketResumed, Market, "market_id", is_paused=False, reason="")
changes_row(events.AuctionHeld, Auction, "auction_id", "cost_pence", "limit_pence", "lapses_at", stage=Stage.HELD.value)
changes_row(events.AuctionFinished, Auction, "auction_id", "stage", "cost_pence", finished_at=RECORDED_AT)


def _text(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _subject(auction_id: int) -> int:
    """Of an embargo. Opportunities have the positive ones."""
    return -auction_id


@projects_each(events.MarketSet)
def set_market(event: events.MarketSet, record: Recorded) -> None:
    terms = event.terms
    values = {"name": terms.name, "zone_ids": event.zone_ids, "stored_terms": msgspec.to_builtins(terms)}
    if not Market.objects.filter(id=event.market_id).update(**values):
        store_row(Market, terms, id=event.market_id, **values)


@projects_each(events.AuctionSet)
def set_auction(event: events.AuctionSet, record: Recorded) -> None:
    """A bid can cause this event. It is sealed whatever its cause, or its absence would tell of the bid."""
    values, subject = msgspec.structs.asdict(event), _subject(event.auction_id)
    if Auction.objects.filter(id=values.pop("auction_id")).update(**values):
        Embargo.objects.filter(subject=subject).update(until=event.gate_at)
    else:
        store_row(Auction, event, id=event.auction_id)
    Embargo.objects.create(id=record.position, until=event.gate_at, subject=subject)


def _rows_for(event: events.NeedsSet | events.NeedsStaged) -> QuerySet[ZoneNeed]:
    return ZoneNeed.objects.filter(auction_id=event.auction_id, zone_id__among=list(event.needs))


def _rows_from(event: events.NeedsSet | events.NeedsStaged, record: Recorded) -> Iterator[ZoneNeed]:
    for index, (zone_id, needs) in enumerate(event.needs.items()):
        yield row_of(ZoneNeed, event, id=child_id(record.position, index), zone_id=zone_id, stored=_text(needs))


@projects_each(events.NeedsStaged)
def stage_needs(event: events.NeedsStaged, record: Recorded) -> None:
    _rows_for(event).filter(list_id__lt=ZoneNeed.latest_list()).delete()  # Or they would pile up with each list.
    ZoneNeed.objects.insert(_rows_from(event, record))


@projects(events.NeedsSet)
def set_needs(records: Sequence[Recorded[events.NeedsSet]]) -> None:
    for record in records:
        if record.event.needs:
            _rows_for(record.event).delete()
            ZoneNeed.objects.insert(row for row in _rows_from(record.event, record) if row.stored != ZoneNeed.NOTHING)
    if list_ids := {record.event.list_id for record in records} - {0}:
        NeedList.objects.bulk_create([NeedList(id=key) for key in list_ids], ignore_conflicts=True)


@projects_each(events.AuctionStageReached)
def move_stage(event: events.AuctionStageReached, record: Recorded) -> None:
    closed = {"closed_position": record.position} if event.stage == Stage.CLOSED else {}
    Auction.objects.filter(id=event.auction_id).update(stage=event.stage, reason=event.reason, **closed)


@projects_each(events.BidsPlaced)
def place_bids(event: events.BidsPlaced, record: Recorded) -> None:
    Bid.objects.filter(id__among=[each.bid_id for each in event.bids]).delete()
    Bid.objects.insert(
        Bid(
            id=each.bid_id,
            provider_id=event.provider_id,
            auction_id=event.auction_id,
            ref=each.ref,
            zone_id=each.zone_id,
            stored_terms=_text(each.terms),
            position=record.position,
            arrival=each.arrival or child_id(record.position, index),
            placed_at=record.recorded_at,
            standing_bid_id=each.standing_bid_id,
            barred_for=each.barred_for,
        )
        for index, each in enumerate(event.bids)
    )
    Embargo.objects.create(id=record.position, until=event.sealed_until, subject=_subject(event.auction_id))


@projects_each(events.BidsWithdrawn)
def withdraw_bids(event: events.BidsWithdrawn, record: Recorded) -> None:
    Bid.objects.filter(id__among=event.bid_ids).update(state=Bid.State.WITHDRAWN, position=record.position)
    Embargo.objects.create(id=record.position, until=event.sealed_until, subject=_subject(event.auction_id))


@projects_each(events.StandingBidsChanged)
def change_standing_bids(event: events.StandingBidsChanged, record: Recorded) -> None:
    """The event that placed a standing bid is sealed for as long as the bid stands."""
    ended = StandingBid.objects.filter(id__among=event.ended_ids)
    ended.update(ended_at=record.recorded_at, ended_position=record.position)
    StandingBid.objects.insert(
        StandingBid(
            id=each.standing_bid_id,
            provider_id=event.provider_id,
            market_id=event.market_id,
            ref=each.ref,
            zone_id=each.zone_id,
            days=each.days,
            stored_terms=_text(each.terms),
            position=record.position,
            arrival=child_id(record.position, index),
            placed_at=record.recorded_at,
        )
        for index, each in enumerate(event.bids)
    )
    Embargo.objects.create(id=record.position, until=from_minute(END_OF_TIME))
    _unseal_if_ended([record.position, *set(ended.values_list("position", flat=True))], record)


def _unseal_if_ended(positions: list[int], record: Recorded) -> None:
    standing = StandingBid.objects.filter(position__among=positions, ended_at=None).values("position")
    ended = Embargo.objects.filter(id__among=positions).exclude(id__in=standing)
    ended.update(until=record.recorded_at + _SEALED_AFTER_ITS_END)


@projects_each(events.BidsCleared)
def note_cleared(event: events.BidsCleared, record: Recorded) -> None:
    rows = (Bid(id=key, state=Bid.State.WAITING.value, stored_outcome=_text(o)) for key, o in event.outcomes.items())
    Bid.objects.overwrite(rows, "state", "stored_outcome")


@projects(events.BidsDecided)
def decide_bids(records: Sequence[Recorded[events.BidsDecided]]) -> None:
    rows = (
        Bid(id=each.bid_id, state=each.state, award_id=each.award_id, stored_outcome=_text(each.outcome))
        for record in records
        for each in record.event.decisions
    )
    Bid.objects.overwrite(rows, "state", "award", "stored_outcome")
