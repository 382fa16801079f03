"""Whether units may be offered in a trade, and what stands between a provider and trading."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from itertools import groupby
from typing import NamedTuple, Protocol

from django.db.models import Exists, OuterRef, Q, QuerySet

from flexledger.core.calendar import (
    MINUTES_PER_DAY,
    Span,
    first_shared,
    from_minute,
    london_text,
    merge,
    to_minute,
)
from flexledger.core.errors import Problem
from flexledger.core.lists import chunks
from flexledger.core.power import format_kv, format_kw
from flexledger.core.text import count
from flexledger.eventlog.bulk import Minute
from flexledger.metering.fleets import count_readings
from flexledger.registry import queries as registry
from flexledger.registry.models import AssetVersion, Membership, Provider, Unit, UnitChange, Zone
from flexledger.registry.queries.assets import in_state
from flexledger.registry.queries.qualification import before_trading, is_without_api, product_problems
from flexledger.registry.queries.units import Members, members_at, members_during
from flexledger.rules import schemes
from flexledger.rules.assets import BASELINE_METHODS, DOMESTIC, baseline_methods
from flexledger.rules.products import PRODUCTS, SANDBOX_ZONE, Product
from flexledger.rules.stacking import may_overlap
from flexledger.trades.models import AvailabilityWindow, Award, GroupMember, Opportunity, Response
from flexledger.trades.queries.awards import running_awards
from flexledger.trades.queries.leavers import resale_problems
from flexledger.trades.terms import OpportunityTerms

_UNITS_AT_ONCE = 200


class Wanted(Protocol):
    """What a trade or an auction asks of a unit."""

    @property
    def product(self) -> Product: ...

    @property
    def direction(self) -> str: ...

    @property
    def baselines(self) -> Collection[str]: ...


class AnyBaseline(NamedTuple):
    """What is wanted by a buyer that accepts every baseline method."""

    product: Product
    direction: str
    baselines: Collection[str] = BASELINE_METHODS


def _place(unit: Unit) -> str:
    return f"unit {unit.ref}"


def unready(units: Iterable[Unit], *, now: datetime) -> dict[int, Problem]:
    """By id, those of one provider's units that have too few recent readings."""
    needed, end, problems = registry.parameters(), to_minute(now), {}
    during = Span(end - needed.readiness_days * MINUTES_PER_DAY, end + 1)
    for some in chunks(units, _UNITS_AT_ONCE):
        found = count_readings(some, during, enough=needed.readiness_readings)
        for unit in some:
            if found[unit.id] < needed.readiness_readings:
                has = f"has {count(found[unit.id], 'reading')} in the last {needed.readiness_days} days"
                problems[unit.id] = Problem(_place(unit), f"{has}, and needs {needed.readiness_readings}", "readiness")
    return problems


def readiness_problems(unit: Unit, *, now: datetime) -> Iterator[Problem]:
    yield from unready([unit], now=now).values()


def awaiting_approval(unit_ids: Collection[int]) -> set[int]:
    changes = UnitChange.objects.filter(state=UnitChange.State.WAITING, unit_id__among=list(unit_ids))
    return set(changes.values_list("unit_id", flat=True)) if unit_ids else set()


def emptiness_problems(unit: Unit, members: Sequence[Members], waiting: set[int] | None = None) -> Iterator[Problem]:
    """A caller that judges many units gives `waiting`, from `awaiting_approval`."""
    if not members:
        is_waiting = unit.id in (awaiting_approval([unit.id]) if waiting is None else waiting)
        why = "its assets are waiting for the operator's approval" if is_waiting else "it has no assets"
        yield Problem(_place(unit), why, "unit-assets")


def fit_problems(unit: Unit, members: Sequence[Members], *, terms: Wanted, zone: Zone, table: str) -> Iterator[Problem]:
    """What makes a unit with these assets wrong for the trade."""
    product = terms.product

    def unless_none(rule: str, what: str, *offending: Members) -> Iterator[Problem]:
        if offending:
            yield Problem(_place(unit), f"has {count(sum(each.number for each in offending), 'asset')} {what}", rule)

    yield from unless_none("zone", f"outside zone {zone.ref}", *(m for m in members if zone.id not in m.zone_ids))
    unable = (m for m in members if not m.kind.serves(terms.direction))
    yield from unless_none("direction", f"not registered for {terms.direction}", *unable)
    if zone.voltage_v:
        above = (m for m in members if (m.voltage_v or 0) > zone.voltage_v)
        yield from unless_none("connection-voltage", f"connected above {format_kv(zone.voltage_v)} kV", *above)
    if product.checks_connection:
        yield from unless_none("connection-voltage", "with no stated voltage", *(m for m in members if not m.voltage_v))
        lacking = (m for m in members if not m.connection_agreement)
        yield from unless_none("connection-agreement", "with no connection agreement", *lacking)
    methods = {method for m in members for method in baseline_methods(table, m.kind, terms.direction)}
    if refused := sorted(methods - set(terms.baselines)):
        cause = f"is baselined by {', '.join(refused)}, but this trade accepts {', '.join(terms.baselines)}"
        yield Problem(_place(unit), cause, "acceptable-baselines")
    metering = product.metering_in(zone.type)
    is_excused = metering == "minute-unless-domestic" and all(m.kind.scale == DOMESTIC for m in members)
    if unit.minutes != 1 and metering != "any" and not is_excused:
        but = " unless all its assets are domestic" if metering == "minute-unless-domestic" else ""
        yield Problem(_place(unit), f"must be metered by the minute for {product.name}{but}", "metering-resolution")
    if members and (installed := sum(m.capacity_w for m in members)) < product.least_unit_w:
        cause = f"has {format_kw(installed)} kW, and {product.name} needs {format_kw(product.least_unit_w)} kW a unit"
        yield Problem(_place(unit), cause, "least-unit-capacity")


