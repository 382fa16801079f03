"""An auction against a bare `bulk_create` of its accepted half hours: `.ci/with-servers ./run benchmark auction`.

Each size has its own database. The gate is timed in a fresh process, from the scheduler's task to the end of its last
job, and its result is checked against a plain merit order. docs/performance.md has the method.
"""

import argparse
import json
import os
import random
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

import time_machine

from benchmarks.national import steps
from benchmarks.national.databases import Server, settle_down
from benchmarks.national.processes import elsewhere
from flexledger.core.calendar import london_at, to_minute
from flexledger.core.text import table
from flexledger.rules.identifiers import mpan_check_digit

ZONES, HALF_HOURS, BIDS, STEPS, PROVIDERS = 1_250, 6, 5, 3, 40
MOST_RATIO, MOST_GROWTH, MOST_HOLD_MS, MOST_MIB = 10, 12, 100, 1_024
BASELINE_ROUNDS = 3
DAY = date(2027, 1, 12)
GATE_AT = london_at(DAY - timedelta(days=1), 12 * 60)
STARTS = [to_minute(london_at(DAY, 16 * 60 + 30 * index)) for index in range(HALF_HOURS)]

Ladder = list[tuple[int, int]]


class ZoneCase(NamedTuple):
    number: int
    needs_w: list[int]
    bids: list[list[Ladder]]
    """For each bid and half hour, the watts and price of each step."""


class Trial(NamedTuple):
    zones: int
    awards: int
    half_hours: int
    bare_seconds: float
    seconds: float
    cpu_seconds: float
    hold_ms: int
    mib: int
    is_right: bool


def cases(zones: int) -> Iterator[ZoneCase]:
    """About half of what is offered is needed. Every half hour differs, so each that is won is its own event."""
    dice = random.Random(1)

    def ladder() -> Ladder:
        prices = sorted(dice.sample(range(50, 450), STEPS))
        return [(dice.randint(50_000, 150_000), pounds * 10_000) for pounds in prices]

    for number in range(zones):
        needs_w = [dice.randint(500, 1_000) * 1_000 for _ in STARTS]
        yield ZoneCase(number, needs_w, [[ladder() for _ in STARTS] for _ in range(BIDS)])


def _unit(zone: int, index: int) -> dict[str, Any]:
    core = f"22{zone * BIDS + index:010d}"
    facts = {"technology": "gas", "scale": "commercial", "metering": "asset", "capacity_kw": "500"}
    asset = {"ref": core, "postcode": "EX1 1AA", "meter_points": [f"{core}{mpan_check_digit(core)}"], **facts}
    provider = f"p{(zone * 7 + index) % PROVIDERS}"
    return {"ref": f"u{zone}-{index}", "provider": provider, "zone": f"Z{zone}", "minutes": 30, "assets": [asset]}


def build(zones: int, folder: Path) -> None:
    """Through the commands and operations that users run. The units need no readings to be ready."""
    steps.start()
    from flexledger.auctions.inputs import BidDraft, NeedDraft, OfferDraft, PriceStep
    from flexledger.auctions.operations.bids import place_bids
    from flexledger.auctions.operations.markets import set_market
    from flexledger.auctions.operations.needs import set_needs
    from flexledger.auctions.terms import MarketTerms
    from flexledger.core.lists import chunks
    from flexledger.eventlog import lock_holds
    from flexledger.eventlog.actors import Actor, Stamp
    from flexledger.registry import queries as registry
    from flexledger.registry.operations.parameters import set_parameters

    lock_holds.logger.disabled = True  # Importing the book is one long commit.
    refs = [f"Z{number}" for number in range(zones)]
    providers = [{"ref": f"p{n}", "name": f"Provider {n}", "contracted": "2020-01-01"} for n in range(PROVIDERS)]
    units = [_unit(zone, index) for zone in range(zones) for index in range(BIDS)]
    (folder / "zones.csv").write_text("ref,name,type\n" + "".join(f"{ref},{ref},secure\n" for ref in refs))
    (folder / "book.json").write_text(json.dumps({"providers": providers, "units": units}))
    steps.run([["import_zones", str(folder / "zones.csv")], ["import_book", str(folder / "book.json")]])
    stamp = Stamp(by=Actor.command("benchmark"), now=GATE_AT - timedelta(hours=1))
    set_parameters(values={"readiness_readings": 0}, reason="A benchmark", **stamp)
    terms = MarketTerms(ref="DA", name="Day ahead", zones=refs, ceiling_e4=5_000_000, spend_limit_pence=10**11)
    market = set_market(terms=terms, **stamp)
    for some in chunks(cases(zones), ZONES):
        needs = [
            NeedDraft(zone=refs[case.number], start=start, power_w=watts)
            for case in some
            for start, watts in zip(STARTS, case.needs_w, strict=True)
        ]
        set_needs(market=market, needs=needs, **stamp)
        drafts: dict[str, list[BidDraft]] = {}
        for case in some:
            for index, ladders in enumerate(case.bids):
                offers = [
                    OfferDraft(start=start, steps=[PriceStep(*step) for step in ladder])
                    for start, ladder in zip(STARTS, ladders, strict=True)
                ]
                unit = units[case.number * BIDS + index]
                drafts.setdefault(unit["provider"], []).append(BidDraft(units=[unit["ref"]], offers=offers))
        for ref, own in drafts.items():
            place_bids(provider=registry.provider(ref), market=market, day=DAY, bids=own, **stamp)


