from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from django.db.models import Count, F, Q, QuerySet, Sum, Value
from django.db.models.functions import Coalesce, Greatest, Least

from flexledger.core.errors import Problem
from flexledger.core.text import count
from flexledger.eventlog.actors import Actor
from flexledger.registry import events
from flexledger.registry.models import AssetVersion, Membership, Unit, UnitChange
from flexledger.registry.queries.assets import lasting_beyond
from flexledger.rules.assets import COMMERCIAL, Kind, grouping_problems

MEMBERS_MOVE_WITH = (
    events.AssetChangeBroughtForward,
    events.AssetEnded,
    events.AssetsReviewed,
    events.AssetZonesCorrected,
    events.ParametersSet,
    events.UnitChangeApproved,
    events.UnitChangeBroughtForward,
    events.UnitChangeMade,
    events.ZoneChanged,
)
"""Whatever can change what a unit is made of, or how that is judged. A member that is sent again waits for review."""


def units_of(*, provider_id: int) -> QuerySet[Unit]:
    return Unit.objects.owned_by(provider_id).select_related("zone")


def units_by_ref(refs: Iterable[str], *, seen_by: Actor) -> dict[str, Unit]:
    """To a provider, another's unit is as unknown as one that does not exist."""
    units = Unit.objects.all() if seen_by.provider_id is None else Unit.objects.owned_by(seen_by.provider_id)
    return {unit.ref: unit for unit in units.among("ref", refs)}


def memberships_of(unit: Unit) -> QuerySet[Membership]:
    """Past, present and future. One that was ended before it began is left out."""
    return unit.memberships.filter(Q(ends_at=None) | Q(ends_at__gt=F("starts_at"))).select_related("asset")


def waiting_change(unit: Unit) -> UnitChange | None:
    return unit.changes.filter(state=UnitChange.State.WAITING).first()


class Members(NamedTuple):
    """Some assets that are alike in every way that the rules look at."""

    kind: Kind
    zone_ids: tuple[int | None, int | None]
    voltage_v: int | None
    connection_agreement: bool
    number: int
    capacity_w: int

    @classmethod
    def of(cls, version: AssetVersion) -> "Members":
        zone_ids = version.hv_zone_id, version.lv_zone_id
        return cls(version.kind, zone_ids, version.voltage_v, version.connection_agreement, 1, version.capacity_w)


_ALIKE = (*Kind._fields, "hv_zone_id", "lv_zone_id", "voltage_v", "connection_agreement")


def _members(row: Sequence[Any]) -> Members:
    """From a key, the columns of `_ALIKE`, a count and a capacity."""
    return Members(Kind(*row[1:5]), (row[5], row[6]), *row[7:])


def _totals(versions: QuerySet[AssetVersion], *columns: str) -> QuerySet[Any]:
    return versions.values_list(*columns).annotate(Count("id"), Sum("capacity_w")).order_by(*columns)


def _summed(versions: QuerySet[AssetVersion], key: str) -> dict[int, list[Members]]:
    found = defaultdict(list)
    for row in _totals(versions, key, *_ALIKE):
        found[row[0]].append(_members(row))
    return found


def _versions_at(unit_ids: Sequence[int], at: datetime) -> QuerySet[AssetVersion]:
    return AssetVersion.objects.filter(
        lasting_beyond(at),
        lasting_beyond(at, "asset__memberships__"),
        state=AssetVersion.State.VALID,
        effective_at__lte=at,
        asset__memberships__unit_id__among=unit_ids,
        asset__memberships__starts_at__lte=at,
    )


def members_at(unit_ids: Sequence[int], at: datetime, *, without: Sequence[int] = ()) -> dict[int, list[Members]]:
    """What each unit is made of at an instant, or would be without some assets."""
    versions = _versions_at(unit_ids, at)
    return _summed(versions.exclude(asset_id__in=without) if without else versions, "asset__memberships__unit_id")


def sizes_at(unit_ids: Sequence[int], at: datetime) -> dict[int, tuple[int, int]]:
    """Each unit's number of assets and their capacity. It is quicker than `members_at`, which sorts them by kind."""
    rows = _totals(_versions_at(unit_ids, at), "asset__memberships__unit_id")
    return dict.fromkeys(unit_ids, (0, 0)) | {key: (number, capacity_w) for key, number, capacity_w in rows}


