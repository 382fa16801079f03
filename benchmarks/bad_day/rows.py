"""The eight loads. Each is played in rounds, one straight after another, and then checks its own work."""

import io
import json
import re
import subprocess
import sys
import threading
import time
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import ClassVar

from django.db import connection
from django.utils import timezone
from msgspec.structs import replace

from benchmarks.bad_day import building
from benchmarks.bad_day.building import BID_UNITS, BIDDER, FLEET, LARGE, Built
from benchmarks.bad_day.client import COME_BACK, PATIENCE_SECONDS, Answer, Client
from benchmarks.national.processes import MANAGE
from benchmarks.served import market
from flexledger.core.calendar import MINUTES_PER_DAY, Month
from flexledger.core.files import MIB
from flexledger.core.power import format_kw
from flexledger.core.tables.sheets import CSV_TYPE, XLSX_TYPE
from flexledger.eventlog import log
from flexledger.eventlog.models import Job, Record
from flexledger.metering.models import AssetDay, UnitDay
from flexledger.metering.operations.uploads import STORE_UPLOAD
from flexledger.registry.models import AssetVersion, Zone
from flexledger.registry.queries import provider
from flexledger.trades.events import OpportunitySet, TradeStageReached
from flexledger.trades.models import Opportunity, Proposal, Stage
from flexledger.trades.operations.opportunities import STAGES_PER_JOB
from tests.crashes.stack import Stack

AT_ONCE = 16
OPEN = (Job.State.WAITING, Job.State.RUNNING)


@dataclass
class Scene:
    stack: Stack
    built: Built
    port: int
    sheet: bytes = b""
    """The large provider's export, once it has been fetched."""


class Row:
    title: ClassVar[str]
    provider: ClassVar[str] = LARGE
    job_kinds: ClassVar[tuple[str, ...]] = ()
    """How the kinds of its jobs begin."""
    repeats: ClassVar[bool] = True

    def __init__(self, scene: Scene) -> None:
        self.scene, self.built = scene, scene.built
        self.client = Client(scene.port, self.built.keys[self.provider])
        self.answers: list[Answer] = []
        self.enough = threading.Event()
        """Set once enough dispatches have been timed."""
        self.notes: list[str] = []

    def prepare(self) -> None:
        """This is not timed."""

    def play(self) -> None:
        raise NotImplementedError

    def faults(self) -> Iterator[str]:
        raise NotImplementedError

    def is_at_work(self) -> bool:
        """Not while its clients are only waiting to ask again."""
        kinds = Job.objects.filter(state__in=OPEN).values_list("kind", flat=True).distinct()
        return bool(self.client.in_flight) or any(kind.startswith(self.job_kinds) for kind in kinds)

    def _at_once(self, *request: object) -> None:
        """A client that is turned away keeps asking, until enough dispatches have been timed."""
        with ThreadPoolExecutor(AT_ONCE) as pool:
            asking = [pool.submit(self.client.result, *request, gives_up=self.enough) for _ in range(AT_ONCE)]
            self.answers += (each.result() for each in asking)

    def _check_each(self, faults_in: Callable[[Answer], Iterator[str]], *, status: int = 200) -> Iterator[str]:
        served = [answer for answer in self.answers if answer.status not in COME_BACK]
        self.notes.append(f"{len(served):,} of {len(self.answers):,} requests were seen through to their result.")
        if not served:
            yield "no request was ever admitted"
        for answer in {answer.content: answer for answer in served}.values():
            yield from faults_in(answer) if answer.status == status else [f"it was answered {answer}"]


class Exports(Row):
    title = "16 exports at once of 100,000 assets"
    job_kinds = ("answer-request",)

    def play(self) -> None:
        self._at_once("GET", "assets.xlsx")

    def faults(self) -> Iterator[str]:
        def faults_in(answer: Answer) -> Iterator[str]:
            with zipfile.ZipFile(io.BytesIO(answer.content)) as book:
                text = b"".join(map(book.read, book.namelist()))
            self.scene.sheet, assets = answer.content, self.built.scaled(building.ASSETS)
            numbers = sorted(map(int, re.findall(rb">home-(\d+)<", text)))
            if numbers != list(range(assets)) or text.count(b"<row ") != assets + 1:
                yield f"an export has {len(numbers):,} assets, which are not the {assets:,} that are stored"

        return self._check_each(faults_in)


