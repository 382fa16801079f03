"""A closed trade as the clearing rules see it: its periods, and the offers that may take part."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import cast

import msgspec

from flexledger.core.calendar import LONDON, Span, first_shared, from_minute, london_date, merge
from flexledger.core.errors import Problem
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.registry.queries.qualification import while_barred
from flexledger.registry.queries.units import members_at
from flexledger.rules.clearing import ClearingPeriod, Offer, Pricing, Trade, WhenShort
from flexledger.rules.clearing.reasons import UNIT_HELD
from flexledger.rules.requirements import DeliveryPeriod
from flexledger.rules.stacking import may_overlap
from flexledger.trades.models import AvailabilityWindow, Award, Opportunity, Proposal, Response, Stage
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


def dispatch_order_of(opportunity: Opportunity) -> list[weeks.OnCall]:
    """That of its zone and week, if it is a trade that sets one."""
    terms = opportunity.terms
    if not terms.term.sets_dispatch_order:
        return []
    return weeks.dispatch_order(
        zone_id=opportunity.zone_id, product=terms.product_code, direction=terms.direction, week=terms.first_week
    )


def _committed(opportunity: Opportunity) -> list[weeks.OnCall]:
    """The long-term awards that enter a JUC by themselves."""
    order = dispatch_order_of(opportunity)
    firm = (each for each in order if not each.award.is_weekly and each.award.opportunity_id != opportunity.id)
    return sorted(firm, key=lambda each: each.award.id)


def records_of(entries: Sequence[Entry]) -> dict[str, Response | Award]:
    """By each entry's key."""
    responses = Response.objects.select_related("provider").in_bulk([e.response_id for e in entries if e.response_id])
    awards = Award.objects.in_bulk([e.award_id for e in entries if e.award_id])
    return {e.key: responses[e.response_id] if e.response_id else awards[e.award_id] for e in entries}


def slots_of(opportunity: Opportunity) -> list[Slot]:
    terms = opportunity.terms
    if not terms.term.clears_by_day:
        return [Slot(period.id, period, terms.times[period.id]) for period in terms.periods]
    # Long-term awards need not cover the same days or hours, so each day is cleared by itself, cut at their edges.
    edges = {edge for each in _committed(opportunity) for window in each.windows for edge in (window.start, window.end)}
    slots = []
    for span, period in sorted(((s, p) for p in terms.periods for s in terms.times[p.id]), key=lambda pair: pair[0]):
        name = f"{period.id} {london_date(from_minute(span.start))}"
        for start, end in pairwise(
            [span.start, *sorted(edge for edge in edges if span.start < edge < span.end), span.end]
        ):
            part = "" if (start, end) == span else f" {from_minute(start).astimezone(LONDON):from %H:%M %Z}"
            slots.append(Slot(name + part, period, [Span(start, end)]))
    return slots


@dataclass(frozen=True)
class Entrants:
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
                ClearingPeriod(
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
            when_short=cast(WhenShort, terms.when_short),
        )


def read_entrants(opportunity: Opportunity, *, now: datetime) -> Entrants:
    with log.snapshot():
        [position], slots = log.heads(log.MARKET), slots_of(opportunity)
        found = [*_long_term_awards(opportunity, slots, now), *_responses(opportunity, slots, now)]
    return Entrants(
        position, slots, [entry for entry, _ in found], [offer for entry, offer in found if not entry.excluded]
    )


def outdated_warning(opportunity: Opportunity, proposal: Proposal, *, now: datetime) -> str:
    """Empty unless the trade waits to be confirmed, and its entrants are not those that the proposal cleared."""
    if (
        opportunity.stage_at(now) != Stage.CLOSED
        or proposal.terms.inputs_hash == read_entrants(opportunity, now=now).hash
    ):
        return ""
    return "A provider, its units or its awards have changed since the proposal was made. Clear again."


def _responses(opportunity: Opportunity, slots: list[Slot], now: datetime) -> Iterator[tuple[Entry, Offer]]:
    live = (
        opportunity.responses.filter(state=Response.State.SUBMITTED)
        .select_related("provider")
        .prefetch_related("units")
    )
    for response in live.order_by("position"):
        terms, units = response.terms, sorted(response.units.all(), key=lambda unit: unit.id)
        declared = set(terms.periods)
        own = [slot for slot in slots if slot.period.id in declared]
        held = _held_by_auctions(opportunity, terms.unit_ids, own)
        if len(held) == len(own):
            held = []  # It takes no part, and is told which award is in the way.
        own = [slot for slot in own if slot.id not in held]
        spans = [span for slot in own for span in slot.spans]
        # These were checked when it was sent, but the provider and its units may have changed since.
        problems = [
            *while_barred(response.provider),
            *eligibility.group_problems(opportunity, units, spans, capacity_w=terms.capacity_w, now=now),
            *eligibility.clashes_with_awards(opportunity, units, spans),
        ]
        entry = Entry(
            response_id=response.id,
            provider_id=response.provider_id,
            offered_availability_e4=terms.availability_price_e4,
            offered_utilisation_e4=terms.utilisation_price_e4,
            offered_w=terms.capacity_w,
            lost={UNIT_HELD: held} if held and not problems else {},
            excluded="; ".join(map(str, problems[:10])),
        )
        yield entry, _offer(entry, {slot.id: terms.capacity_w for slot in own})


def _held_by_auctions(opportunity: Opportunity, unit_ids: Sequence[int], slots: Sequence[Slot]) -> list[str]:
    """An auction may sell a unit while its response is undecided. The response then loses only these periods."""
    windows = AvailabilityWindow.objects.filter(
        award__auction_id__isnull=False,
        award__dispatch_group__members__unit_id__among=unit_ids,
        starts_at__lt=opportunity.ends_at,
        ends_at__gt=opportunity.starts_at,
    )
    rows = windows.values_list(Minute("starts_at"), Minute("ends_at"), "award__scheme")
    won = merge((start, end) for start, end, scheme in rows if not may_overlap(opportunity.terms.scheme, scheme))
    return [slot.id for slot in slots if won and first_shared(slot.spans, won) is not None]


def _long_term_awards(opportunity: Opportunity, slots: list[Slot], now: datetime) -> Iterator[tuple[Entry, Offer]]:
    for each in _committed(opportunity):
        capacities = {
            slot.id: window.capacity_w // 1_000 * 1_000
            for slot in slots
            for window in each.windows
            if window.start <= slot.spans[0].start < window.end
        }
        if not capacities:
            continue
        # An award that could not be called must not displace one that could.
        units = list(each.award.dispatch_group.units.order_by("id"))
        members = members_at([unit.id for unit in units], max(now, opportunity.starts_at))
        problems = [*while_barred(each.award.provider)]
        if sum(m.capacity_w for found in members.values() for m in found) < max(capacities.values()):
            problems.append(Problem("", "its units no longer have the assets to deliver it", "installed-capacity"))
        entry = Entry(
            award_id=each.award.id,
            provider_id=each.award.provider_id,
            offered_availability_e4=0,
            offered_utilisation_e4=each.price_e4,
            offered_w=max(capacities.values()),
            excluded="; ".join(map(str, problems)),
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
