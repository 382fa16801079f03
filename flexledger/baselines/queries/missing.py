"""Which units have no baseline, or soon will have none, and why."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from django.db.models import Count, Max, Min

from flexledger.baselines.calculation.schedule import calls_by_unit
from flexledger.baselines.calculation.unit_assets import calculable
from flexledger.baselines.events import BaselineCalculated
from flexledger.baselines.models import Profile, Version
from flexledger.baselines.queries import values
from flexledger.core.calendar import Span, subtract
from flexledger.rules.payments.substitutes import covered

NO_METHOD = "it has no assets and no assigned method, so only a book or an override can give it a baseline"
NOT_YET = "its baseline has not been calculated yet"
_EXPIRY_WARNING = timedelta(days=31)


def why_each_missing(asked: Sequence[tuple[Collection[int], Span]]) -> list[dict[int, str]]:
    """For each set of units and its time: why each unit that lacks a baseline in an event or a test first does so."""
    if not asked:
        return []
    whole = Span(min(during.start for _, during in asked), max(during.end for _, during in asked))
    calls = calls_by_unit(list({unit_id for ids, _ in asked for unit_id in ids}), whole)
    reach = Span(whole.start, max([whole.end, *(call.end for own in calls.values() for call in own)]))
    in_force = values.in_force(calls, during=reach)

    def lacking(unit_id: int, during: Span) -> Sequence[tuple[int, int]]:
        own = (call for call in calls[unit_id] if call.start < during.end and call.end > during.start)
        needed = ((max(call.start, during.start), call.end) for call in own)
        return subtract(needed, covered(in_force[unit_id]))

    gaps = [{each: found for each in ids if (found := lacking(each, during))} for ids, during in asked]
    with_gaps = {unit_id for own in gaps for unit_id in own}
    rows = values.versions(during=reach).filter(is_missing=True).only("id").among("unit_id", with_gaps)
    versions: dict[int, list[BaselineCalculated]] = defaultdict(list)
    for version in sorted(values.events_of(rows), key=lambda v: v.day):
        versions[version.unit_id].append(version)
    has_method = set(calculable(with_gaps))

    def cause(unit_id: int, spans: Sequence[tuple[int, int]]) -> str:
        parts = (part for version in versions[unit_id] for part in version.parts if part.cause)
        causes = (part.cause for part in parts if part.touches(spans))
        return next(causes, NOT_YET if unit_id in has_method else NO_METHOD)

    return [{unit_id: cause(unit_id, spans) for unit_id, spans in own.items()} for own in gaps]


class MissingDays(NamedTuple):
    """One unit's days that lack a value."""

    days: int
    first_date: date
    last_date: date
    latest: Version


def units_with_missing_days(*, since: date, most: int) -> tuple[list[MissingDays], int]:
    """Those whose last such day is latest, and how many units there are in all. Every provider's, so for staff only."""
    missing = values.versions().filter(is_missing=True, day__gte=since)
    units = missing.values_list("unit_id").annotate(Count("id"), first=Min("day"), last=Max("day"), latest=Max("id"))
    rows = list(units.order_by("-last", "unit_id")[:most])
    versions = Version.objects.select_related("unit", "provider").in_bulk([row[-1] for row in rows])
    found = [MissingDays(days, first, last, versions[key]) for _, days, first, last, key in rows]
    return found, len(found) if len(found) < most else units.order_by().count()


def expiring_profiles(*, today: date) -> list[tuple[str, str, date]]:
    """The method, subject and last day of each that has just ended, or soon will, with none to follow it."""
    ends = Profile.objects.values_list("method", "applies_to").annotate(last=Max("last_date")).order_by("last")
    return list(ends.filter(last__range=(today - _EXPIRY_WARNING, today + _EXPIRY_WARNING)))
