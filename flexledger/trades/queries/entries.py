"""A closed trade as the clearing rules see it: its periods, and the offers that may take part."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import cast

import msgspec

from flexledger.core.calendar import Span, from_minute, intersect, london_date
from flexledger.eventlog import log
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules.clearing import Offer, Period, Pricing, Trade
from flexledger.rules.requirements import DeliveryPeriod
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.queries import eligibility, weeks
from flexledger.trades.terms import Entry, OpportunityTerms


@dataclass(frozen=True)
class Slot:
    """What is cleared as one: a period with all its repetitions or, in a JUC week, one of them."""

    id: str
    period: DeliveryPeriod
    spans: list[Span]

    @property
    def minutes(self) -> int:
        return sum(span.end - span.start for span in self.spans)


def slots_of(terms: OpportunityTerms) -> list[Slot]:
    if not terms.is_juc:
        return [Slot(period.id, period, terms.times[period.id]) for period in terms.periods]
    # Long-term awards need not cover the same days as each other, so each day is cleared by itself.
    dated = [(period, span) for period in terms.periods for span in terms.times[period.id]]
    dated.sort(key=lambda pair: pair[1])
    return [Slot(f"{period.id} {london_date(from_minute(span.start))}", period, [span]) for period, span in dated]


@dataclass(frozen=True)
class Field:
    """Everyone in the trade. An entry that is not excluded has an offer under its key."""

    position: int
    slots: list[Slot]
    entries: list[Entry]
    offers: list[Offer]

    @property
    def hash(self) -> str:
        return hashlib.sha256(msgspec.json.encode([self.entries, self.offers], order="deterministic")).hexdigest()

    def trade(self, terms: OpportunityTerms, *, without: set[str]) -> Trade:
        return Trade(
            periods=[
                Period(
                    id=s.id,
                    minutes=s.minutes,
                    minimum_w=s.period.minimum_w,
                    target_w=s.period.target_w,
                    maximum_w=s.period.maximum_w,
                )
                for s in self.slots
            ],
            offers=[offer for offer in self.offers if offer.id not in without],
            expected_utilisation=terms.utilisation_share,
            pricing=cast(Pricing, terms.pricing),
            availability_ceiling_e4=terms.availability_ceiling_e4,
            utilisation_ceiling_e4=terms.utilisation_ceiling_e4,
            maximum_wh=terms.maximum_wh,
            least_capacity_w=terms.least_response_w,
        )


def read_field(opportunity: Opportunity, *, now: datetime) -> Field:
    with log.snapshot():
        [position], slots = log.heads(log.MARKET), slots_of(opportunity.terms)
        found = [*_long_term_awards(opportunity, slots), *_responses(opportunity, slots, now)]
    return Field(
        position, slots, [entry for entry, _ in found], [offer for entry, offer in found if not entry.excluded]
    )


def _responses(opportunity: Opportunity, slots: list[Slot], now: datetime) -> Iterator[tuple[Entry, Offer]]:
    live = (
        opportunity.responses.filter(state=Response.State.SUBMITTED)
        .select_related("provider")
        .prefetch_related("units")
    )
    for response in live.order_by("position"):
        terms, units = response.terms, sorted(response.units.all(), key=lambda unit: unit.id)
        # These were checked when it was sent, but the provider and its units may have changed since.
        problems = [
            *while_barred(response.provider),
            *eligibility.group_problems(opportunity, units, capacity_w=terms.capacity_w, now=now),
            *eligibility.clashes_with_awards(
                opportunity, units, eligibility.spans_of(opportunity.terms, terms.periods)
            ),
        ]
        entry = Entry(
            response_id=response.id,
            provider_id=response.provider_id,
            offered_availability_e4=terms.availability_price_e4,
            offered_utilisation_e4=terms.utilisation_price_e4,
            offered_w=terms.capacity_w,
            excluded="; ".join(map(str, problems[:10])),
        )
        declared = set(terms.periods)
        yield entry, _offer(entry, {slot.id: terms.capacity_w for slot in slots if slot.period.id in declared})


def _long_term_awards(opportunity: Opportunity, slots: list[Slot]) -> Iterator[tuple[Entry, Offer]]:
    terms = opportunity.terms
    if not terms.is_juc:
        return
    order = weeks.dispatch_order(
        zone_id=opportunity.zone_id, product=terms.product, direction=terms.direction, week=terms.first_week
    )
    for each in sorted(order, key=lambda each: each.award.id):
        if each.award.is_weekly or each.award.opportunity_id == opportunity.id:
            continue
        committed, capacities = [(window.start, window.end) for window in each.windows], {}
        for slot in slots:
            [span] = slot.spans
            if intersect([span], committed) == [span]:
                least = min(w.capacity_w for w in each.windows if w.start < span.end and span.start < w.end)
                capacities[slot.id] = least // 1_000 * 1_000
        if capacities:
            entry = Entry(
                award_id=each.award.id,
                provider_id=each.award.provider_id,
                offered_availability_e4=0,
                offered_utilisation_e4=each.price_e4,
                offered_w=max(capacities.values()),
            )
            yield entry, _offer(entry, capacities)


def _offer(entry: Entry, capacities: dict[str, int]) -> Offer:
    return Offer(
        id=entry.key,
        provider=str(entry.provider_id),
        capacity_w=entry.offered_w,
        availability_price_e4=entry.offered_availability_e4,
        utilisation_price_e4=entry.offered_utilisation_e4,
        periods=frozenset(capacities),
        is_committed=entry.award_id is not None,
        capacity_by_period=capacities if entry.award_id else None,
    )