def by_merit_order(zones: int) -> tuple[int, int]:
    """The watts to be bought, and the least sum of watts × price that buys them."""
    bought_w = value = 0
    for case in cases(zones):
        for index, left_w in enumerate(case.needs_w):
            for power_w, price_e4 in sorted((s for bid in case.bids for s in bid[index]), key=lambda step: step[1]):
                taken_w = min(power_w, left_w)
                left_w, bought_w, value = left_w - taken_w, bought_w + taken_w, value + taken_w * price_e4
    return bought_w, value


def bulk_create_seconds(rows: list[tuple[Any, ...]]) -> float:
    """Only the call, of objects already built, into a table with no index but its key."""
    from django.db import connection, models

    class Bare(models.Model):
        award = models.BigIntegerField()
        starts_at = models.DateTimeField()
        ends_at = models.DateTimeField()
        power_w = models.BigIntegerField()
        price_e4 = models.BigIntegerField()

        class Meta:
            app_label = "benchmark"

    rounds = []
    for _ in range(BASELINE_ROUNDS):
        with connection.schema_editor() as editor:
            editor.create_model(Bare)
        objects, started = [Bare(None, *row) for row in rows], time.perf_counter()
        Bare._default_manager.bulk_create(objects, batch_size=5_000)
        rounds.append(time.perf_counter() - started)
        with connection.schema_editor() as editor:
            editor.delete_model(Bare)
    return statistics.median(rounds)


