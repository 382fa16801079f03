"""Baselines on the admin's home page."""

from datetime import timedelta

from django.db.models import Count, Max, Min
from django.utils import timezone

from flexledger.baselines.models import Profile, Version
from flexledger.baselines.queries import values
from flexledger.console.base import Section, link, list_link, words
from flexledger.console.base.columns import name_of
from flexledger.console.base.times import readable
from flexledger.core.calendar import date_text, london_date

_MOST_SHOWN = 20
_RECENT = timedelta(days=62)
_WARNING = timedelta(days=31)


def missing_baselines() -> Section | None:
    """One row for each unit. An older day that still matters shows as a held award."""
    missing = values.versions().filter(is_missing=True, day__gte=london_date(timezone.now()) - _RECENT)
    units = missing.values_list("unit_id").annotate(Count("id"), first=Min("day"), last=Max("day"), latest=Max("id"))
    if not (shown := list(units.order_by("-last", "unit_id")[:_MOST_SHOWN])):
        return None
    versions = Version.objects.select_related("unit", "provider").in_bulk([row[-1] for row in shown])
    rows = [
        [
            link(versions[key], versions[key].unit),
            versions[key].provider,
            date_text(first) if days == 1 else f"{days:,} days, {date_text(first)} to {date_text(last)}",
            readable(versions[key].cause),
        ]
        for _, days, first, last, key in shown
    ]
    total = units.order_by().count()
    more = list_link(Version, f"The first {_MOST_SHOWN} of {total:,} units.", is_missing__exact=1)
    header = ["Unit", "Provider", "When", "Cause"]
    return Section("Missing baselines", header, rows, left=4, note=more if total > _MOST_SHOWN else "")


def expiring_profiles() -> Section | None:
    today = london_date(timezone.now())
    ends = Profile.objects.values_list("method", "applies_to").annotate(last=Max("last_date")).order_by("last")
    rows = [
        [list_link(Profile, words(method), method__exact=method), name_of(applies_to), date_text(last)]
        for method, applies_to, last in ends.filter(last__range=(today - _WARNING, today + _WARNING))
    ]
    return Section("Profiles that need replacing", ["Method", "For", "Last day"], rows, left=3) if rows else None
