"""The market that the loads need, beside that of `benchmarks.served`. Each step runs in a process of its own."""

import io
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from benchmarks.assets import HEADER, contracted, postcodes
from benchmarks.bad_day.installation import start_alone
from benchmarks.served import market
from benchmarks.served.market import BY, Market, instant
from flexledger.core.calendar import MINUTES_PER_DAY, Month, london_date, to_minute
from flexledger.core.lists import chunks
from flexledger.core.packing import pack
from flexledger.core.tables.sheets import write_csv
from flexledger.eventlog import jobs, log
from flexledger.metering import days
from flexledger.metering.events import AssetReadingsStored
from flexledger.metering.operations.readings import BATCH_READINGS, store_readings
from flexledger.metering.submission import Submission, UnitReadings
from flexledger.portal.book import import_book
from flexledger.registry.models import Asset, Membership, Unit
from flexledger.registry.operations.keys import issue_api_key
from flexledger.registry.operations.qualification import accept_agreement, answer_pin, answer_pqq, publish_agreement
from flexledger.registry.operations.zones import ZoneSettings, set_zones
from flexledger.registry.queries import provider
from flexledger.rules.identifiers import mpan_check_digit
from flexledger.rules.qualification import DOCUMENTS, Answers
from flexledger.rules.requirements import format_clock
from flexledger.settlement.operations.close import start_close
from flexledger.trades.events import ResponseSubmitted
from flexledger.trades.formats.opportunities import OpportunityDraft, read_document
from flexledger.trades.models import Opportunity
from flexledger.trades.operations.opportunities import set_opportunities
from flexledger.trades.terms import ResponseTerms, RunLimits
from tests.gateway import PQQ

LARGE, FLEET, BIDDER = PROVIDERS = ("large", "fleet", "bidder")
ZONE = "BAD"
ASSETS, FLEET_ASSETS, HALF_HOURS = 100_000, 20_000, 1_500
FLEET_UNITS = ["F0", "F1"]
BID_UNITS = [f"B{number}" for number in range(51)]
FULL_TRADE, OTHER_TRADE = "five-years", "five-more"
"""A provider may have only 50 responses to a trade, so the one that it changes is to a second."""


class Built(NamedTuple):
    live: Market
    keys: dict[str, str]
    scale: float
    at: datetime

    @property
    def month(self) -> Month:
        return Month.containing(self.at).plus(-1)

    def scaled(self, size: int) -> int:
        return max(2, round(size * self.scale))


def trade(ref: str, *, now: datetime, days_long: int, periods: list[tuple[int, int]]) -> OpportunityDraft:
    """It opened yesterday, closes tomorrow and starts in a month."""
    opens, first = to_minute(now) - MINUTES_PER_DAY, london_date(now) + timedelta(days=30)
    times = {name: instant(opens + n * MINUTES_PER_DAY) for name, n in (("opens_at", 0), ("closes_at", 2))}
    listed = [{"start": format_clock(a), "end": format_clock(b), "target_mw": "1"} for a, b in periods]
    terms = {"product": "dynamic", "availability_ceiling": "20", "utilisation_ceiling": "500"}
    dates = {"start_date": str(first), "end_date": str(first + timedelta(days=days_long - 1))}
    facts = {"ref": ref, "zone": ZONE, "accepts_at": instant(opens + 9 * MINUTES_PER_DAY), **times, **dates, **terms}
    return read_document([{**facts, "windows": [{"periods": listed}]}])[0]


def _add_units(ref: str, units: list[str], *, assets_each: int, since: datetime) -> None:
    book = [{"ref": unit, "provider": ref, "zone": ZONE, "minutes": 30 if ref == FLEET else 1} for unit in units]
    import_book(document={"units": book}, by=BY, now=since)
    with log.locked(log.MARKET):
        for unit in Unit.objects.filter(ref__in=units).order_by("id"):
            first = Asset.objects.next_id()
            log.append(market.members(unit, list(range(first, first + assets_each)), since), by=BY, at=since)


def _send(units: list[str], minutes: int, starts: range) -> None:
    feeds = [UnitReadings(unit, minutes, np.array(starts), np.full(len(starts), 100_000)) for unit in sorted(units)]
    store_readings(submissions=[Submission(feeds)], by=BY, now=timezone.now())


def _analyse() -> None:
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")