def run_gate(zones: int) -> Trial:
    steps.start()
    from django.test import override_settings
    from django.utils import timezone

    from flexledger.auctions.models import Auction, Bid
    from flexledger.auctions.tasks import advance_auctions
    from flexledger.eventlog import jobs, lock_holds
    from flexledger.eventlog.jobs.queue import claimable
    from flexledger.eventlog.models import Job
    from flexledger.trades.models import AvailabilityWindow, Award

    lock_holds.NOTED_FROM_MS = 0
    # Each provider's email is written. None has a user, so none is sent.
    with time_machine.travel(GATE_AT), override_settings(EMAIL_URL="smtp://127.0.0.1"):
        started, cpu = time.perf_counter(), time.process_time()
        advance_auctions.run()
        while job := claimable(timezone.now()).filter(kind__startswith="auctions.").order_by("id").first():
            jobs.run_job(job.pk)
        seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    hold_ms = round(max(lock_holds.longest().values()) * 1_000)
    mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1_024
    fields = ("award_id", "starts_at", "ends_at", "capacity_w", "utilisation_price_e4")
    half_hour = timedelta(minutes=30)
    rows = [
        (award_id, start + step * half_hour, start + (step + 1) * half_hour, watts, price_e4 or 0)
        for award_id, start, end, watts, price_e4 in AvailabilityWindow.objects.values_list(*fields).iterator()
        for step in range((end - start) // half_hour)
    ]
    bought_w, value = by_merit_order(zones)
    is_right = (
        Auction.objects.get().stage == "awarded"
        and not Bid.objects.filter(state__in=Bid.UNDECIDED).exists()
        and not Job.objects.filter(kind__startswith="auctions.").exclude(state=Job.State.DONE).exists()
        and sum(row[3] for row in rows) == bought_w
        and 2 * abs(sum(row[3] * row[4] for row in rows) - value) <= bought_w  # Each price is rounded by up to a half.
    )
    awards = Award.objects.count()
    return Trial(zones, awards, len(rows), bulk_create_seconds(rows), seconds, cpu, hold_ms, mib, is_right)


def load_needs(zones: int) -> int:
    """The longest hold, in milliseconds, while the longest list that is allowed is set and then changed throughout."""
    steps.start()
    from flexledger.auctions.inputs import MAX_NEEDS_AT_ONCE, NeedDraft
    from flexledger.auctions.models import ZoneNeed
    from flexledger.auctions.operations.needs import set_needs
    from flexledger.auctions.queries.markets import market_named
    from flexledger.eventlog import lock_holds
    from flexledger.eventlog.actors import Actor

    lock_holds.NOTED_FROM_MS = 0
    days = range(1, 31)
    places = [
        (f"Z{zone}", start + day * 24 * 60)
        for zone, day, start in islice(product(range(zones), days, STARTS), MAX_NEEDS_AT_ONCE)
    ]
    for watts in (500_000, 600_000):
        needs = [NeedDraft(zone=zone, start=start, power_w=watts) for zone, start in places]
        set_needs(market=market_named("DA"), needs=needs, by=Actor.command("benchmark"), now=GATE_AT)
    stored = [n.power_w for row in ZoneNeed.in_force().filter(auction__day__gt=DAY) for n in row.half_hours.values()]
    if stored != [600_000] * len(places):
        sys.exit("The needs were not stored as they were sent.")
    return round(max(lock_holds.longest().values()) * 1_000)


def verdicts(trials: list[Trial], needs_hold_ms: int) -> Iterator[tuple[str, str, bool]]:
    ratio = max(each.seconds / each.bare_seconds for each in trials)
    yield f"At most {MOST_RATIO} times a bare bulk_create", f"{ratio:.1f}", ratio <= MOST_RATIO
    hold_ms, mib = max(each.hold_ms for each in trials), max(each.mib for each in trials)
    yield f"The lock is never held for {MOST_HOLD_MS} ms", str(hold_ms), hold_ms < MOST_HOLD_MS
    yield "Nor by the longest list of needs", str(needs_hold_ms), needs_hold_ms < MOST_HOLD_MS
    yield f"Under {MOST_MIB:,} MiB", str(mib), mib < MOST_MIB
    if len(trials) > 1:
        growth = trials[1].seconds / trials[0].seconds
        yield f"At most {MOST_GROWTH} times the time at ten times the size", f"{growth:.1f}", growth <= MOST_GROWTH
    is_right = all(each.is_right for each in trials)
    yield "The awards are those of a plain merit order", "yes" if is_right else "no", is_right


def main(folder: Path) -> int:
    parser = argparse.ArgumentParser("./run benchmark auction", description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help=f"of the smaller size, which has {ZONES:,} zones")
    parser.add_argument("--small-only", action="store_true", help="leave out the size that is ten times as large")
    options = parser.parse_args()
    if not os.environ.get("DATABASE_URL", "").startswith("postgres"):
        sys.exit("This needs PostgreSQL: run .ci/with-servers ./run benchmark auction")
    os.environ["FLEXLEDGER_HOME"] = str(folder)
    server, small, trials = Server(os.environ["DATABASE_URL"]), max(round(ZONES * options.scale), 1), []
    needs_hold_ms = 0
    for zones in [small] if options.small_only else [small, 10 * small]:
        with server.database():
            elsewhere(build, zones, folder)
            settle_down()
            trials.append(elsewhere(run_gate, zones))
            needs_hold_ms = max(needs_hold_ms, elsewhere(load_needs, zones))
    header = ["Zones", "Awards", "Half hours", "bulk_create, s", "Gate, s", "Its CPU, s", "Ratio", "Lock, ms", "MiB"]
    rows = [
        [
            *(f"{number:,}" for number in (t.zones, t.awards, t.half_hours)),
            *(f"{figure:.2f}" for figure in (t.bare_seconds, t.seconds, t.cpu_seconds, t.seconds / t.bare_seconds)),
            *(t.hold_ms, t.mib),
        ]
        for t in trials
    ]
    found = list(verdicts(trials, needs_hold_ms))
    print(table(header, rows), end="\n\n")
    print(table(["Target", "Measured", ""], [[*row, "met" if is_met else "missed"] for *row, is_met in found]))
    return int(not all(is_met for *_, is_met in found))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