def group_problems(
    opportunity: Opportunity, units: Sequence[Unit], spans: Sequence[Span] = (), *, capacity_w: int, now: datetime
) -> Iterator[Problem]:
    """The units are judged as they will be when delivery starts, and after each change due before the spans end."""
    if units and opportunity.terms.product.needs_api:
        yield from product_problems(Provider.objects.get(id=units[0].provider_id), opportunity.terms.product)
    table, start = registry.parameters().baseline_table, max(now, opportunity.starts_at)
    end = from_minute(max(span.end for span in spans)) if spans else start
    for at, members in members_during([unit.id for unit in units], start, end):
        found: list[Problem] = []
        for unit in units:
            found += emptiness_problems(unit, members[unit.id])
            found += fit_problems(unit, members[unit.id], terms=opportunity.terms, zone=opportunity.zone, table=table)
        if 0 < (installed := sum(m.capacity_w for unit in units for m in members[unit.id])) < capacity_w:
            cause = f"is more than the {format_kw(installed)} kW of the units' assets"
            found.append(Problem("capacity_kw", cause, "installed-capacity"))
        if found:
            when = f" from {london_text(at)}" if at > start else ""
            yield from (replace(problem, cause=problem.cause + when) for problem in found)
            return
    yield from resale_problems([u.id for u in units], spans, capacity_w=capacity_w, scheme=opportunity.terms.scheme)


def spans_of(terms: OpportunityTerms, period_ids: Sequence[str]) -> list[Span]:
    return [span for period_id in period_ids for span in terms.times[period_id]]


def _sold_twice(unit: Unit, where: str, minute: int | None) -> Iterator[Problem]:
    if minute is not None:
        yield Problem(_place(unit), f"is already {where} for {london_text(from_minute(minute))}", "sold-twice")


def _sold(award: Award, during: Opportunity) -> list[tuple[int, int]]:
    """In order. An award from a book may be all events and no windows. It is then taken to need its whole term."""
    if award.starts_at and award.ends_at and not award.windows.exists():
        return [(to_minute(award.starts_at), to_minute(award.ends_at))]
    rows = award.windows.filter(ends_at__gt=during.starts_at, starts_at__lt=during.ends_at)
    return sorted(rows.values_list(Minute("starts_at"), Minute("ends_at")))


def clashes_with_awards(opportunity: Opportunity, units: Sequence[Unit], spans: Sequence[Span]) -> Iterator[Problem]:
    awards = running_awards((unit.id for unit in units), now=opportunity.starts_at)
    offered = merge(spans) if awards else []
    first_clash = cache(lambda award: first_shared(_sold(award, opportunity), offered))
    for unit in units:
        for award in awards.get(unit.id, ()):
            if not may_overlap(opportunity.terms.scheme, award.scheme) or schemes.named(award.scheme).has_set_points:
                yield from _sold_twice(unit, f"sold in award {award.ref}", first_clash(award))


def times_sold(unit_ids: Sequence[int], during: Span, *, scheme: str) -> Iterator[tuple[int, Span, str]]:
    """Each unit's id, with a time touching the period at which it cannot be sold under the scheme, and the award's ref.

    An award with no windows at all is taken to need its whole term.
    """
    starts_at, ends_at, award = from_minute(during.start), from_minute(during.end), "group__award"
    members = GroupMember.objects.filter(
        unit_id__among=unit_ids, group__award__starts_at__lt=ends_at, group__award__ends_at__gt=starts_at
    )
    units, terms = defaultdict(list), {}
    for unit_id, award_id, ref, other, start, end in members.values_list(
        *("unit_id", f"{award}_id", f"{award}__ref", f"{award}__scheme"),
        *(Minute(f"{award}__starts_at"), Minute(f"{award}__ends_at")),
    ):
        if start < end and (not may_overlap(scheme, other) or schemes.named(other).has_set_points):
            units[award_id].append(unit_id)
            terms[award_id] = ref, Span(start, end)
    if not terms:
        return
    windows = AvailabilityWindow.objects.filter(award_id__among=list(terms))
    touching = windows.filter(starts_at__lt=ends_at, ends_at__gt=starts_at)
    sold = [
        (key, Span(*span)) for key, *span in touching.values_list("award_id", Minute("starts_at"), Minute("ends_at"))
    ]
    bare = Award.objects.filter(id__among=terms.keys() - {key for key, _ in sold}, windows=None)
    for award_id, span in sorted([*sold, *((key, terms[key][1]) for key in bare.values_list("id", flat=True))]):
        yield from ((unit_id, span, terms[award_id][0]) for unit_id in units[award_id])


