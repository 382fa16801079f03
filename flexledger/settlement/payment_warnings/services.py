"""The warnings at each step: before a bid, with a response, and on an award."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from flexledger.baselines.days import Days
from flexledger.core.calendar import Span, london_date, merge
from flexledger.eventlog.bulk import Minute
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.registry.queries.units import members_at
from flexledger.rules.assets import DEMAND_DOWN, DIRECTIONS
from flexledger.rules.products import SANDBOX_ZONE
from flexledger.settlement.events.warnings import PaymentWarning
from flexledger.settlement.payment_warnings.query import MAX_UNITS, payment_warnings
from flexledger.settlement.payment_warnings.values import Service
from flexledger.trades.models import AvailabilityWindow, Award, Opportunity
from flexledger.trades.models.awards import AS_AWARDED
from flexledger.trades.queries.awards import units_by_award
from flexledger.trades.queries.eligibility import spans_of, with_assets_in


def _in_trade(opportunity: Opportunity, unit_ids: Sequence[int], periods: Collection[str] | None) -> Service:
    terms = opportunity.terms
    spans = merge(spans_of(terms, [key for key in terms.times if periods is None or key in periods]))
    return Service(
        unit_ids=unit_ids, spans=[*map(Span._make, spans)], direction=terms.direction, product=terms.product.code
    )


def before_bidding(
    *, provider_id: int, opportunity: Opportunity | None = None, unit: Unit | None = None, now: datetime
) -> list[PaymentWarning]:
    """For the units that could serve an opportunity or, with none, for all of them if they were called tomorrow."""
    units = Unit.objects.owned_by(provider_id).exclude(zone__type=SANDBOX_ZONE).order_by("id")
    if opportunity:
        units = units.filter(id__in=with_assets_in(opportunity.zone, provider_id=provider_id))
    ids = [unit.id] if unit else list(units.values_list("id", flat=True))
    if opportunity:
        return payment_warnings(provider_id=provider_id, services=[_in_trade(opportunity, ids, None)], now=now)
    # NIE's baseline looks at the same weekdays between the same dates of last year, and one day alone would have none.
    days = 7 if registry.parameters().baseline_table == "nie" else 1
    tomorrow = Days(london_date(now) + timedelta(days=1), london_date(now) + timedelta(days=days)).span
    members, serving = members_at(ids[:MAX_UNITS], now), {direction: list[int]() for direction in DIRECTIONS}
    for key in ids:
        for direction in [d for d in DIRECTIONS if any(m.kind.serves(d) for m in members[key])] or [DEMAND_DOWN]:
            serving[direction].append(key)
    services = [Service(unit_ids=own, spans=[tomorrow], direction=direction) for direction, own in serving.items()]
    return payment_warnings(provider_id=provider_id, services=services, now=now)


def for_response(
    *,
    provider_id: int,
    opportunity: Opportunity,
    units: Collection[str],
    periods: Collection[str] | None,
    now: datetime,
) -> list[PaymentWarning]:
    """It takes the response's terms, so that a door can ask before the response takes the lock."""
    ids = list(Unit.objects.owned_by(provider_id).filter(ref__among=list(units)).values_list("id", flat=True))
    return payment_warnings(provider_id=provider_id, services=[_in_trade(opportunity, ids, periods)], now=now)


def for_awards(
    awards: Sequence[Award], *, provider_id: int, most_units: int = MAX_UNITS, now: datetime
) -> list[PaymentWarning]:
    """For the time that is still to come. An award's past is on its statements."""
    ids, spans, sizes = [award.id for award in awards], defaultdict(list), defaultdict[int, int](int)
    windows = AvailabilityWindow.objects.owned_by(provider_id).filter(AS_AWARDED, award_id__among=ids, ends_at__gt=now)
    columns = ("award_id", Minute("starts_at"), Minute("ends_at"), "capacity_w")
    for key, start, end, watts in windows.order_by("starts_at").values_list(*columns):
        spans[key].append(Span(start, end))
        sizes[key] = max(sizes[key], watts)
    units = units_by_award(ids)
    services = [
        Service(
            unit_ids=[unit.id for unit in units[award.id]],
            spans=spans[award.id],
            direction=award.direction or DEMAND_DOWN,
            product=award.product,
            award=award,
            capacity_w=sizes[award.id],
        )
        for award in awards
    ]
    return payment_warnings(provider_id=provider_id, services=services, most_units=most_units, now=now)
