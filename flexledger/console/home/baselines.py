"""Baselines on the admin's home page."""

from datetime import timedelta

from django.utils import timezone

from flexledger.baselines.models import Profile, Version
from flexledger.baselines.queries import missing
from flexledger.console.base.columns import name_of
from flexledger.console.base.parts import Section, link, list_link
from flexledger.console.base.times import readable
from flexledger.core.calendar import date_text, london_date
from flexledger.core.text import words

_MOST_SHOWN = 20
_RECENT = timedelta(days=62)


def missing_baselines() -> Section | None:
    """One row for each unit. An older day that still matters shows as a held award."""
    shown, total = missing.units_with_missing_days(since=london_date(timezone.now()) - _RECENT, most=_MOST_SHOWN)
    if not shown:
        return None
    rows = [
        [
            link(latest, latest.unit),
            latest.provider,
            date_text(first) if days == 1 else f"{days:,} days, {date_text(first)} to {date_text(last)}",
            readable(latest.cause),
        ]
        for days, first, last, latest in shown
    ]
    more = list_link(Version, f"The first {_MOST_SHOWN} of {total:,} units.", is_missing__exact=1)
    header = ["Unit", "Provider", "When", "Cause"]
    return Section("Missing baselines", header, rows, left=4, note=more if total > _MOST_SHOWN else "")


def expiring_profiles() -> Section | None:
    rows = [
        [list_link(Profile, words(method), method__exact=method), name_of(applies_to), date_text(last)]
        for method, applies_to, last in missing.expiring_profiles(today=london_date(timezone.now()))
    ]
    return Section("Profiles that need replacing", ["Method", "For", "Last day"], rows, left=3) if rows else None
