"""Awards that hold one unit at the same time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from django.db.models import F, Min, Q

from flexledger.core.calendar import Span, from_minute, london_text, next_minute, to_minute
from flexledger.core.errors import quote
from flexledger.core.power import format_kw
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.registry.models import Membership, Unit
from flexledger.registry.queries.units import changes_between, members_at
from flexledger.rules import stacking
from flexledger.rules.payments.case import Window
from flexledger.rules.products import PRODUCTS
from flexledger.rules.stacking import Holding
from flexledger.trades.events import OverlapResolved
from flexledger.trades.models import AvailabilityWindow, Award, GroupMember
from flexledger.trades.models.awards import AS_AWARDED


def is_scheduled(product: str) -> bool:
    """Whether its windows are a schedule of delivery, with no availability of which to be a tranche."""
    return product in PRODUCTS and PRODUCTS[product].is_scheduled and not PRODUCTS[product].pays_availability


def holdings_of(award_ids: Iterable[int], *, during: Span | None = None) -> dict[int, Holding]:
    """By award id. A weekly award holds all that it may yet declare."""
    ids, units, windows = list(award_ids), defaultdict(set), defaultdict(list)
    members = GroupMember.objects.filter(group__award_id__among=ids)
    for award_id, unit_id in members.values_list("group__award_id", "unit_id"):
        units[award_id].add(unit_id)
    rows = AvailabilityWindow.objects.filter(AS_AWARDED, award_id__among=ids)
    if during:
        rows = rows.filter(starts_at__lt=from_minute(during.end), ends_at__gt=from_minute(during.start))
    for award_id, *fields in rows.values_list(
        "award_id", Minute("starts_at"), Minute("ends_at"), "capacity_w", "price_e4"
    ):
        windows[award_id].append(Window(*fields))
    awards = Award.objects.filter(id__among=ids).order_by("id")
    return {
        key: Holding(ref, frozenset(units[key]), scheme, bool(is_stacked), is_scheduled(product), windows[key])
        for key, ref, scheme, is_stacked, product in awards.values_list("id", "ref", "scheme", "is_stacked", "product")
    }


def holdings_on(unit_ids: Iterable[int], *, during: Span) -> dict[int, Holding]:
    """Those of every award that has one of these units, and whose term touches the period."""
    members = GroupMember.objects.filter(
        unit_id__among=list(unit_ids),
        group__award__starts_at__lt=from_minute(during.end),
        group__award__ends_at__gt=from_minute(during.start),
    )
    return holdings_of(set(members.values_list("group__award_id", flat=True)), during=during)


def excess_of(
    holding: Holding, others: Sequence[Holding], *, since: datetime | None = None, without: Sequence[int] = ()
) -> str:
    """How stacked tranches pass their units' capacity, if they do. It is known from when a unit first has assets."""
    if not (holding.is_stacked and holding.windows and any(other.is_stacked for other in others)):
        return ""
    unit_ids = list(holding.unit_ids.union(*(other.unit_ids for other in others)))
    memberships = Membership.objects.filter(unit_id__among=unit_ids)
    known_from = dict(memberships.values_list("unit_id").annotate(Min("starts_at")))
    if not known_from:
        return ""
    start = from_minute(min(window.start for window in holding.windows))
    instants = [start, *changes_between(unit_ids, start, from_minute(max(window.end for window in holding.windows)))]
    minutes = [next_minute(at) for at in instants]

    @cache
    def capacities(stage: int) -> dict[int, int]:
        members = members_at(unit_ids, instants[stage], without=without)
        return {key: sum(m.capacity_w for m in members[key]) for key, at in known_from.items() if at <= instants[stage]}

    def capacity_w(units: frozenset[int], minute: int) -> int | None:
        known = capacities(bisect_right(minutes, minute) - 1)
        return sum(known[key] for key in units) if units <= known.keys() else None

    first = next_minute(since) if since else 0
    if not (found := stacking.first_excess(holding, others, capacity_w=capacity_w, changes=minutes, since=first)):
        return ""
    return (
        f"at {london_text(from_minute(found.start))} the stacked awards {', '.join(map(quote, found.refs))} add up to "
        f"{format_kw(found.sold_w)} kW, and their units have {format_kw(found.capacity_w)} kW of assets"
    )


def excess_on(award: Award, *, since: datetime | None = None, without: Sequence[int] = ()) -> str:
    """As `excess_of`, for a stored award."""
    if not (award.is_stacked and award.starts_at and award.ends_at):
        return ""
    units = award.dispatch_group.members.values_list("unit_id", flat=True)
    found = holdings_on(units, during=Span(to_minute(award.starts_at), to_minute(award.ends_at)))
    own = found.pop(award.id, None)
    return excess_of(own, list(found.values()), since=since, without=without) if own else ""


@dataclass(frozen=True)
class StoredOverlap:
    award: Award
    other: Award
    unit: Unit
    """The first that they share."""
    spans: list[tuple[int, int]]


def stored_overlaps(award: Award | None = None, *, provider_ids: Collection[int] = ()) -> list[StoredOverlap]:
    """Those that staff have yet to resolve, with `award` first in each if one is given.

    Only a book could make one, and only before books were checked, which keeps the search small.
    """
    owners = Q(provider_id=award.provider_id) if award else Q(provider_id__in=provider_ids) if provider_ids else Q()
    if not Award.objects.filter(owners, is_stacked=None).exists():
        return []
    ours, theirs = "group__award", "unit__dispatch_groups__award"
    members = GroupMember.objects.filter(
        Q(**{f"{ours}__opportunity": None}) | Q(**{f"{theirs}__opportunity__isnull": True}),
        Q(**{f"{theirs}__id__lt": F(f"{ours}_id")}) | Q(**{f"{theirs}__id__gt": F(f"{ours}_id")}),
        Q(**{f"{theirs}__starts_at__lt": F(f"{ours}__ends_at"), f"{theirs}__ends_at__gt": F(f"{ours}__starts_at")}),
        owners,
        group__award__is_stacked=None,
    )
    pairs = {(min(pair), max(pair)) for pair in members.values_list(f"{ours}_id", f"{theirs}__id").distinct()}
    if award:
        pairs = {pair for pair in pairs if award.id in pair}
    if not pairs:
        return []
    providers = set(Award.objects.filter(id__among=[pair[0] for pair in pairs]).values_list("provider_id", flat=True))
    resolved = [event for key in providers for event in log.every(OverlapResolved, provider_id=key)]
    pairs -= {(min(e.award_id, e.other_id), max(e.award_id, e.other_id)) for e in resolved}
    held, found = holdings_of({key for pair in pairs for key in pair}), []
    for first, second in sorted(pairs):
        if held[first].excludes(held[second]) and (spans := held[first].shared_with(held[second])):
            unit_id = min(held[first].unit_ids & held[second].unit_ids)
            found.append(
                (second, first, unit_id, spans) if award and award.id == second else (first, second, unit_id, spans)
            )
    awards = Award.objects.in_bulk({key for first, second, *_ in found for key in (first, second)})
    units = Unit.objects.in_bulk({unit_id for *_, unit_id, _ in found})
    return [StoredOverlap(awards[first], awards[second], units[unit], spans) for first, second, unit, spans in found]
