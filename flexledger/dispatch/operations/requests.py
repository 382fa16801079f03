"""A control engineer's request for power: its proposal, and confirming it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute, london_text, next_minute, to_minute
from flexledger.core.errors import Conflict, Problem, Refusal, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.core.values import Minute, Remark
from flexledger.dispatch.events import instructions as events
from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.operations import instructions
from flexledger.dispatch.queries import groups
from flexledger.dispatch.values import Direction, OnDemandProduct, WantedWatts
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.idempotency import once
from flexledger.registry import queries as registry
from flexledger.registry.models import Zone
from flexledger.rules.assets import DEMAND_DOWN
from flexledger.rules.dispatch import limits, merit
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES
from flexledger.rules.payments.reductions import Level
from flexledger.rules.products import PRODUCTS, SANDBOX_ZONE
from flexledger.rules.schemes import curtailment
from flexledger.trades.models import Award
from flexledger.trades.queries import weeks

LONGEST_REQUEST_MINUTES = MINUTES_PER_DAY


class ProposalStale(Conflict):
    code = "proposal-stale"


class Wanted(Input):
    zone: Zone
    watts: WantedWatts
    start: Minute | None = None
    """`None` is as soon as any group can."""
    end: Minute | None = None
    direction: Direction = DEMAND_DOWN
    product: Literal[""] | OnDemandProduct = ""
    """By default, every product that is called on demand except Restore."""
    note: Remark = ""

    def problems(self) -> Iterator[Problem]:
        if self.zone.type == SANDBOX_ZONE:
            yield Problem("zone", f"unknown zone {quote(self.zone.ref)}")


def _left_out(award: Award, wanted: Wanted) -> limits.Reason | None:
    if not award.product:
        return limits.Reason("no-product", "it came in a book without a product, so can be called only by telephone")
    product = PRODUCTS[award.product]
    if product.is_scheduled:
        return limits.Reason("scheduled", f"{product.name} dispatches itself")
    if wanted.product != product.code and (wanted.product or product.is_restore):
        return limits.Reason("other-product", f"{product.name} was not asked for")
    return None


def _soonest(awards: Sequence[Award], now: datetime) -> int:
    products = [PRODUCTS[award.product] for award in awards]
    if all(product.is_restore for product in products):
        return next_minute(now)
    return next_minute(now) + min(product.notice_minutes or 0 for product in products) + merit.MINUTES_TO_CONFIRM


def _period_problems(start: int, end: int | None, now: datetime) -> Iterator[Problem]:
    if start < to_minute(now):
        yield Problem("start", "has passed; leave it out to start as soon as possible", "dispatch-period")
    if end is not None and not 0 < end - start <= LONGEST_REQUEST_MINUTES:
        cause = f"must be after the start, {london_text(from_minute(start))}, by no more than 24 hours"
        yield Problem("end", cause, "dispatch-period")
    elif not groups.is_priced(last := (end - 1 if end else start), now=now):
        week = groups.week_of(last)
        cause = f"is in {week.name}, whose prices are not fixed until {london_text(week.cut_off_at)}"
        yield Problem("end" if end else "start", cause, "weekly-cut-off")


def _power(level: Level) -> events.Power:
    return events.Power(from_minute(level.start), from_minute(level.end), level.watts)


def _proposal(wanted: Wanted, now: datetime) -> tuple[int, events.DispatchTerms]:
    running = (
        groups.awards()
        .filter(
            zone=wanted.zone,
            direction__in=(wanted.direction, ""),
            ends_at__gt=from_minute(wanted.start or to_minute(now)),
        )
        .exclude(scheme=curtailment.SCHEME.name)
    )
    reasons = {award: _left_out(award, wanted) for award in running.order_by("id")}
    start = wanted.start or _soonest([award for award, reason in reasons.items() if not reason], now)
    refuse_if_any(_period_problems(start, wanted.end, now))
    begun = from_minute(wanted.end or start + 1)
    reasons = {award: reason for award, reason in reasons.items() if award.starts_at and award.starts_at < begun}
    awards = {award.id: award for award, reason in reasons.items() if not reason}
    found = groups.groups_for(list(awards.values()), Span(start, wanted.end or start + MAX_UTILISATION_MINUTES))
    is_juc = weeks.had_competition(zone_id=wanted.zone.id, direction=wanted.direction, week=groups.week_of(start))
    turns = groups.turns(list(awards.values()))
    plan = merit.plan(
        [replace(group, turn=turns[group.id]) for group in found.values()],
        start=start,
        end=wanted.end,
        watts=wanted.watts,
        now=next_minute(now),
        comparable_percent=0 if is_juc else registry.parameters().comparable_price_percent,
    )
    considered, worth = [], 0
    for award_id, run, reason in plan.choices:
        price_e4 = found[award_id].price_e4
        if run:
            price_e4 = weeks.utilisation_price(awards[award_id], groups.week_of(run.start)) or 0
            worth += price_e4 * run.watts * (run.end - run.start)
        call = _power(run) if run else None
        considered.append(
            events.Considered(award_id=award_id, price_e4=price_e4, call=call, code=reason.code, reason=reason.text)
        )
    considered += [
        events.Considered(award_id=award.id, price_e4=None, call=None, code=why.code, reason=why.text)
        for award, why in reasons.items()
        if why
    ]
    shortfall, cost_pence = list(map(_power, plan.shortfall)), round_half_away(worth, PER_PENNY)
    return start, events.DispatchTerms(
        considered=considered, shortfall=shortfall, cost_pence=cost_pence, is_juc_order=is_juc
    )


def _expiry(terms: events.DispatchTerms, now: datetime) -> datetime:
    """Sooner than usual if a group could no longer be given its notice."""
    calls = {each.award_id: each.call for each in terms.considered if each.call}
    last_chances = [
        calls[award.id].starts_at - timedelta(minutes=product.notice_minutes or 0, seconds=-1)
        for award in Award.objects.among("id", calls)
        if not (product := PRODUCTS[award.product]).is_restore
    ]
    return min([now + timedelta(minutes=registry.parameters().dispatch_proposal_minutes), *last_chances])


@checked
def propose(*, wanted: Wanted, key: str | None = None, by: Actor, now: datetime) -> DispatchRequest:
    """Record who would be called and why. Nobody is told anything until it is confirmed."""
    refusal = None
    try:
        with log.snapshot():
            start, terms = _proposal(wanted, now)
            expires_at = _expiry(terms, now)
    except Refusal as error:
        refusal = error  # A retry must get its first answer, even if its start has passed since.

    def record() -> int:
        if refusal:
            raise refusal
        event = events.DispatchProposed(
            request_id=DispatchRequest.objects.next_id(),
            zone_id=wanted.zone.id,
            direction=wanted.direction,
            product=wanted.product,
            starts_at=from_minute(start),
            ends_at=None if wanted.end is None else from_minute(wanted.end),
            watts=wanted.watts,
            note=wanted.note,
            expires_at=expires_at,
            terms=terms,
        )
        log.append([event], by=by, at=now)
        return event.request_id

    with log.locked(log.MARKET):
        asked = repr({**vars(wanted), "zone": wanted.zone.id}).encode()
        return DispatchRequest.objects.get(id=once(key=key, account=by.account, request=asked, now=now, act=record))


def _issued(request: DispatchRequest, now: datetime) -> list[events.InstructionIssued]:
    """The proposal's calls, if every one is still within its group's limits."""
    calls = {each.award_id: (each.call, each.price_e4 or 0) for each in request.terms.considered if each.call}
    if not calls:
        raise broken("nobody-to-call", "the proposal calls nobody")
    awards = groups.awards().in_bulk(calls)
    period = Span(to_minute(request.starts_at), max(to_minute(call.ends_at) for call, _ in calls.values()))
    found, problems, issued = groups.groups_for(list(awards.values()), period), [], []
    for award_id, (call, price_e4) in calls.items():
        award, group = awards[award_id], found[award_id]
        run = Span(to_minute(call.starts_at), to_minute(call.ends_at))
        earliest = next_minute(now) + group.notice_minutes
        if PRODUCTS[award.product].is_restore and earliest < run.end:
            earliest = run.start  # It is assessed only from 15 minutes after it is sent, however early it starts.
        for reason in limits.objections(group, run, call.watts, earliest=earliest):
            problems.append(Problem(f"award {award.ref}", f"{reason.text}; ask for a new proposal", reason.code))
        issued.append(
            instructions.for_award(
                award,
                Instruction.Kind.CALLED,
                Level(*run, call.watts),
                price_e4=price_e4,
                is_open_ended=request.ends_at is None,
                request_id=request.id,
            )
        )
    if problems:
        raise ProposalStale(problems)
    return issued


@checked
def confirm(*, request: DispatchRequest, by: Actor, now: datetime) -> list[Instruction]:
    """Issue the proposal's instructions. Confirming it again changes nothing."""
    with log.locked(log.MARKET):
        request = DispatchRequest.objects.get(id=request.id)
        if not request.confirmed_at:
            if now >= request.expires_at:
                raise ProposalStale(f"the proposal expired at {london_text(request.expires_at)}; ask for a new one")
            instructions.issue(_issued(request, now), by=by, now=now)
            log.append([events.DispatchConfirmed(request_id=request.id)], by=by, at=now)
        return list(request.instructions.order_by("id"))


class Stopping(NamedTuple):
    told: int
    unchanged: list[Instruction]
    """Those that could end no sooner than they already do, and so were sent nothing."""


@checked
def stop_all(*, request: DispatchRequest, reason: Remark, at_once: bool = False, by: Actor, now: datetime) -> Stopping:
    """Stop or stand down every instruction of the request that is not over.

    Each takes the market's lock by itself, so a large request holds up nobody. A repeat finishes any that is left.
    """
    live = [row for row in request.instructions.order_by("id") if not row.is_over(now)]
    after = [instructions.stop(instruction=row, at_once=at_once, reason=reason, by=by, now=now) for row in live]
    unchanged = [new for old, new in zip(live, after, strict=True) if new.version == old.version]
    return Stopping(len(live) - len(unchanged), unchanged)
