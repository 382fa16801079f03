"""Clearing one constrained period, and instructing those that it touches."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from functools import partial
from typing import Any

from msgspec.structs import replace

from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute, next_minute, to_minute
from flexledger.core.errors import Conflict, broken
from flexledger.core.inputs import checked
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.core.values import Minute, Ref, Watts
from flexledger.curtailment import events
from flexledger.curtailment.models import Constraint, Order, Period
from flexledger.curtailment.operations.network import known_connections, refuse_if_cleared
from flexledger.curtailment.queries import alerts, market
from flexledger.curtailment.values import PositiveWatts
from flexledger.dispatch.events.instructions import InstructionIssued
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations.alerts import tell_staff
from flexledger.dispatch.operations.instructions import draft_for, issue
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.metering.capacity import MOST_TIMES_CAPACITY
from flexledger.registry.events import ProviderStatusChanged
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules.curtailment.clearing import clear
from flexledger.rules.curtailment.market import MATCHED_BIDS, NONE, Market, Outcome, Participant, Share
from flexledger.rules.formats.curtailment import write_market
from flexledger.rules.payments.case import Utilisation
from flexledger.trades.events import AwardEnded

_INPUTS = (events.ConstraintSet, events.ConnectionSet, events.SensitivitySet, AwardEnded, ProviderStatusChanged)


@dataclass(frozen=True)
class _Entry:
    connection: Any
    """With its `sensitivity_e6`."""
    participant: Participant
    observed_at: datetime
    """When its meter last showed what it would do if left alone."""
    alert: str = ""


def _participant(row: Any, output_w: int, order: Order | None) -> Participant:
    """A provider that is barred is still curtailed by default, but does not trade."""
    order = order if order and not any(while_barred(row.provider)) else Order()
    can_offer = (order.offer_price_e4 or 0) <= row.constraint.terms.highest_offer_e4(row.sensitivity_e6)
    can_bid = row.is_flexible and (order.bid_price_e4 or 0) <= row.constraint.terms.ceiling_price_e4
    return Participant(
        id=row.award.ref,
        is_flexible=row.is_flexible,
        output_w=output_w,
        sensitivity_e6=row.sensitivity_e6,
        offer_price_e4=order.offer_price_e4 if can_offer else None,
        offer_w=order.offer_w if can_offer else None,
        bid_price_e4=order.bid_price_e4 if can_bid else None,
        bid_w=order.bid_w if can_bid else None,
        connected=row.connected_date,
    )


def _entries(
    constraint: Constraint, period: Span, given: Mapping[str, int], now: datetime
) -> tuple[list[_Entry], list[str]]:
    """Those that take part, and the refs of those whose output is unknown.

    A flexible one of those fails safe: with no output and no orders, it gives no relief and its set-point is zero.
    """
    connected = market.connected_during(constraint, period).select_related("provider").order_by("id")
    rows = list(market.with_sensitivity(connected, from_minute(period.start)))
    refs = {row.award.ref for row in rows}
    known_connections(constraint, {ref: watts for ref, watts in given.items() if ref not in refs}, "outputs")
    posted = (row for row in rows if row.award.ref in given)
    impossible = {row.award.ref for row in posted if not market.is_possible(given[row.award.ref], row.capacity_w)}
    given = {ref: watts for ref, watts in given.items() if ref not in impossible}
    held, orders = market.curtailed_until(constraint, period.start), market.orders_for(constraint, period)
    earlier = Instruction.objects.filter(id__among=[row.instruction_id for row in held.values()])
    observed = dict(earlier.values_list("id", "observed_at"))
    read = market.latest_outputs((row for row in rows if row.award.ref not in given), now=now)
    outputs = {key: held[key].output_w if key in held else watts for key, watts in read.items()}
    entries, unknown = [], []
    for row in rows:
        if (output_w := given.get(row.award.ref, outputs.get(row.id))) is None:
            unknown.append(row.award.ref)
            if row.is_flexible:
                entries.append(_Entry(row, _participant(row, 0, None), now, events.SILENT))
            continue
        since = observed.get(held[row.id].instruction_id or 0) if row.id in held else None
        alert = events.BEYOND_CAPACITY if output_w > MOST_TIMES_CAPACITY * row.capacity_w else ""
        alert = alert or (events.IMPOSSIBLE_OUTPUT if row.award.ref in impossible else "")
        entries.append(_Entry(row, _participant(row, output_w, orders.get(row.id)), since or now, alert))
    return entries, unknown


def _traders(entries: list[_Entry]) -> int:
    """Providers, since one that has many connections competes with nobody."""
    priced = (e for e in entries if e.participant.offer_price_e4 is not None or e.participant.bid_price_e4 is not None)
    return len({entry.connection.provider_id for entry in priced})


def _uncalled_w(party: Participant, share: Share) -> int:
    """What is left of its offer, within what it can still do."""
    if party.offer_price_e4 is None:
        return 0
    offered_w = party.output_w if party.offer_w is None else party.offer_w
    return max(min(offered_w - share.sold_w, max(party.output_w, offered_w) - share.curtailed_w), 0)


def _allotted(entry: _Entry, share: Share, case: Market) -> events.Allotted:
    party = entry.participant
    value_e4 = party.bid_price_e4 if party.bid_price_e4 is not None else party.offer_price_e4 or 0
    return events.Allotted(
        connection_id=entry.connection.id,
        provider_id=entry.connection.provider_id,
        instruction_id=None,
        is_flexible=party.is_flexible,
        sensitivity_e6=party.sensitivity_e6,
        output_w=party.output_w,
        default_w=share.default_w,
        obliged_w=share.obliged_w,
        sold_w=share.sold_w,
        bought_w=share.bought_w,
        uncalled_w=_uncalled_w(party, share),
        offer_price_e4=party.offer_price_e4,
        value_e4=value_e4,
        price_e4=share.price_e4,
        payment_pence=share.payment_pence,
        charge_pence=share.charge_pence,
        lost_pence=round_half_away(value_e4 * share.obliged_w * case.minutes, PER_PENNY),
        charge_weight=str(share.charge_weight),
        cap_pence=share.cap_pence,
        alert=entry.alert,
    )


def _instruction(entry: _Entry, own: events.Allotted, period: Span) -> InstructionIssued:
    """A flexible connection that is not curtailed is still told its set-point, which it must not exceed."""
    cut_w, price_e4 = own.obliged_w + own.sold_w, own.price_e4 if own.sold_w else 0
    cut = Utilisation(*period, -cut_w, price_e4, unpaid_w=own.obliged_w, set_point_w=own.output_w - cut_w)
    observed_at = min(entry.observed_at, from_minute(period.start))
    return draft_for(entry.connection.award, Instruction.Kind.CURTAILMENT, cut, observed_at=observed_at)


def _marginal_bid(entries: list[_Entry], outcome: Outcome, case: Market) -> str | None:
    accepted = (e.participant for e in entries if outcome.shares[e.participant.id].bought_w)
    bids = [Fraction(100 * p.bid_price_e4, p.sensitivity_e6) for p in accepted if p.bid_price_e4 is not None]
    return str(min(bids)) if bids and case.approach == MATCHED_BIDS else None


def _cleared(
    constraint: Constraint, period: Span, relief_w: int, given: Mapping[str, int], now: datetime
) -> tuple[events.PeriodCleared, dict[int, InstructionIssued]]:
    """Without their ids, which can be given only under the lock. The instructions are by connection."""
    terms, (entries, unknown) = constraint.terms, _entries(constraint, period, given, now)
    is_market = terms.approach != NONE and _traders(entries) >= terms.least_participants
    case = Market(
        approach=terms.approach if is_market else NONE,
        access=terms.access,
        relief_w=relief_w,
        minutes=period.end - period.start,
        participants=[entry.participant for entry in entries],
        has_cap=terms.has_cap and is_market,
        pricing=terms.pricing if is_market else None,
    )
    outcome = clear(case)
    pairs = [(entry, _allotted(entry, outcome.shares[entry.participant.id], case)) for entry in entries]
    spared = [(own.default_w - own.obliged_w - own.sold_w, own) for _, own in pairs]
    worth = sum(watts * (own.value_e4 if own.offer_price_e4 is None else own.offer_price_e4) for watts, own in spared)
    event = events.PeriodCleared(
        period_id=0,
        constraint_id=constraint.id,
        starts_at=from_minute(period.start),
        ends_at=from_minute(period.end),
        relief_w=relief_w,
        unrelieved_w=outcome.unrelieved_w,
        terms=terms,
        is_market=is_market,
        clearing_price=None if outcome.clearing_price is None else str(outcome.clearing_price),
        marginal_bid=_marginal_bid(entries, outcome, case),
        saved_watt_minutes=sum(watts for watts, _ in spared) * case.minutes,
        saved_pence=round_half_away(worth * case.minutes, PER_PENNY),
        without_output=unknown,
        request_hash="",
        case=write_market(case),
        allotted=[own for _, own in pairs if own.is_flexible or own.offer_price_e4 is not None],
    )
    return event, {own.connection_id: _instruction(e, own, period) for e, own in pairs if own.is_flexible or own.sold_w}


def _period(constraint: Constraint, start: int | None, now: datetime) -> Span:
    step = constraint.terms.period_minutes
    start = -(-next_minute(now) // step) * step if start is None else start
    if start % step:
        raise broken("period-time", f"must be on a multiple of {step} minutes", "start")
    return Span(start, start + step)


def _has_moved(constraint: Constraint, position: int) -> bool:
    ordered = Order.objects.filter(connection__constraint=constraint, id__gt=position)
    return (
        log.any_since(position, _INPUTS)
        or ordered.exists()
        or constraint.periods.filter(position__gt=position).exists()
    )


@checked
def clear_period(
    *,
    constraint: Constraint,
    relief_w: PositiveWatts,
    start: Minute | None = None,
    outputs: Mapping[Ref, Watts],
    by: Actor,
    now: datetime,
) -> Period:
    """`outputs` are what connections would export if left alone. The same request again gives the same answer."""
    request_hash = hashlib.sha256(repr((relief_w, sorted(outputs.items()))).encode()).hexdigest()

    def calculate(_: Sequence[int]) -> Iterator[optimistic.Commit[int, Period]]:
        with log.snapshot():
            [position], current = log.heads(log.MARKET), Constraint.objects.get(id=constraint.id)
            period = _period(current, start, now)
            if same := current.periods.filter(starts_at=from_minute(period.start), request_hash=request_hash).first():
                repeats.append(same)
                return
            refuse_if_cleared(current, from_minute(period.start), from_minute(period.end), "start")
            if not 0 <= period.start - to_minute(now) <= MINUTES_PER_DAY:
                raise broken("period-time", "must be from this minute to 24 hours ahead", "start")
            unavailable = market.unavailable(current, period)
            event, drafts = _cleared(current, period, relief_w, outputs, now)
        yield optimistic.Commit(
            [current.id],
            lambda: _has_moved(current, position) or market.unavailable(current, period) != unavailable,
            partial(_record, replace(event, request_hash=request_hash), drafts, by, now),
        )

    repeats: list[Period] = []
    giving_up = Conflict("the market kept changing while the period was being cleared; try again")
    return [*optimistic.record([constraint.id], calculate, giving_up=giving_up), *repeats][0]


def _record(event: events.PeriodCleared, drafts: Mapping[int, InstructionIssued], by: Actor, now: datetime) -> Period:
    issued = dict(zip(drafts, (row.id for row in issue(list(drafts.values()), by=by, now=now)), strict=True))
    allotted = [replace(own, instruction_id=issued.get(own.connection_id)) for own in event.allotted]
    event = replace(event, period_id=Period.objects.next_id(), allotted=allotted)
    log.append([event], by=by, at=now)
    cleared = Period.objects.get(id=event.period_id)
    if news := alerts.new_in(cleared):
        tell_staff(alerts.TITLE, [f"{cleared}: {text}." for text in news], now=now)
    return cleared
