"""Timing dispatches, and watching the portal meanwhile.

Requests start on a timetable, whether or not earlier ones have been answered, and are timed from their place in it.
"""

import math
import os
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import redis
from django.conf import settings

from benchmarks.bad_day.client import Client
from benchmarks.national.databases import waits_for_the_market
from benchmarks.national.processes import families, sampled
from benchmarks.served import dispatch, market
from benchmarks.served.dispatch import A_SECOND, PATIENCE_SECONDS, Sent
from benchmarks.served.market import Market

_KINDS = ("postgres", "redis", "web", "dispatch", "batch", "beat", "rebuild")


@dataclass
class Timed:
    """In seconds."""

    dispatches: list[float] = field(default_factory=list)
    """Those that began while the load was at work. One that failed took for ever."""
    live: list[float] = field(default_factory=list)
    readings: list[float] = field(default_factory=list)
    waits: list[float] = field(default_factory=list)
    """For the market's lock."""
    longest_hold: float = 0
    holder: str = ""
    mib: dict[str, int] = field(default_factory=dict)
    """The peak of each kind of process."""
    own_share: float = 0
    """Of one core, taken by the benchmark itself."""
    failures: list[str] = field(default_factory=list)


def _processes() -> dict[int, str]:
    """The portal's and its servers', with their kinds."""
    found = {}
    for pid in set(families(families([os.getpid()]))) - {os.getpid()}:
        with suppress(OSError):
            command = Path(f"/proc/{pid}/cmdline").read_text()
            if kind := re.search(rf"(?:^|[/\0])({'|'.join(_KINDS)})\b", command):
                found[pid] = kind[1]
    return found


@contextmanager
def _peaks(mib: dict[str, int]) -> Iterator[None]:
    """The kernel keeps each process's peak, so nothing between two looks is missed unless the process ends."""

    def look() -> None:
        for pid, kind in _processes().items():
            with suppress(OSError, IndexError):
                kib = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
                mib[kind] = max(mib.get(kind, 0), kib // 1_024)

    for pid in _processes():
        with suppress(OSError):
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # This starts its peak afresh. See proc(5).
    with sampled(look, every=0.5):
        yield
    look()


class Timer:
    def __init__(self, port: int, live: Market, arrivals: dict[int, float]) -> None:
        self.port, self.arrivals, self.key = port, arrivals, dispatch.operator_key()
        self.wants, self.neighbour = dispatch.wanted_in(live), live.senders[-1]
        self.client, self.minutes = Client(port, self.neighbour.key), count(live.yesterday - 5 * 1_440)

    def _live(self, due: float) -> float:
        if (answer := self.client.once("GET", "/live/")).status != 200:
            raise RuntimeError(f"/live/ answered {answer}")
        return time.perf_counter() - due

    def _reading(self, start: int, due: float) -> float:
        answer = self.client.call("POST", "readings/", market.reading(self.neighbour.units[0], start).encode())
        if answer.status != 200 or answer.json()["stored"] != 1:
            raise RuntimeError(f"another provider's reading was answered {answer}")
        return time.perf_counter() - due

    def _arrival(self, sending: Future[Sent]) -> float:
        sent = sending.result()
        while sent.instruction_id not in self.arrivals:
            if time.perf_counter() > sent.confirmed + PATIENCE_SECONDS:
                raise TimeoutError(f"the signal of event {sent.instruction_id} never came")
            time.sleep(0.05)
        return self.arrivals[sent.instruction_id] - sent.due

    def _play(self, timed: Timed, is_loaded: Callable[[], bool], is_over: Callable[[int], bool]) -> None:
        def seconds(take: Callable[..., float], *given: Future[Sent]) -> float:
            try:
                return take(*given)
            except (OSError, RuntimeError, ValueError) as error:
                timed.failures.append(f"{type(error).__name__}: {error}")
                return math.inf

        sent, live, readings, counted = [], [], [], 0
        with ThreadPoolExecutor(256) as pool:
            due = time.perf_counter()
            while not is_over(counted):
                time.sleep(max(0, (due := due + 1 / A_SECOND) - time.perf_counter()))
                sending = pool.submit(dispatch.dispatch, self.port, self.key, next(self.wants), due)
                sent.append((sending, counts := is_loaded()))
                counted += counts
                if counts and counted % 2:  # Between two dispatches, to add little to either's time.
                    time.sleep(max(0, (between := due + 0.7 / A_SECOND) - time.perf_counter()))
                    live.append(pool.submit(self._live, between))
                    readings.append(pool.submit(self._reading, next(self.minutes), between))
        every = [(seconds(self._arrival, sending), counts) for sending, counts in sent]
        timed.dispatches = [taken for taken, counts in every if counts]
        timed.live, timed.readings = ([seconds(each.result) for each in own] for own in (live, readings))

    @contextmanager
    def _holds(self, timed: Timed) -> Iterator[None]:
        """The metric covers 15 minutes, so the record behind it is emptied before each row and read after it."""
        metrics = Client(self.port, settings.METRICS_TOKEN).once("GET", "/metrics/")
        if b"flexledger_lock_longest_hold_seconds" not in metrics.content:
            raise SystemExit(f"The portal has no metric of the longest hold: {metrics}")
        with redis.Redis.from_url(settings.REDIS_URL) as server:
            time.sleep(0.5)  # Each hold is reported a moment after it ends.
            server.delete(key := f"{settings.REDIS_PREFIX}lock-holds")
            yield
            time.sleep(0.5)
            holds = [member.decode().split(" ", 1) for member in server.zrange(key, 0, -1)]
        timed.longest_hold, timed.holder = max(((int(ms) / 1_000, by) for ms, by in holds), default=(0, "none noted"))

    def time(self, is_loaded: Callable[[], bool], is_over: Callable[[int], bool]) -> Timed:
        """`is_over` is asked before each dispatch, with the number that have counted so far."""
        timed, began, used = Timed(), time.perf_counter(), time.process_time()
        with _peaks(timed.mib), self._holds(timed), waits_for_the_market() as timed.waits:
            self._play(timed, is_loaded, is_over)
        timed.own_share = (time.process_time() - used) / (time.perf_counter() - began)
        return timed
