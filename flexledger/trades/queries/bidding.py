"""What a provider weighs before it responds: its zones, its units, and what a response would earn."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from django.db.models import Count, Q, QuerySet

from flexledger.core.calendar import Span, first_shared, from_minute, london_text, merge, to_minute
from flexledger.core.errors import Problem
from flexledger.registry import queries as registry
from flexledger.registry.models import AssetVersion, Unit, Zone
from flexledger.registry.queries.units import members_during
from flexledger.rules.bid_earnings import TradeEarnings, trade_earnings, windows_of
from flexledger.trades.models import Opportunity, Response
from flexledger.trades.models.opportunities import BEFORE_CLOSE
from flexledger.trades.queries import eligibility
from flexledger.trades.queries.opportunities import published
from flexledger.trades.terms import OpportunityTerms, ResponseTerms


def zone_ids_of(*, provider_id: int) -> set[int]:
    """Those in which it has a unit, or an asset that is valid or is waiting for staff."""
    states = (AssetVersion.State.VALID, AssetVersion.State.HELD)
    assets = AssetVersion.objects.owned_by(provider_id).filter(state__in=states, ends_at=None).order_by()
    ids = {key for pair in assets.values_list("hv_zone_id", "lv_zone_id").distinct() for key in pair if key}
    return ids | set(Unit.objects.owned_by(provider_id).order_by().values_list("zone_id", flat=True).distinct())


def open_or_coming(zone_ids: Collection[int] | None, *, now: datetime) -> QuerySet[Opportunity]:
    """In these zones, or in any. The first to close comes first."""
    rows = published(now=now).filter(closes_at__gt=now, stage__in=BEFORE_CLOSE).select_related("zone")
    return (rows if zone_ids is None else rows.filter(zone_id__among=list(zone_ids))).order_by("closes_at", "id")


def closed_with_responses(*, provider_id: int, now: datetime) -> QuerySet[Opportunity]:
    """Those that the provider responded to and that take no more responses, the latest first."""
    rows = published(now=now).filter(id__in=Response.objects.owned_by(provider_id).values("opportunity_id"))
    return rows.exclude(closes_at__gt=now, stage__in=BEFORE_CLOSE).select_related("zone").order_by("-closes_at", "-id")


def response_counts(trades: Sequence[Opportunity], *, provider_id: int) -> dict[int, dict[str, int]]:
    """By each trade's id, how many of the provider's responses are in each state."""
    rows = Response.objects.owned_by(provider_id).filter(opportunity_id__among=[trade.id for trade in trades])
    found = defaultdict[int, dict[str, int]](dict)
    for key, state, number in rows.order_by().values_list("opportunity_id", "state").annotate(Count("id")):
        found[key][state] = number
    return found


def units_in(zone: Zone, *, provider_id: int, search: str = "") -> QuerySet[Unit]:
    rows = Unit.objects.owned_by(provider_id).filter(id__in=eligibility.with_assets_in(zone, provider_id=provider_id))
    return rows.filter(Q(ref__icontains=search) | Q(name__icontains=search) if search else Q()).order_by("id")


@dataclass(frozen=True)
class UnitOption:
    unit: Unit
    capacity_w: int
    problems: list[Problem]
    """What keeps it out altogether."""
    limits: list[Problem]
    """What keeps it out of some of the time."""


def unit_options(opportunity: Opportunity, units: Sequence[Unit], *, now: datetime) -> list[UnitOption]:
    """Whether each could be offered for all of a trade. The response itself is judged on the periods that it names."""
    terms, ids, table = opportunity.terms, [unit.id for unit in units], registry.parameters().baseline_table
    spans, start = merge(eligibility.spans_of(terms, list(terms.times))), max(now, opportunity.starts_at)
    problems, sizes = defaultdict[int, list[Problem]](list), defaultdict[int, list[int]](list)
    waiting = eligibility.awaiting_approval(ids)
    for at, members in members_during(ids, start, opportunity.ends_at):
        when = f" from {london_text(at)}" if at > start else ""
        for unit in (unit for unit in units if not problems[unit.id]):
            own = members[unit.id]
            sizes[unit.id].append(sum(each.capacity_w for each in own))
            found = (
                *eligibility.emptiness_problems(unit, own, waiting),
                *eligibility.fit_problems(unit, own, terms=terms, zone=opportunity.zone, table=table),
            )
            problems[unit.id] = [replace(problem, cause=problem.cause + when) for problem in found]
    for key, problem in eligibility.unready(units, now=now).items():
        problems[key].append(problem)
    during = Span(to_minute(opportunity.starts_at), to_minute(opportunity.ends_at))
    sold = defaultdict[int, dict[str, Problem]](dict)
    for key, span, ref in eligibility.times_sold(ids, during, scheme=terms.scheme):
        if ref not in sold[key] and (minute := first_shared([span], spans)) is not None:
            cause = f"is already sold in award {ref} for {london_text(from_minute(minute))}"
            sold[key][ref] = Problem("", cause, "sold-twice")
    return [UnitOption(unit, min(sizes[unit.id]), problems[unit.id], [*sold[unit.id].values()]) for unit in units]


def response_earnings(trade: OpportunityTerms, response: ResponseTerms) -> TradeEarnings:
    """If it were accepted at its own prices in each period that it offers and in which anything is wanted."""
    offered = set(response.periods)
    accepted = (
        (trade.times[period.id], min(response.capacity_w, period.maximum_w))
        for period in trade.periods
        if period.id in offered and period.target_w
    )
    return trade_earnings(
        windows_of(accepted, response.availability_price_e4 or 0),
        scheme=trade.scheme,
        parameters=trade.parameters,
        utilisation_price_e4=response.utilisation_price_e4,
        is_scheduled=trade.product.is_scheduled,
        expected_utilisation=trade.utilisation_share,
    )
