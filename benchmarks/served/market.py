"""Forty providers and 1,000 units metered by the minute, each with 62 batteries and an award that can be called."""

import random
import time
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

from django.utils import timezone

from benchmarks.national.databases import settle_down
from flexledger.baselines.operations.due_refreshes import queue_refreshes
from flexledger.core.calendar import MINUTES_PER_DAY, Span, format_instant, to_minute
from flexledger.core.power import format_kw
from flexledger.core.series import GAP
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Job
from flexledger.eventlog.schema import Event
from flexledger.metering.queries import metered
from flexledger.portal.book import import_book
from flexledger.registry import events
from flexledger.registry.models import Provider, Unit
from flexledger.registry.operations.keys import issue_api_key
from flexledger.reports.operations.due_reports import queue_reports
from flexledger.rules.assets import DEMAND_DOWN
from flexledger.rules.products import PRODUCTS

PROVIDERS, UNITS, ZONES, ASSETS_EACH, HOURS_AVAILABLE = 40, 1_000, 250, 62, 20
BY = Actor.command("benchmark")

instant = cache(format_instant)
_NOISE = [random.Random(seed).gauss(1, 0.2) for seed in range(10_007)]


class Sender(NamedTuple):
    ref: str
    key: str
    units: list[str]


class Market(NamedTuple):
    senders: list[Sender]
    zones: list[str]
    yesterday: int
    """Its first minute, in UTC."""
    available_from: int


def watts(unit: str, start: int) -> int:
    """A level from 5 to 300 kW, with noise of a fifth of that. The checks work it out again."""
    number = int(unit[1:])
    return -int((5_000 + 295 * (number % 1_000)) * _NOISE[(number * 7_919 + start) % len(_NOISE)])


def reading(unit: str, start: int) -> str:
    return f'{{"unit":"{unit}","start":"{instant(start)}","kw":"{format_kw(watts(unit, start))}"}}'


def batch(units: Iterable[str], starts: range) -> bytes:
    return f"[{','.join(reading(unit, start) for unit in units for start in starts)}]".encode()


def stored(spans: Mapping[str, range]) -> dict[str, list[int]]:
    """Each unit's watts for these minutes, as the portal now has them."""
    found = {}
    for unit in Unit.objects.among("ref", spans):
        span = Span(spans[unit.ref].start, spans[unit.ref].stop)
        series = metered(provider_id=unit.provider_id, needed={unit.id: [span]})[unit.id]
        found[unit.ref] = series.by_minute(*span).tolist()
    return found


def count_lost(spans: Mapping[str, range]) -> int:
    """The readings that are missing, or are not what was sent."""
    found = stored(spans)
    return sum(
        value == GAP or value != watts(unit, start)
        for unit, starts in spans.items()
        for start, value in zip(starts, found[unit], strict=True)
    )


def add_units(provider: str, refs: Iterable[str]) -> None:
    units = [{"ref": ref, "provider": provider, "zone": "Z0", "minutes": 1} for ref in refs]
    import_book(document={"units": units}, by=BY, now=timezone.now())


def wait_until_idle() -> None:
    """Until the workers have done what follows from a new market. Beat would start that later, during a measurement."""
    queue_refreshes(now=timezone.now())
    queue_reports(now=timezone.now())
    while Job.objects.filter(state__in=[Job.State.WAITING, Job.State.RUNNING]).exists():
        time.sleep(0.5)
    settle_down()


def _award(number: int, opens: int) -> dict[str, Any]:
    window = {
        "start": instant(opens),
        "end": instant(opens + 60 * HOURS_AVAILABLE),
        "capacity_mw": "0.4",
        "price": "10",
    }
    terms = {"product": "dynamic", "scheme": PRODUCTS["dynamic"].scheme, "utilisation_price": str(100 + number % 7)}
    return {"ref": f"live-{number}", "units": [f"M{number}"], "availability": [window], **terms}


def members(unit: Unit, ids: list[int], since: datetime) -> list[Event]:
    """The events that register batteries with these ids, and put them in the unit."""
    facts: dict[str, Any] = {"technology": "battery", "scale": "domestic", "metering": "asset", "capacity_w": 7_000}
    facts |= {"direction": DEMAND_DOWN, "hv_zone_id": unit.zone_id, "meter_point_ids": []}
    assets = [events.SubmittedAsset(version_id=n, asset_id=n, details_id=n, ref=f"home-{n}", **facts) for n in ids]
    change: dict[str, Any] = {"provider_id": unit.provider_id, "change_id": unit.id}
    return [
        events.AssetsSubmitted(provider_id=unit.provider_id, assets=assets),
        events.UnitChangeRequested(**change, unit_id=unit.id, add=ids, remove=[]),
        events.UnitChangeApproved(**change, effective_at=since, later_starts={}),
    ]


def build() -> Market:
    now = timezone.now()
    before, opens = now - timedelta(days=3), (to_minute(now) // 60 + 3) * 60
    refs, zones = [f"sender-{number}" for number in range(PROVIDERS)], [f"Z{number}" for number in range(ZONES)]
    units: list[dict[str, Any]] = [
        {"ref": f"M{number}", "provider": refs[number % PROVIDERS], "zone": zones[number % ZONES], "minutes": 1}
        for number in range(UNITS)
    ]
    book = {
        "providers": [{"ref": ref, "name": ref} for ref in refs],
        "zones": [{"ref": ref} for ref in zones],
        "units": units,
        "awards": [_award(number, opens) for number in range(UNITS)],
    }
    import_book(document=book, by=BY, now=before)
    with log.locked(log.MARKET):
        each = (
            members(unit, list(range(unit.id * ASSETS_EACH, (unit.id + 1) * ASSETS_EACH)), before)
            for unit in Unit.objects.order_by("id")
        )
        stages = zip(*each, strict=True)
        log.append([event for stage in stages for event in stage], by=BY, at=before)
    senders = [
        Sender(
            provider.ref,
            issue_api_key(provider=provider, by=BY, now=now),
            [unit["ref"] for unit in units if unit["provider"] == provider.ref],
        )
        for provider in Provider.objects.order_by("id")
    ]
    return Market(senders, zones, (to_minute(now) // MINUTES_PER_DAY - 1) * MINUTES_PER_DAY, opens)