def rival_responses(opportunity: Opportunity, units: Sequence[Unit]) -> QuerySet[Response]:
    """Those that offer any of the units between the trade's dates, once for each such unit."""
    return Response.objects.filter(
        state=Response.State.SUBMITTED,
        units__in=[unit.id for unit in units],
        opportunity__ends_at__gt=opportunity.starts_at,
        opportunity__starts_at__lt=opportunity.ends_at,
    )


def clashes_with_responses(
    opportunity: Opportunity, units: Sequence[Unit], spans: Sequence[Span], *, but: int | None
) -> Iterator[Problem]:
    """Each trade is expanded once, and each of its periods is compared once, however many responses declare it."""
    rivals = Response.objects.filter(id__in=rival_responses(opportunity, units).values("id")).exclude(id=but or 0)
    by_id, offered = {unit.id: unit for unit in units}, merge(spans)
    for trade_id, others in groupby(rivals.order_by("opportunity_id", "id"), key=lambda other: other.opportunity_id):
        trade = opportunity if trade_id == opportunity.id else Opportunity.objects.get(id=trade_id)
        if may_overlap(opportunity.terms.scheme, trade.terms.scheme):
            continue
        firsts = {key: first_shared(times, offered) for key, times in trade.terms.times.items()}
        for other in others:
            minute = min((first for key in other.terms.periods if (first := firsts[key]) is not None), default=None)
            for unit_id in sorted(by_id.keys() & other.terms.unit_ids):
                yield from _sold_twice(by_id[unit_id], f"offered in your response {other.ref} to {trade.ref}", minute)


def zones_served(unit: Unit, members: Sequence[Members]) -> list[Zone]:
    """Its own, and any above or below it that holds all its assets."""
    shared = set.intersection(*({*each.zone_ids} for each in members)) if members else set()
    return list(Zone.objects.filter(id__in=[unit.zone_id, *filter(None, shared)]).order_by("id"))


def _if_all_need_api(unit: Unit, members: Sequence[Members]) -> Iterator[Problem]:
    if is_without_api(Provider.objects.get(id=unit.provider_id)):
        bought = [PRODUCTS[code] for zone in zones_served(unit, members) for code in zone.products]
        if bought and all(product.needs_api for product in bought):
            cause = "its zone buys only products that need the API, and you said that you will not build it"
            yield Problem(_place(unit), cause, "api-needed")


def blockers_in_any_trade(unit: Unit, members: Sequence[Members], *, now: datetime) -> list[Problem]:
    return [*emptiness_problems(unit, members), *_if_all_need_api(unit, members), *readiness_problems(unit, now=now)]


def unit_blockers(unit: Unit, *, opportunity: Opportunity | None = None, now: datetime) -> list[Problem]:
    if opportunity:
        return [*group_problems(opportunity, [unit], capacity_w=0, now=now), *readiness_problems(unit, now=now)]
    return blockers_in_any_trade(unit, members_at([unit.id], now)[unit.id], now=now)


def with_assets_in(zone: Zone, *, provider_id: int) -> QuerySet:
    """The ids of the units that are the zone's own, or could serve it from a zone above or below."""
    members = Membership.objects.filter(unit_id=OuterRef("id"))
    inside = Exists(members.filter(Q(asset__versions__hv_zone=zone) | Q(asset__versions__lv_zone=zone)))
    return Unit.objects.owned_by(provider_id).filter(Q(zone=zone) | inside).values("id")


def blockers(provider: Provider, *, opportunity: Opportunity | None = None, now: datetime) -> list[Problem]:
    """Nothing, if the provider could respond with at least one unit. Otherwise all that it has still to do."""
    found = list(before_trading(provider, now=now))
    if opportunity and (closed := list(product_problems(provider, opportunity.terms.product))):
        return found + closed
    units = Unit.objects.owned_by(provider.id).exclude(zone__type=SANDBOX_ZONE).order_by("id")
    if opportunity:
        units = units.filter(id__in=with_assets_in(opportunity.zone, provider_id=provider.id))
    of_units: list[Problem] = []
    for unit in units:
        if not (own := unit_blockers(unit, opportunity=opportunity, now=now)):
            return found
        of_units += own
    if not AssetVersion.objects.owned_by(provider.id).filter(in_state(AssetVersion.State.VALID, now)).exists():
        found.append(Problem("", "no asset has been registered and validated", "valid-asset"))
    where = f" in zone {opportunity.zone.ref}" if opportunity else ""
    return found + (of_units or [Problem("", f"there is no meterable unit{where}", "meterable-unit")])
