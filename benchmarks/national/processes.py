"""Starting processes, and measuring them and the database's through Linux's `/proc`."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple, TypeVar

import redis

from benchmarks.national import steps

T = TypeVar("T")

MANAGE = Path(__file__).parents[2] / "manage.py"


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    """Those of the product's processes."""
    server_seconds: float
    mib: int
    """The peak of the largest of the product's processes."""
    server_mib: int


def _stat(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def parent_of(pid: int) -> int:
    return int(_stat(pid)[1])


def families(pids: Sequence[int]) -> list[int]:
    """These processes and their children."""
    found = list(pids)
    for pid in map(int, filter(str.isdecimal, os.listdir("/proc"))):
        with suppress(OSError):
            if parent_of(pid) in pids:
                found.append(pid)
    return found


def cpu_seconds(pids: Sequence[int]) -> float:
    ticks = 0
    for pid in families(pids):
        with suppress(OSError):
            ticks += sum(map(int, _stat(pid)[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def peak_mib(pids: Sequence[int]) -> int:
    peaks = [0]
    for pid in families(pids):
        with suppress(OSError, IndexError):
            peaks.append(int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) // 1_024)
    return max(peaks)


@contextmanager
def sampled(take: Callable[[], T], *, every: float) -> Iterator[list[T]]:
    """The list grows from a thread while the block runs."""
    samples, is_over = list[T](), threading.Event()

    def watch() -> None:
        while not is_over.wait(every):
            samples.append(take())

    (thread := threading.Thread(target=watch)).start()
    try:
        yield samples
    finally:
        is_over.set()
        thread.join()


def elsewhere(function: Callable[..., T], *arguments: object) -> T:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(commands: list[list[str]], *, server: int, helpers: Sequence[int] = ()) -> Cost:
    """Run commands in a new process. `helpers` are the workers that do their jobs."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        ours = [pool.submit(os.getpid).result(), *helpers]
        pool.submit(steps.start, bool(helpers)).result()
        cpu, server_cpu = cpu_seconds(ours), cpu_seconds([server])
        with sampled(lambda: peak_mib([server]), every=1) as server_peaks:
            seconds = pool.submit(steps.run, commands).result()
        cpu, server_cpu = cpu_seconds(ours) - cpu, cpu_seconds([server]) - server_cpu
        return Cost(seconds, cpu, server_cpu, peak_mib(ours), max([peak_mib([server]), *server_peaks]))


@contextmanager
def workers(number: int) -> Iterator[list[int]]:
    """Separate Celery workers of one process each, once they are all waiting for work."""
    command = [sys.executable, str(MANAGE), "worker", "--queue", "batch", "--concurrency", "1"]
    broker = redis.Redis.from_url(os.environ["REDIS_URL"])
    started = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(number)]
    try:
        while sum(client["cmd"] == "brpop" for client in broker.client_list()) < number:
            if any(worker.poll() is not None for worker in started):
                sys.exit("A worker stopped; its own message is above.")
            time.sleep(0.2)
        yield [worker.pid for worker in started]
    finally:
        for worker in started:
            worker.terminate()
        for worker in started:
            worker.wait()
