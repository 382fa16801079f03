"""A half-hourly unit of two homes, `a` and `b`, from 10:00 on 5 January 2026. The clock then stands at the 20th."""

from functools import partial

from django.core.cache import cache
from django.utils import timezone

from flexledger.core.calendar import Span, format_instant, parse_instant
from flexledger.core.series import GAP
from flexledger.eventlog.optimistic import record_one
from flexledger.metering import queries
from flexledger.registry.models import Asset, Unit, UnitChange
from flexledger.registry.operations.units import approval
from tests import market
from tests.gateway import Gateway, asset, mpan

NOON = parse_instant("2026-01-06T12:00:00Z")
A, B, C = mpan(1), mpan(2), mpan(3)


def home(ref, number, **changes):
    facts = {"technology": "battery", "scale": "domestic", "metering": "asset", "capacity_kw": "7"}
    return asset(ref, number, **facts | changes)


def with_two_providers(time_machine):
    cache.clear()
    gateway = Gateway(time_machine).set_up()
    gateway.north, gateway.south = gateway.provider("north"), gateway.provider("south")
    return gateway


def set_up_homes(gateway, *homes):
    north, homes = gateway.north, homes or (home("a", 1), home("b", 2))
    north.ok("post", "assets/", list(homes))
    unit = {"name": "Homes", "zone": "DYN", "minutes": 30, "assets": [each["ref"] for each in homes]}
    north.unit = north.ok("post", "units/", unit)["ref"]
    for change in UnitChange.objects.filter(state="waiting"):
        record_one(partial(approval, change=change, award_ends_at=None, by=market.BY, now=timezone.now()))
    gateway.at("2026-01-20 10:00")
    return north


def kw(*values, start=NOON, minutes=30, **owner):
    """Readings in a row. None leaves one out."""
    return [
        {**owner, "start": format_instant(start + minutes * index), "kw": str(value), "minutes": minutes}
        for index, value in enumerate(values)
        if value is not None
    ]


def _in_kw(series, start, periods):
    watts = series.by_minute(start, start + 30 * periods)[::30].tolist()
    return [None if value == GAP else value / 1_000 for value in watts]


def unit_kw(ref, periods=2, *, start=NOON, as_of=None):
    unit, span = Unit.objects.get(ref=ref), Span(start, start + 30 * periods)
    found = queries.metered(provider_id=unit.provider_id, needed={unit.id: [span]}, as_of=as_of)
    return _in_kw(found[unit.id], start, periods)


def asset_kw(ref, periods=2, *, start=NOON, as_of=None):
    own, span = Asset.objects.get(ref=ref), Span(start, start + 30 * periods)
    found = queries.asset_metered(provider_id=own.provider_id, needed={own.id: [span]}, as_of=as_of)
    return _in_kw(found[own.id], start, periods)