def _register(scale: float) -> Built:
    live, now = market.build(), timezone.now()
    built = Built(live, {}, scale, now)
    since = built.month.plus(-3).starts_at
    set_zones(drafts=[ZoneSettings(ref=ZONE, type="dynamic")], by=BY, now=now)
    import_book(document={"providers": [{"ref": BIDDER, "name": BIDDER}]}, by=BY, now=now)
    answer_pin(provider=provider(BIDDER), name=BIDDER, company_number="", by=BY, now=now)
    answer_pqq(provider=provider(BIDDER), answers=Answers(**PQQ), by=BY, now=now)
    for ref in PROVIDERS:
        contracted(ref)
        built.keys[ref] = issue_api_key(provider=provider(ref), by=BY, now=now)
    _analyse()
    _add_units(FLEET, FLEET_UNITS, assets_each=built.scaled(FLEET_ASSETS) // len(FLEET_UNITS), since=since)
    _add_units(BIDDER, BID_UNITS, assets_each=market.ASSETS_EACH, since=since)
    _analyse()
    return built


def _import_assets(built: Built, folder: Path) -> None:
    codes, path = postcodes()[: len(built.live.zones)], folder / "sheet.csv"
    zoned = ((code, zone, "") for code, zone in zip(codes, built.live.zones, strict=True))
    path.write_bytes(b"".join(write_csv(("Postcode", "HV CMZ Code", "LV CMZ Code"), zoned)))
    call_command("import_postcodes", path, stdout=io.StringIO(), stderr=io.StringIO())
    cores = (f"22{number:010d}" for number in range(built.scaled(ASSETS)))
    facts = ("ev-charger", "domestic", "asset", "7.4")
    rows = (
        (f"home-{n}", f"{n % 200 + 1} Example Street", codes[n % len(codes)], f"{core}{mpan_check_digit(core)}", *facts)
        for n, core in enumerate(cores)
    )
    path.write_bytes(b"".join(write_csv(HEADER, rows)))
    call_command("import_assets", LARGE, path, stdout=io.StringIO(), stderr=io.StringIO())


def _store_assets_readings(built: Built) -> None:
    """In the batches that an upload would append, without the reading of a file. They precede the month."""
    owner, noise = provider(FLEET).id, np.random.default_rng(1)
    starts = built.month.plus(-2).start + 30 * np.arange(HALF_HOURS)
    members = Membership.objects.filter(unit__ref__in=FLEET_UNITS).order_by("asset_id")
    for some in chunks(list(members.values_list("asset_id", "unit_id")), BATCH_READINGS // HALF_HOURS):
        asset_ids, unit_ids = np.array(some).T
        minutes = np.full(len(some) * HALF_HOURS, 30)
        feeds = days.asset_feed(asset_ids.repeat(HALF_HOURS), days.WHOLE_ASSET, minutes)
        batch = days.Batch(feeds, minutes, np.tile(starts, len(some)), noise.integers(-7_000, 7_000, len(minutes)))
        facts = {"provider_id": owner, "corrections": 0, "unit_ids": pack(np.unique(unit_ids))}
        with log.locked(owner):
            log.append([batch.as_event(AssetReadingsStored, **facts)], by=BY, at=built.at, chain=owner)


def _close_month(built: Built) -> None:
    """The fleet was called for an hour every day, so that its evidence has a baseline case for each unit and day."""
    month = built.month
    starts = range(month.start + 17 * 60, month.end, MINUTES_PER_DAY)
    events = [{"start": instant(at), "end": instant(at + 60), "dispatched_mw": "0.2", "price": "100"} for at in starts]
    award = {"ref": "fleet", "units": FLEET_UNITS, "scheme": "elexon-2026", "events": events}
    import_book(document={"awards": [award]}, by=BY, now=month.ends_at)
    _send(FLEET_UNITS, 30, range(month.start, month.end, 30))
    jobs.wait_for(start_close(month=month, by=BY, now=timezone.now()))


def _respond(built: Built) -> None:
    """Each of the bidder's responses names one unit, for every half hour of five years."""
    now, bidder = timezone.now(), provider(BIDDER)
    for document in DOCUMENTS:
        version = publish_agreement(document=document, text=f"The text of {document}.", by=BY, now=now)
        accept_agreement(provider=bidder, document=document, version=version, by=BY, now=now)
    _send(BID_UNITS, 1, range(to_minute(now) - 60, to_minute(now) - 1))
    periods = [(minute, minute + 30) for minute in range(0, MINUTES_PER_DAY, 30)]
    drafts = [trade(ref, now=now, days_long=5 * 365, periods=periods) for ref in (FULL_TRADE, OTHER_TRADE)]
    set_opportunities(drafts=drafts, by=BY, now=now)
    full, other = (Opportunity.objects.get(ref=ref) for ref in (FULL_TRADE, OTHER_TRADE))
    offer = {"capacity_w": 100_000, "availability_price_e4": 100_000, "utilisation_price_e4": 2_000_000}
    events = [
        ResponseSubmitted(
            provider_id=bidder.id,
            response_id=number,
            opportunity_id=(other if unit.ref == BID_UNITS[-1] else full).id,
            ref=f"with-{unit.ref}",
            terms=ResponseTerms(
                unit_ids=[unit.id], limits=RunLimits(), periods=[period.id for period in full.terms.periods], **offer
            ),
            sealed_until=full.closes_at,
        )
        for number, unit in enumerate(Unit.objects.filter(ref__in=BID_UNITS).order_by("id"), 1)
    ]
    with log.locked(log.MARKET):
        log.append(events, by=BY, at=now)


def build(folder: Path, scale: float) -> Built:
    with ProcessPoolExecutor(2, get_context("spawn"), start_alone) as pool:
        built = pool.submit(_register, scale).result()
        steps = [(_store_assets_readings,), (_import_assets, folder), (_close_month,), (_respond,)]
        for step in [pool.submit(step, built, *more) for step, *more in steps]:
            step.result()
    return built
