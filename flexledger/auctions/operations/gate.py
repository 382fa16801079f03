"""An auction's way from its gate to its awards. Every step can be repeated, or raced by another worker."""

from collections.abc import Callable
from datetime import datetime, timedelta

from flexledger.auctions import events
from flexledger.auctions.models import BEFORE_GATE, Auction, Stage
from flexledger.auctions.operations import awarding, clearing, notifications, standing
from flexledger.auctions.queries.days import half_hours_won
from flexledger.auctions.queries.markets import listed_auctions
from flexledger.core.calendar import from_minute, london_text
from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.values import Reason, Remark
from flexledger.dispatch.operations.schedule import LEAD
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.rules.auctions import cost_pence

RUN = "auctions.run"
LONGEST_WAIT = timedelta(minutes=10)
"""For lists that were sent before the gate. It leaves time to signal a need that starts 30 minutes after the gate."""

_queues: list[Callable[[datetime], bool]] = []


def wait_for(has_lists_sent_before: Callable[[datetime], bool]) -> None:
    """For a higher app that keeps bids or needs to store later. A gate waits for those that were sent in time."""
    _queues.append(has_lists_sent_before)


def _read(auction_id: int) -> Auction:
    rows = Auction.objects.select_related("market").defer("market__zone_ids", "market__stored_terms")
    return rows.get(id=auction_id)


def _queue(auction: Auction, now: datetime) -> None:
    jobs.enqueue(RUN, [{"auction_id": auction.id}], run=f"auction {auction.id}", due_at=now)


def _move(auction: Auction, stage: Stage, by: Actor, now: datetime, reason: str = "") -> None:
    log.append([events.AuctionStageReached(auction_id=auction.id, stage=stage.value, reason=reason)], by=by, at=now)


def advance_auctions(*, by: Actor, now: datetime) -> None:
    """Record the deadlines that have passed, and start the work that follows a gate."""
    due = listed_auctions(now=now).filter(finished_at=None, publishes_at__lte=now)
    for auction in due.order_by("gate_at", "id"):
        if _is_at_gate(auction, now) and any(waits(auction.gate_at) for waits in _queues):
            _queue_after_wait(auction, now)
            continue
        if auction.stage_at(now) != auction.stage:
            auction = _record_deadline(auction, by, now)
        if auction.stage not in (*BEFORE_GATE, Stage.HELD) and not jobs.is_unfinished(f"auction {auction.id}"):
            _queue(auction, now)


def _is_at_gate(auction: Auction, now: datetime) -> bool:
    return auction.stage in BEFORE_GATE and now >= auction.gate_at


def _queue_after_wait(auction: Auction, now: datetime) -> None:
    """Counted from now and not from the gate, so that after downtime the workers still get to those lists."""
    if not jobs.has_run(name := f"longest wait of auction {auction.id}"):
        jobs.enqueue(RUN, [{"auction_id": auction.id}], run=name, due_at=now + LONGEST_WAIT)


def _record_deadline(auction: Auction, by: Actor, now: datetime) -> Auction:
    with log.locked(log.MARKET):
        auction = _read(auction.id)
        if (stage := auction.stage_at(now)) == Stage.CLOSED != auction.stage and auction.market.is_paused:
            _move(auction, Stage.CANCELLED, by, now, auction.market.reason)
        elif stage != auction.stage:
            _move(auction, stage, by, now)
        return _read(auction.id)


@checked
def run(*, auction_id: int, clock: Callable[[], datetime], by: Actor) -> None:
    """Go as far as the portal can by itself. Each step reads the clock, so none awards time that began meanwhile."""
    while _step(_read(auction_id), by, clock()):
        pass


def _step(auction: Auction, by: Actor, now: datetime) -> bool:
    if _is_at_gate(auction, now):
        auction = _record_deadline(auction, by, now)
    if auction.finished_at or auction.stage in (*BEFORE_GATE, Stage.HELD):
        return False
    if auction.stage == Stage.CLOSED:
        standing.enter_standing_bids(auction, by=by, now=now)
        with log.locked(log.MARKET):
            if _read(auction.id).stage == Stage.CLOSED:
                _move(auction, Stage.CLEARING, by, now)
    elif auction.stage == Stage.CLEARING:
        if not clearing.clear_some(auction, by=by, now=now):
            _hold_or_release(auction, by, now)
    elif not awarding.decide_some(auction, by=by, now=now):
        _finish(auction, by, now)
    return True


def _hold_or_release(auction: Auction, by: Actor, now: datetime) -> None:
    limit_pence = auction.market.terms.spend_limit_pence
    cost = 0 if limit_pence is None else cost_pence(half_hours_won(auction))
    is_over = limit_pence is not None and cost > limit_pence
    last = max((win.start for win in half_hours_won(auction)), default=0) if is_over else 0
    with log.locked(log.MARKET):
        current = _read(auction.id)
        if current.stage != Stage.CLEARING or current.market.terms.spend_limit_pence != limit_pence:
            return
        if current.market.is_paused:
            _move(auction, Stage.CANCELLED, by, now, current.market.reason)
        elif is_over:
            event = events.AuctionHeld(
                auction_id=auction.id, cost_pence=cost, limit_pence=limit_pence or 0, lapses_at=from_minute(last) - LEAD
            )
            log.append([event], by=by, at=now)
            notifications.tell_staff(auction, now=now)
        else:
            _move(auction, Stage.AWARDING, by, now)


def _finish(auction: Auction, by: Actor, now: datetime) -> None:
    stage = Stage.AWARDED if auction.stage == Stage.AWARDING else Stage(auction.stage)
    cost = cost_pence(half_hours_won(auction))
    with log.locked(log.MARKET):
        if not _read(auction.id).finished_at:
            event = events.AuctionFinished(auction_id=auction.id, stage=stage.value, cost_pence=cost)
            log.append([event], by=by, at=now)


def _held(auction: Auction, now: datetime) -> Auction:
    auction = _read(auction.id)
    if (stage := auction.stage_at(now)) == Stage.LAPSED and auction.lapses_at:
        raise broken("auction-lapsed", f"it lapsed at {london_text(auction.lapses_at)}, too late for any of its time")
    if stage != Stage.HELD:
        raise broken("auction-not-held", f"the auction is {stage}, and is not waiting for staff")
    return auction


@checked
def approve_result(*, auction: Auction, reason: Remark = "", by: Actor, now: datetime) -> None:
    """A worker then awards it, less any time that has begun or been sold since it cleared."""
    with log.locked(log.MARKET):
        if (auction := _held(auction, now)).market.is_paused:
            raise broken("market-paused", "the market is paused; resume it first")
        _move(auction, Stage.AWARDING, by, now, reason)
        _queue(auction, now)


@checked
def reject_result(*, auction: Auction, reason: Reason, by: Actor, now: datetime) -> None:
    """Nothing is bought for the day."""
    with log.locked(log.MARKET):
        _move(_held(auction, now), Stage.REJECTED, by, now, reason)
        _queue(auction, now)