class DryRuns(Row):
    title = "16 dry runs at once of that sheet"
    job_kinds = Exports.job_kinds

    def prepare(self) -> None:
        fetcher = Client(self.scene.port, self.client.key)
        self.scene.sheet = self.scene.sheet or fetcher.result("GET", "assets.xlsx").content

    def play(self) -> None:
        self._at_once("POST", "assets/?dry_run=true", self.scene.sheet, XLSX_TYPE)

    def faults(self) -> Iterator[str]:
        def faults_in(answer: Answer) -> Iterator[str]:
            counts = [answer.json().get(name) for name in ("created", "updated", "unchanged", "problem_count")]
            if counts != [0, 0, self.built.scaled(building.ASSETS), 0]:
                yield f"a dry run did not find every asset unchanged: {answer}"

        return self._check_each(faults_in)


class Upload(Row):
    title = "A 92 MiB meter file, while its provider's 20 sites post"
    job_kinds = (STORE_UPLOAD,)
    FIRST = Month(2001, 5)

    def prepare(self) -> None:
        """Every day has the same values, and each round is another year's."""
        sender = self.built.live.senders[0]
        self.units, self.posted = sender.units[:20], Counter[str]()
        self.client, self.sites = (Client(self.scene.port, sender.key) for _ in range(2))
        self.day = range(start := self.FIRST.start + 60, start + MINUTES_PER_DAY)
        lines = (f"{u},{market.instant(at)},{format_kw(market.watts(u, at))}\n" for u in self.units for at in self.day)
        text, date = "".join(lines).encode(), market.instant(start)[:10].encode()
        self.days = -(-self.built.scaled(92 * MIB) // len(text))
        dates = (market.instant(start + day * MINUTES_PER_DAY)[:10].encode() for day in range(self.days))
        self.file = b"unit,start,kw\n" + b"".join(text.replace(date, each) for each in dates)
        self.site_faults: list[str] = []

    def _post(self, unit: str, is_over: threading.Event) -> None:
        """A reading a second, each site at its own moment in the second."""
        pause = self.units.index(unit) / len(self.units)
        while not is_over.wait(pause):
            reading = market.reading(unit, self.built.live.yesterday + self.posted[unit]).encode()
            if (answer := self.sites.call("POST", "readings/", reading)).status != 200:
                self.site_faults.append(f"a site's reading was answered {answer}")
            self.posted[unit], pause = self.posted[unit] + 1, 1

    def play(self) -> None:
        year, is_over = self.FIRST.year + len(self.answers), threading.Event()
        with ThreadPoolExecutor(len(self.units)) as pool:
            posting = [pool.submit(self._post, unit, is_over) for unit in self.units]
            try:
                self.answers.append(
                    self.client.followed(self.client.call("POST", "readings/uploads/", self._of(year), CSV_TYPE))
                )
            finally:
                is_over.set()
        for each in posting:
            each.result()

    def _of(self, year: int) -> bytes:
        """In pieces, since one long call would keep the timer's thread from running."""
        old, new, file = f",{self.FIRST.year}-".encode(), f",{year}-".encode(), self.file
        edges = [0, *(file.index(b"\n", at) for at in range(MIB, len(file), MIB)), len(file)]
        return b"".join([file[first:last].replace(old, new) for first, last in pairwise(edges)])

    def faults(self) -> Iterator[str]:
        def faults_in(answer: Answer) -> Iterator[str]:
            if (answer.json()["receipt"] or {}).get("stored") != self.days * len(self.units) * MINUTES_PER_DAY:
                yield f"the file was not stored whole: {answer}"

        yield from self._check_each(faults_in)
        found = market.stored(dict.fromkeys(self.units, range(self.day.start, self.day.start + self.days * 1_440)))
        if any(found[unit] != [market.watts(unit, at) for at in self.day] * self.days for unit in self.units):
            yield "the readings that are stored are not the file's"
        yield from self.site_faults
        first = self.built.live.yesterday
        if lost := market.count_lost({unit: range(first, first + number) for unit, number in self.posted.items()}):
            yield f"{lost:,} of the sites' readings were lost"
        waited = sum(self.sites.statuses[status] for status in COME_BACK)
        self.notes.append(f"The sites stored {self.posted.total():,} readings, and were told to wait {waited:,} times.")


class Clash(Row):
    title = "A response that names 50 units from 50 others, in a five-year trade"
    provider = BIDDER
    route = f"opportunities/{building.OTHER_TRADE}/responses/with-{BID_UNITS[-1]}/"

    def play(self) -> None:
        bid = {"units": BID_UNITS[:-1], "capacity_kw": "1000", "availability_price": "10", "utilisation_price": "200"}
        self.answers.append(self.client.call("PUT", self.route, json.dumps(bid).encode()))

    def faults(self) -> Iterator[str]:
        def faults_in(answer: Answer) -> Iterator[str]:
            problems = answer.json()["problems"]
            named = [(p["place"], p.get("rule"), *re.findall(r"response with-(\w+)", p["cause"])) for p in problems]
            if sorted(named) != sorted((f"unit {unit}", "sold-twice", unit) for unit in BID_UNITS[:-1]):
                yield f"the refusal does not name just the 50 clashes: {answer}"

        yield from self._check_each(faults_in, status=422)
        if self.client.call("GET", self.route).json()["units"] != BID_UNITS[-1:]:
            yield "the refused change was stored"


class Evidence(Row):
    title = "The evidence for 20,000 assets"
    provider = FLEET
    job_kinds = Exports.job_kinds

    def play(self) -> None:
        self.answers.append(self.client.result("GET", f"statements/{self.built.month}/evidence.zip"))

    def faults(self) -> Iterator[str]:
        month, units = self.built.month, len(building.FLEET_UNITS)
        statement = self.client.call("GET", f"statements/{month}/").json()

        def faults_in(answer: Answer) -> Iterator[str]:
            with zipfile.ZipFile(io.BytesIO(answer.content)) as archive:
                manifest = json.loads(archive.read("manifest.json"))
                names = manifest["awards"][0].get("baselines", [])
                assets = [len(json.loads(archive.read(name)).get("assets", ())) for name in names]
            days = len(range(month.start + 17 * 60, month.end, MINUTES_PER_DAY))
            if assets != [self.built.scaled(building.FLEET_ASSETS) // units] * (units * days):
                yield f"the evidence does not list every asset for each unit and day: {manifest['awards'][0]}"
            if manifest["total"] != statement["total"]:
                yield f"the evidence comes to {manifest['total']}, and the statement to {statement['total']}"

        return self._check_each(faults_in)


class EmptyObjects(Row):
    title = "63 MiB of [{},{},…] posted to assets/"
    job_kinds = Exports.job_kinds

    def prepare(self) -> None:
        """At every scale, since less would be a different request."""
        self.body, self.versions = b"[" + b"{}," * (63 * MIB // 3 - 1) + b"{}]", AssetVersion.objects.count()
        self.direct = Client(self.scene.port, self.client.key, takes_jobs=False)

    def play(self) -> None:
        """As a job and not, with no pause: the jobs are followed afterwards."""
        self.answers += (client.call("POST", "assets/", self.body) for client in (self.client, self.direct))

    def is_at_work(self) -> bool:
        return bool(self.direct.in_flight) or super().is_at_work()

    def faults(self) -> Iterator[str]:
        self.answers = [self.client.outcome(answer) for answer in self.answers]

        def faults_in(answer: Answer) -> Iterator[str]:
            if answer.json()["code"] not in ("too-large", "job-needed"):
                yield f"the refusal gives another cause: {answer}"

        yield from self._check_each(faults_in, status=413)
        if AssetVersion.objects.count() != self.versions:
            yield "assets were stored"


class Closing(Row):
    title = "10,000 trades closing together, and another provider's one-row files"
    repeats = False
    is_closing = False
    MOST_WAIT_SECONDS = 10

    def prepare(self) -> None:
        self.sender = self.built.live.senders[1]
        self.client, self.number = Client(self.scene.port, self.sender.key), self.built.scaled(10_000)
        self.trades = Opportunity.objects.filter(ref__startswith="closing-")
        self.closed = self.trades.filter(stage=Stage.UNANSWERED)
        self._set_trades()

    def _set_trades(self) -> None:
        """As if they had been set yesterday. The operation would refuse a close that has just come."""
        now, first, zone = timezone.now(), Opportunity.objects.next_id(), Zone.objects.get(ref=building.ZONE)
        terms = replace(building.trade("any", now=now, days_long=30, periods=[(960, 1_080)]).terms, closes_at=now)
        events = [
            OpportunitySet(opportunity_id=key, zone_id=zone.id, terms=replace(terms, ref=f"closing-{key}"))
            for key in range(first, first + self.number)
        ]
        with log.locked(log.MARKET):
            log.append(events, by=market.BY, at=now - timedelta(days=1))

    def _send_files(self) -> None:
        unit = self.sender.units[0]
        while self.is_closing:
            file = f"unit,start,kw\n{unit},{market.instant(self.built.live.yesterday + len(self.answers))},1\n"
            sent = self.client.call("POST", "readings/uploads/?background=true", file.encode(), CSV_TYPE)
            self.answers.append(self.client.followed(sent))

    def play(self) -> None:
        self.is_closing, deadline = True, time.monotonic() + 3 * PATIENCE_SECONDS
        self.scene.stack.tick("advance_trades", "batch")
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self._send_files)
            try:
                while self.closed.count() < self.number and time.monotonic() < deadline:
                    time.sleep(1)
            finally:
                self.is_closing = False
        sending.result()

    def is_at_work(self) -> bool:
        return self.is_closing

    def faults(self) -> Iterator[str]:
        waits = [0.0]

        def faults_in(answer: Answer) -> Iterator[str]:
            upload = answer.json()
            if (upload["receipt"] or {}).get("stored") != 1:
                yield f"a file was not stored: {answer}"
            else:
                received, finished = (datetime.fromisoformat(upload[name]) for name in ("received_at", "finished_at"))
                waits.append((finished - received).total_seconds())

        yield from self._check_each(faults_in)
        self.notes.append(f"The slowest one-row file was stored after {max(waits):.0f} s.")
        if max(waits) > self.MOST_WAIT_SECONDS:
            yield f"a one-row file waited over {self.MOST_WAIT_SECONDS} s"
        moves = (record.decoded().event for record in Record.objects.of(TradeStageReached).iterator())
        closes = Counter(event.opportunity_id for event in moves if event.stage == Stage.UNANSWERED)
        if (once := sum(closes[key] == 1 for key in self.closed.values_list("id", flat=True))) != self.number:
            yield f"{once:,} of {self.number:,} trades were closed once with no responses"
        if proposed := Proposal.objects.filter(opportunity__in=self.trades).count():
            yield f"{proposed:,} proposals were made for trades with no responses"
        time.sleep(1)  # A worker logs a message after its job has ended.
        logged = (self.scene.stack.folder / "workers.log").read_text()
        messages = Counter(map(int, re.findall(r"Handled job (\d+)", logged)))
        own = list(Job.objects.filter(kind__startswith="trades.").values_list("id", "attempts"))
        self.notes.append(f"The workers took {sum(messages[key] for key, _ in own):,} messages for {len(own):,} jobs.")
        if (not own and self.number > STAGES_PER_JOB) or any(
            (messages[key], attempts) != (1, 1) for key, attempts in own
        ):
            yield "not every job was sent once and tried once"


class Rebuild(Row):
    title = "rebuild --readings, with 30 million assets' readings"
    is_running = False

    def _digests(self) -> list[tuple[int, int]]:
        """The count and a sum of hashes of each table's rows, but for those of the provider that goes on posting."""
        found, posting = [], provider(self.built.live.senders[-1].ref).id
        with connection.cursor() as cursor:
            for model in (AssetDay, UnitDay):
                rows = f"FROM {model._meta.db_table} day WHERE provider_id <> %s"
                cursor.execute(f"SELECT count(*), sum(hashtextextended(day::text, 0)) {rows}", [posting])
                found.append(cursor.fetchone())
        return found

    def prepare(self) -> None:
        """Some days are removed, so that a rebuild that did nothing would be found out."""
        self.before = self._digests()
        with connection.cursor() as cursor:
            cursor.execute(f"DELETE FROM {AssetDay._meta.db_table} WHERE asset_id % 100 = 0")

    def is_at_work(self) -> bool:
        return self.is_running

    def play(self) -> None:
        self.is_running = True
        command = [sys.executable, MANAGE, "rebuild", "--readings"]
        done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
        self.is_running = False
        if done.returncode:
            raise RuntimeError(f"the rebuild failed: {done.stderr}")

    def faults(self) -> Iterator[str]:
        if self._digests() != self.before:
            yield "the rebuilt readings differ"
        self.notes.append(f"{self.before[0][0]:,} days of assets' readings were compared.")


ROWS: dict[str, type[Row]] = {
    "exports": Exports,
    "dry-runs": DryRuns,
    "upload": Upload,
    "clash": Clash,
    "evidence": Evidence,
    "empty-objects": EmptyObjects,
    "closing": Closing,
    "rebuild": Rebuild,
}
