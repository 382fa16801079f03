"""Playing one month, and timing its parts."""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psycopg
import time_machine

from benchmarks.domestic import month, plain
from benchmarks.domestic.month import DomesticMonth
from benchmarks.national.databases import Server, settle_down
from benchmarks.national.processes import cpu_seconds, peak_mib
from benchmarks.national.steps import start
from flexledger.core.text import table

MOST_TIMES_COPY, MOST_MIB = 2, 1_024
STORING, BASELINES, CLOSING = COUNTED = ("Storing and summing", "Baselines", "Closing")
COPY, CHANGING = "COPY", "Registering and swapping homes"
BARE = "CREATE TABLE bare (mpan text, start timestamptz, kwh numeric, PRIMARY KEY (mpan, start))"


def step(name: str, at: datetime, *arguments: object) -> Any:
    """This runs in the portal's process."""
    with time_machine.travel(at):
        return getattr(import_module("benchmarks.domestic.steps"), name)(*arguments)


class Trial:
    def __init__(self, made: DomesticMonth, server: Server) -> None:
        self.made, self.server = made, server
        self.seconds, self.cpu_seconds = defaultdict[str, float](float), defaultdict[str, float](float)
        self.copied = self.stored = self.pence = self.mib = 0

    @contextmanager
    def _timed(self, part: str) -> Iterator[None]:
        """The portal's process is a child of this one, so its CPU time is counted too."""
        both = [os.getpid(), self.server.pid]
        cpu, started = cpu_seconds(both), time.perf_counter()
        yield
        self.seconds[part] += time.perf_counter() - started
        self.cpu_seconds[part] += cpu_seconds(both) - cpu

    def _copy(self, database: psycopg.Connection, path: Path) -> None:
        with self._timed(COPY), database.cursor() as cursor:
            with cursor.copy("COPY bare FROM STDIN (FORMAT csv, HEADER)") as target, path.open("rb") as file:
                while block := file.read(2**20):
                    target.write(block)
            self.copied += cursor.rowcount

    def play(self, folder: Path) -> None:
        made = self.made
        with (
            self.server.database(),
            psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as database,
            ProcessPoolExecutor(1, get_context("spawn")) as portal,
        ):

            def do(part: str, *arguments: Any) -> Any:
                with self._timed(part):
                    return portal.submit(step, *arguments).result()

            portal.submit(start).result()
            portal.submit(step, "set_up", made.at(0, minutes=-60), made.book(), made.dates[0], folder).result()
            database.execute(f"{BARE} WITH (autovacuum_enabled = false)")
            settle_down()
            for day in range(month.DAYS):
                for path in (paths := made.write_files(day, folder)):
                    self._copy(database, path)
                do(BASELINES, "follow", made.at(day + 1, minutes=1))
                do(CHANGING, "replace_homes", made.at(day + 1, minutes=360), *made.changes(day + 2))
                self.stored += do(STORING, "send", made.at(day + 1, minutes=370), paths)
                do(BASELINES, "follow", made.at(day + 1, minutes=380))
                print(f"{made.dates[day]}: {self.ratios()[0]:.2f} times COPY so far", file=sys.stderr)
            self.pence = do(CLOSING, "close", made.at(month.DAYS, minutes=420), made.name)
            self.mib = peak_mib([portal.submit(os.getpid).result()])

    def totals(self) -> list[float]:
        """By the clock, and by CPU time."""
        return [sum(costs[part] for part in COUNTED) for costs in (self.seconds, self.cpu_seconds)]

    def ratios(self) -> list[float]:
        return [
            total / costs[COPY] for total, costs in zip(self.totals(), (self.seconds, self.cpu_seconds), strict=True)
        ]

    def describe(self) -> str:
        costs = {part: [self.seconds[part], self.cpu_seconds[part]] for part in (*COUNTED, COPY, CHANGING)}
        rows = [[name, *(f"{each:.1f}" for each in own)] for name, own in (costs | {"Counted": self.totals()}).items()]
        return table([f"{self.made.assets:,} assets, {self.copied:,} readings", "Seconds", "CPU seconds"], rows)

    def verdicts(self) -> Iterator[tuple[str, str, bool]]:
        size, expected, (by_clock, by_cpu) = f"{self.made.assets:,} assets", plain.pence(self.made), self.ratios()
        yield f"{size}: {self.copied:,} readings stored", f"{self.stored:,}", self.stored == self.copied
        yield f"{size}: a statement for {expected:,} pence", f"{self.pence:,}", self.pence == expected
        measured = f"{by_clock:.2f}, and {by_cpu:.2f} by CPU time"
        yield f"{size}: at most {MOST_TIMES_COPY} times COPY", measured, max(by_clock, by_cpu) <= MOST_TIMES_COPY
        yield f"{size}: under {MOST_MIB:,} MiB", f"{self.mib:,}", self.mib < MOST_MIB
