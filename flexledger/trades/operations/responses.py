"""Responding to an opportunity."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime

from flexledger.core.calendar import from_minute, london_date, london_text, merge
from flexledger.core.errors import Problem, Unknown, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Name, Price, Ref
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry.models import Provider, Unit
from flexledger.registry.queries.qualification import before_trading
from flexledger.registry.queries.units import MEMBERS_MOVE_WITH
from flexledger.rules.cycles import Week
from flexledger.rules.payments.case import MAX_UNITS_IN_GROUP
from flexledger.rules.requirements import too_short_for
from flexledger.trades.events import OpportunitySet, ResponseSubmitted, ResponseWithdrawn
from flexledger.trades.models import Opportunity, Response, Stage
from flexledger.trades.queries import eligibility
from flexledger.trades.queries.awards import award_places
from flexledger.trades.terms import OpportunityTerms, ResponseTerms, RunLimits

MAX_RESPONSES_TO_A_TRADE = 50


class Bid(Input):
    units: Sequence[Ref]
    capacity_w: Capacity
    availability_price_e4: Price | None = None
    utilisation_price_e4: Price | None = None
    limits: RunLimits = RunLimits()
    periods: Sequence[Name] | None = None
    """`None` is all of them."""


def still_open(opportunity: Opportunity, now: datetime) -> Opportunity:
    """The trade, freshly read, if it takes responses."""
    opportunity = Opportunity.objects.select_related("zone").get(id=opportunity.id)
    stage = opportunity.stage_at(now)
    if stage in (Stage.PLANNED, Stage.SIGNPOSTED):
        raise broken("trade-not-open", f"the trade opens at {london_text(opportunity.opens_at)}")
    if stage != Stage.OPEN:
        when = "was cancelled" if stage == Stage.CANCELLED else f"closed at {london_text(opportunity.closes_at)}"
        raise broken("trade-closed", f"the trade {when}")
    return opportunity


@checked
def submit_response(
    *, provider: Provider, opportunity: Opportunity, ref: Ref, bid: Bid, dry_run: bool = False, by: Actor, now: datetime
) -> ResponseTerms:
    """Send a response, or replace the one with this ref, and give its terms. A dry run only checks it.

    Sending the same again keeps its place in the order of arrival.
    """
    units = sorted(
        Unit.objects.owned_by(provider.id).among("ref", bid.units[: MAX_UNITS_IN_GROUP + 1]), key=lambda unit: unit.id
    )
    # Readings are on the provider's own chain, so this need not hold up the market.
    unready = [problem for unit in units for problem in eligibility.readiness_problems(unit, now=now)]
    own = Response.objects.owned_by(provider.id).filter(opportunity=opportunity)

    def barriers() -> list[Problem]:
        if own.filter(state=Response.State.SUBMITTED).exclude(ref=ref).count() >= MAX_RESPONSES_TO_A_TRADE:
            raise broken("response-limit", f"you may have up to {MAX_RESPONSES_TO_A_TRADE} responses to one trade")
        return list(before_trading(Provider.objects.get(id=provider.id), now=now))

    def check(position: int) -> Checked[ResponseTerms]:
        trade = still_open(opportunity, now)
        old, terms = own.filter(ref=ref).first(), _terms(bid, units, trade.terms)
        misstated = [*_naming_problems(bid, units, trade.terms), *_price_problems(bid, trade.terms)]
        if old and old.state == Response.State.SUBMITTED and old.terms == terms and not misstated:
            return Checked(lambda: False, lambda: terms)
        spans, places = eligibility.spans_of(trade.terms, terms.periods), award_places(terms.unit_ids)
        refuse_if_any(
            [
                *barriers(),
                *misstated,
                *_size_problems(terms, trade.terms),
                *unready,
                *eligibility.group_problems(trade, units, spans, capacity_w=terms.capacity_w, now=now),
                *eligibility.clashes_with_awards(trade, units, spans),
                *eligibility.clashes_with_responses(trade, units, spans, but=old.id if old else None),
            ]
        )
        if dry_run:
            return Checked(lambda: False, lambda: terms)

        def has_moved() -> bool:
            """The provider's responses with other units are no cause, so that it can send many at once."""
            return log.heads(log.MARKET) != [position] and (
                own.filter(ref=ref, position__gt=position).exists()
                or eligibility.rival_responses(trade, units).filter(position__gt=position).exists()
                or award_places(terms.unit_ids) != places
                or optimistic.has_moved_for(provider.id, MEMBERS_MOVE_WITH, since=position)
                or (
                    log.any_since(position, [OpportunitySet])
                    and still_open(trade, now).stored_terms != trade.stored_terms
                )
            )

        def write() -> ResponseTerms:
            still_open(trade, now)
            refuse_if_any(barriers())
            event = ResponseSubmitted(
                provider_id=provider.id,
                response_id=old.id if old else Response.objects.next_id(),
                opportunity_id=trade.id,
                ref=ref,
                terms=terms,
                sealed_until=trade.closes_at,
            )
            log.append([event], by=by, at=now)
            return terms

        return Checked(has_moved, write)

    return optimistic.record_one(check)