def changes_between(unit_ids: Sequence[int], start: datetime, end: datetime) -> list[datetime]:
    """The instants, in order and without either bound, at which any of the units' members change."""
    members = Membership.objects.filter(unit_id__among=unit_ids)
    versions = AssetVersion.objects.filter(asset__memberships__unit_id__among=unit_ids)
    bounds = (members, "starts_at"), (members, "ends_at"), (versions, "effective_at"), (versions, "ends_at")
    changes = {
        at
        for rows, name in bounds
        for at in rows.filter(**{f"{name}__gt": start, f"{name}__lt": end}).values_list(name, flat=True).distinct()
    }
    return sorted(changes)


class MemberHistory:
    """What some units are made of at any instant of a period, from one pass over their assets."""

    def __init__(self, unit_ids: Sequence[int], start: datetime, end: datetime, *, without: Sequence[int] = ()) -> None:
        """The period always takes in its start."""
        end, stay = max(end, start + timedelta.resolution), "asset__memberships__"
        versions = AssetVersion.objects.filter(
            lasting_beyond(start),
            lasting_beyond(start, stay),
            state=AssetVersion.State.VALID,
            effective_at__lt=end,
            asset__memberships__unit_id__among=unit_ids,
            asset__memberships__starts_at__lt=end,
        )
        # Cut to the period, so that all the assets which stay throughout it are summed together.
        cut = (versions.exclude(asset_id__in=without) if without else versions).annotate(
            since=Greatest("effective_at", f"{stay}starts_at", Value(start)),
            until=Least(*(Coalesce(name, Value(end)) for name in ("ends_at", f"{stay}ends_at")), Value(end)),
        )
        self._stays = defaultdict[int, list[tuple[datetime, datetime, Members]]](list)
        for *row, since, until, number, capacity_w in _totals(cut, f"{stay}unit_id", *_ALIKE, "since", "until"):
            if since < until:
                self._stays[row[0]].append((since, until, _members([*row, number, capacity_w])))
        self.changes = sorted({at for own in self._stays.values() for each in own for at in each[:2]} - {start, end})

    def of(self, unit_id: int, at: datetime) -> list[Members]:
        present = (members for since, until, members in self._stays.get(unit_id, ()) if since <= at < until)
        alike = (list(own) for _, own in groupby(present, lambda members: members[:-2]))
        return [
            own[0]._replace(number=sum(each.number for each in own), capacity_w=sum(each.capacity_w for each in own))
            for own in alike
        ]


def members_during(
    unit_ids: Sequence[int], start: datetime, end: datetime, *, without: Sequence[int] = ()
) -> Iterator[tuple[datetime, dict[int, list[Members]]]]:
    """What the units are made of at the start, and after each change that is due before the end."""
    history = MemberHistory(unit_ids, start, end, without=without)
    return ((at, {key: history.of(key, at) for key in unit_ids}) for at in (start, *history.changes))


def lasting_members(unit: Unit, *, add: Sequence[int] = (), remove: Sequence[int] = ()) -> list[Members]:
    """What the unit will be made of once every approved change, and this one, has taken effect."""
    staying = unit.memberships.filter(ends_at=None).exclude(asset_id__among=remove).values("asset_id")
    versions = AssetVersion.objects.filter(
        Q(asset_id__in=staying) | Q(asset_id__in=add), state=AssetVersion.State.VALID, ends_at=None
    )
    return _summed(versions, "provider_id")[unit.provider_id]


def membership_problems(unit: Unit, members: Sequence[Members], *, table: str) -> Iterator[Problem]:
    if outside := sum(each.number for each in members if unit.zone_id not in each.zone_ids):
        yield Problem("", f"the unit would have {count(outside, 'asset')} outside zone {unit.zone.ref}", "unit-zone")
    kinds: Counter[Kind] = Counter()
    for each in members:
        kinds[each.kind] += each.number
    yield from grouping_problems(table, kinds)


class Joiner(NamedTuple):
    """A domestic asset that is to join a unit, and the place at which to say why it cannot."""

    place: str
    unit: Unit
    members: Members


def grouping_with(joiners: Sequence[Joiner], *, table: str) -> Iterator[Problem]:
    """Domestic assets may always share a unit, so only its commercial members need be read."""
    if not joiners:
        return
    commercial = AssetVersion.objects.filter(
        state=AssetVersion.State.VALID,
        scale=COMMERCIAL,
        ends_at=None,
        asset__memberships__unit_id__among={joiner.unit.id for joiner in joiners},
        asset__memberships__ends_at=None,
    )
    found = _summed(commercial, "asset__memberships__unit_id")
    for place, unit, members in joiners:
        if others := found.get(unit.id):
            kinds = Counter(each.kind for each in (*others, members))
            yield from (problem.within(place) for problem in grouping_problems(table, kinds))
