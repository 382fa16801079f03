"""What the market does about domestic assets that left a unit after it was sold."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from django.db.models import Exists, F, OuterRef

from flexledger.core.calendar import END_OF_TIME, Interval, Span, from_minute, intersect, london_text, merge, to_minute
from flexledger.core.errors import Problem
from flexledger.core.power import format_kw
from flexledger.eventlog.bulk import Minute
from flexledger.registry.models import AssetMeter, AssetVersion, Unit
from flexledger.registry.queries.stays import capacities, stays_by_unit
from flexledger.rules import members
from flexledger.rules.assets import AT_CONNECTION
from flexledger.rules.payments.case import Window
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.stacking import Holding, may_overlap
from flexledger.trades.models import Award, GroupMember
from flexledger.trades.queries.awards import windows_by_award
from flexledger.trades.queries.overlaps import holdings_of, is_scheduled

_MEMBER = "version__asset__memberships__"
_AWARD = f"{_MEMBER}unit__dispatch_groups__award"
_ASSET = ("meter_point_id", "version__asset_id", "version__provider_id", "version__technology", "version__metering")


class Sold(NamedTuple):
    """Some of a unit's capacity, which came from a unit that is sold for this time. Several may overlap."""

    start: int
    end: int
    capacity_w: int


class _Claim(NamedTuple):
    meter_point_id: int
    asset_id: int
    provider_id: int
    technology: str
    metering: str

    def is_same_asset(self, other: "_Claim") -> bool:
        """A provider could register a leaver again under another ref, so its meter point identifies it too."""
        is_alike = self.technology == other.technology or AT_CONNECTION in (self.metering, other.metering)
        return self.asset_id == other.asset_id or (self.provider_id == other.provider_id and is_alike)


def already_sold(unit_ids: Iterable[int], *, during: Span, scheme: str) -> dict[int, list[Sold]]:
    """By unit, the members' capacity that cannot be sold under this scheme. Most units have none, and are left out.

    It makes one query if none has any, and a few otherwise, however many units there are.
    """
    ids, starts_at, ends_at = set(unit_ids), from_minute(during.start), from_minute(during.end)
    claims = AssetMeter.objects.filter(version__state=AssetVersion.State.VALID)
    here = {f"{_MEMBER}unit_id__among": ids}
    came_later = {"meter_point_id": OuterRef("meter_point_id"), f"{_MEMBER}starts_at__gte": OuterRef("asked_at")}
    left = claims.filter(
        version__provider_id__in=Unit.objects.filter(id__among=ids).values("provider_id"),
        **{
            f"{_MEMBER}left_position__isnull": False,
            f"{_AWARD}__recorded_at__lte": F(f"{_MEMBER}leave_asked_at"),
            f"{_AWARD}__starts_at__lt": ends_at,
            f"{_AWARD}__ends_at__gt": starts_at,
        },
    )
    sold = left.annotate(asked_at=F(f"{_MEMBER}leave_asked_at"), award=F(_AWARD), gone=Minute(f"{_MEMBER}ends_at"))
    leavers = defaultdict(list)
    for *claim, asked_at, award_id, gone in sold.filter(Exists(claims.filter(**here, **came_later))).values_list(
        *_ASSET, "asked_at", "award", "gone"
    ):
        leavers[claim[0]].append((_Claim(*claim), asked_at, award_id, gone))
    if not leavers:
        return {}
    columns = (f"{_MEMBER}unit_id", f"{_MEMBER}starts_at", f"{_MEMBER}ends_at", "version__capacity_w")
    rows = claims.filter(**here, meter_point_id__among=set(leavers)).order_by("version_id")
    sales, sizes = defaultdict(set), {}
    for *fields, unit_id, joined_at, left_at, capacity_w in rows.values_list(*_ASSET, *columns):
        claim = _Claim(*fields)
        stay = unit_id, claim.asset_id, to_minute(joined_at), to_minute(left_at) if left_at else END_OF_TIME
        for leaver, asked_at, award_id, gone in leavers[claim.meter_point_id]:
            if asked_at <= joined_at and claim.is_same_asset(leaver):
                sales[stay].add((award_id, gone))
                sizes[stay] = capacity_w
    alike = Counter[tuple[int, int, int, frozenset[tuple[int, int]]]]()
    for (unit_id, _, start, end), own in sales.items():
        alike[unit_id, start, end, frozenset(own)] += sizes[unit_id, _, start, end]
    times = _sold_times({award_id for own in sales.values() for award_id, _ in own}, during, scheme)
    found = defaultdict[int, list[Sold]](list)
    for (unit_id, start, end, awards), watts in alike.items():
        spans = (span for key, gone in awards for span in intersect(times[key], [(gone, END_OF_TIME)]))
        found[unit_id] += (Sold(*span, watts) for span in intersect(intersect(spans, [during]), [(start, end)]))
    return {unit_id: sorted(own) for unit_id, own in found.items() if own}