def _terms(bid: Bid, units: Sequence[Unit], trade: OpportunityTerms) -> ResponseTerms:
    """A price that is left out is the ceiling. That is refused unless the trade's prices are fixed."""
    declared = None if bid.periods is None else set(bid.periods)
    return ResponseTerms(
        unit_ids=[unit.id for unit in units],
        capacity_w=bid.capacity_w,
        availability_price_e4=trade.availability_ceiling_e4
        if bid.availability_price_e4 is None
        else bid.availability_price_e4,
        utilisation_price_e4=trade.utilisation_ceiling_e4
        if bid.utilisation_price_e4 is None
        else bid.utilisation_price_e4,
        limits=bid.limits,
        periods=[period.id for period in trade.periods if declared is None or period.id in declared],
    )


def _naming_problems(bid: Bid, units: Sequence[Unit], trade: OpportunityTerms) -> Iterator[Problem]:
    if not 0 < len(bid.units) <= MAX_UNITS_IN_GROUP:
        yield Problem("units", f"must list from 1 to {MAX_UNITS_IN_GROUP:,} units", "dispatch-group")
    else:
        unknown = sorted(set(bid.units) - {unit.ref for unit in units})
        yield from (Problem("units", f"unknown unit {quote(ref)}", "unknown-unit") for ref in unknown)
    if bid.periods is not None and not bid.periods:
        yield Problem("periods", "must declare at least one", "declared-periods")
    for period_id in sorted(set(bid.periods or ()) - trade.times.keys()):
        yield Problem("periods", f"the trade has no period {quote(period_id)}", "declared-periods")


def _price_problems(bid: Bid, trade: OpportunityTerms) -> Iterator[Problem]:
    for place, price, ceiling in (
        ("availability_price", bid.availability_price_e4, trade.availability_ceiling_e4),
        ("utilisation_price", bid.utilisation_price_e4, trade.utilisation_ceiling_e4),
    ):
        if ceiling is None:
            if price is not None:
                yield Problem(place, f"{trade.product.name} pays no availability", "product-payments")
        elif trade.pricing == "fixed":
            if price not in (None, ceiling):
                yield Problem(place, f"is fixed at {format_price(ceiling)}; leave it out", "fixed-price")
        elif price is None:
            yield Problem(place, "is missing", "product-payments")
        elif price > ceiling:
            yield Problem(place, f"is above the ceiling of {format_price(ceiling)}", "ceiling-price")


def _size_problems(terms: ResponseTerms, trade: OpportunityTerms) -> Iterator[Problem]:
    if terms.capacity_w % 1_000:
        yield Problem("capacity_kw", "must be a whole number of kW", "whole-kw")
    if terms.capacity_w < (least := max(trade.least_response_w, trade.product.least_unit_w)):
        yield Problem("capacity_kw", f"is below the least size of {format_kw(least)} kW", "least-response")
    yield from terms.limits.broken_rules()
    if short := too_short_for(run := terms.limits.min_run_minutes, {key: trade.times[key] for key in terms.periods}):
        cause = f"a run of {run:,} minutes could never be called in {quote(short[0])}: you declare less on end"
        yield Problem("min_run_minutes", cause, "run-time")
    if trade.product.is_scheduled and not trade.is_weekly and terms.periods:
        spans, by_week = eligibility.spans_of(trade, terms.periods), Counter[Week]()
        for start, end in spans:
            by_week[Week.containing(london_date(from_minute(start)))] += end - start
        longest = max(end - start for start, end in merge(spans))
        for name, declared, what in (
            ("max_run_minutes", longest, "on end"),
            ("max_weekly_minutes", max(by_week.values()), "in a week"),
        ):
            if (getattr(terms.limits, name) or declared) < declared:
                cause = (
                    f"{trade.product.name} runs for all that is accepted, and you declare {declared:,} minutes {what}"
                )
                yield Problem(name, cause, "run-time")


@checked
def withdraw_response(*, provider: Provider, opportunity: Opportunity, ref: Ref, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        response = Response.objects.owned_by(provider.id).filter(opportunity=opportunity, ref=ref).first()
        if response is None:
            raise Unknown("you have no such response")
        if response.state != Response.State.WITHDRAWN:
            closes_at = still_open(opportunity, now).closes_at
            event = ResponseWithdrawn(provider_id=provider.id, response_id=response.id, sealed_until=closes_at)
            log.append([event], by=by, at=now)