def _sold_times(award_ids: set[int], during: Span, scheme: str) -> dict[int, list[tuple[int, int]]]:
    """An award from a book may be all events and no windows. It is then taken to need its whole term."""
    found = {
        key: [] if may_overlap(scheme, holding.scheme) else [(w.start, w.end) for w in holding.windows]
        for key, holding in holdings_of(award_ids, during=during).items()
    }
    bare = Award.objects.filter(id__among=award_ids, windows=None)
    for key, own, start, end in bare.values_list("id", "scheme", Minute("starts_at"), Minute("ends_at")):
        found[key] = [] if may_overlap(scheme, own) else [(start, end)]
    return found


def most_sold_w(sold: Iterable[Sold], start: int, end: int) -> int:
    """At any minute between the two."""
    total = members.Capacity(sold)
    return max(total.at(minute) for minute in (start, *(edge for edge in total.edges if start < edge < end)))


def resale_problems(
    unit_ids: Sequence[int], spans: Sequence[Span], *, capacity_w: int, scheme: str
) -> Iterator[Problem]:
    """The units may still offer all the rest of their capacity."""
    if not (offered := merge(spans)):
        return
    found = already_sold(unit_ids, during=Span(offered[0][0], offered[-1][1]), scheme=scheme)
    if not (sold := [each for own in found.values() for each in own]):
        return
    taken = members.Capacity(sold)
    whole = members.Capacity.of(stay for own in stays_by_unit(unit_ids).values() for stay in own)
    edges = sorted({*taken.edges, *whole.edges})
    for start, end in intersect(offered, ((each.start, each.end) for each in sold)):
        for minute in (start, *(edge for edge in edges if start < edge < end)):
            if (free_w := max(whole.at(minute) - taken.at(minute), 0)) < capacity_w:
                cause = (
                    f"is more than the {format_kw(free_w)} kW that is free at {london_text(from_minute(minute))}: "
                    f"{format_kw(taken.at(minute))} kW of the assets came from a unit that is already sold for then"
                )
                yield Problem("capacity_kw", cause, "sold-twice")
                return


def paid_windows(
    awards: Sequence[Award], unit_ids: Mapping[int, Sequence[int]], *, during: Stretch
) -> dict[int, list[Window]]:
    """By award, the firm windows that touch the time, marked wherever its units' members fell below the kW sold."""
    windows = windows_by_award([award.id for award in awards], month=during)
    priced = [award for award in awards if any(window.price_e4 for window in windows[award.id])]
    known = capacities(key for award in priced for key in unit_ids[award.id])
    priced = [award for award in priced if known.keys() >= set(unit_ids[award.id])]
    tranches = _tranches({key for award in priced if award.is_stacked for key in unit_ids[award.id]}, during)
    known |= capacities({key for each in tranches.values() for key in each.unit_ids} - known.keys())
    for award in priced:
        own = _holding(award, unit_ids[award.id], windows[award.id])
        others = [each for key, each in tranches.items() if key != award.id and each.unit_ids & own.unit_ids]
        windows[award.id] = members.within_capacity(own, others, known, during=during)
    return windows


def _holding(award: Award, unit_ids: Iterable[int], windows: Sequence[Window]) -> Holding:
    units = frozenset(unit_ids)
    return Holding(award.ref, units, award.scheme, bool(award.is_stacked), is_scheduled(award.product), windows)


def _tranches(unit_ids: set[int], during: Interval) -> dict[int, Holding]:
    """The stacked awards on these units, with their firm windows."""
    if not unit_ids:
        return {}
    stretch = Stretch(during.start, during.end)
    awards = Award.objects.filter(is_stacked=True, starts_at__lt=stretch.ends_at, ends_at__gt=stretch.starts_at)
    found = awards.filter(dispatch_group__members__unit_id__among=unit_ids).in_bulk()
    units, windows = defaultdict(list), windows_by_award(found, month=stretch)
    for key, unit_id in GroupMember.objects.filter(group__award_id__among=set(found)).values_list(
        "group__award_id", "unit_id"
    ):
        units[key].append(unit_id)
    return {key: _holding(award, units[key], windows[key]) for key, award in found.items()}
