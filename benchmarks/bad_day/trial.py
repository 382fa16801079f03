"""Playing loads on a served portal, and judging each against the idle portal of the same run."""

import gc
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from django.db import connection
from django.utils import timezone

from benchmarks.bad_day.building import Built
from benchmarks.bad_day.rows import ROWS, Row, Scene
from benchmarks.bad_day.timing import Timed, Timer
from benchmarks.served import dispatch, market, portal
from benchmarks.served.dispatch import percentile
from benchmarks.served.receiver import receiving
from flexledger.core.text import table
from flexledger.eventlog.models import Job
from tests.crashes.stack import Stack

MOST_OVER_IDLE, MOST_MIB, MOST_HOLD_SECONDS = 3, 1_024, 0.25
WARM_UP = 12


def _ms(values: list[float], percent: int) -> str:
    return f"{1_000 * percentile(values, percent):,.0f}" if values else ""


def _describe(timed: Timed) -> str:
    times = {"Dispatch": timed.dispatches, "/live/": timed.live, "Another provider's reading": timed.readings}
    times["The probe's wait for the lock"] = timed.waits
    rows = [[name, len(own), *(_ms(own, percent) for percent in (50, 99, 100))] for name, own in times.items()]
    return "\n".join(
        [
            table(["Milliseconds", "Samples", "Median", "99%", "Longest"], rows),
            f"The longest hold, by the portal's metric: {1_000 * timed.longest_hold:,.0f} ms ({timed.holder}).",
            f"Peak MiB: {', '.join(f'{kind} {mib:,}' for kind, mib in sorted(timed.mib.items()))}.",
            f"The benchmark itself took {timed.own_share:.0%} of a core.",
        ]
    )


def _misses(timed: Timed, idle: Timed) -> Iterator[str]:
    if timed.failures:
        yield f"{len(timed.failures):,} timed requests failed, the first with {timed.failures[0]}"
    if not timed.dispatches:
        yield "no dispatch began while the load was at work"
    elif percentile(timed.dispatches, 99) > MOST_OVER_IDLE * percentile(idle.dispatches, 99):
        yield f"a dispatch took over {MOST_OVER_IDLE} times as long as when idle, at the 99th percentile"
    yield from (f"a {kind} process passed {MOST_MIB:,} MiB" for kind, mib in timed.mib.items() if mib > MOST_MIB)
    if timed.longest_hold >= MOST_HOLD_SECONDS:
        yield f"the market's lock was held for {1_000 * MOST_HOLD_SECONDS:.0f} ms"
    if max(timed.waits, default=0) >= MOST_HOLD_SECONDS:
        yield f"the probe waited {1_000 * MOST_HOLD_SECONDS:.0f} ms for the market's lock"


def _rounds(row: Row) -> list[float]:
    """The seconds that each took."""
    taken: list[float] = []
    try:
        while not taken or (row.repeats and not row.enough.is_set()):
            began = time.perf_counter()
            row.play()
            taken.append(time.perf_counter() - began)
    finally:
        connection.close()
    return taken


def _play(row: Row, timer: Timer, idle: Timed, dispatches: int) -> tuple[Timed, list[str]]:
    failed = Job.objects.filter(state=Job.State.FAILED, finished_at__gte=timezone.now())
    row.prepare()
    with ThreadPoolExecutor(1) as pool:
        playing = None

        def is_over(counted: int) -> bool:
            nonlocal playing
            playing = playing or pool.submit(_rounds, row)
            if counted >= dispatches:
                row.enough.set()
            return playing.done()

        try:
            timed = timer.time(row.is_at_work, is_over)
        finally:
            row.enough.set()
    assert playing
    print(_describe(timed))
    if error := playing.exception():
        return timed, [f"the load failed with {error!r}", *_misses(timed, idle)]
    taken, statuses = playing.result(), sorted(row.client.statuses.items())
    misses = [*row.faults(), *(f"{job} failed: {job.error}" for job in failed), *_misses(timed, idle)]
    answers = ", ".join(f"{number:,} × {status}" for status, number in statuses) or "none"
    print(f"Rounds: {len(taken):,}, the longest of {max(taken):.1f} s. Answers: {answers}.", *row.notes, sep="\n")
    return timed, misses


def _summary(name: str, timed: Timed, idle: Timed) -> list[object]:
    own = timed.dispatches
    ratio = f"{percentile(own, 99) / percentile(idle.dispatches, 99):.2f}" if own else ""
    locks = f"{1_000 * timed.longest_hold:,.0f}", _ms(timed.waits, 100)
    return [name, len(own), _ms(own, 50), _ms(own, 99), ratio, max(timed.mib.values()), *locks]


def run(stack: Stack, built: Built, names: list[str], *, dispatches: int) -> list[str]:
    """Gives the rows that missed."""
    missed, folder = [], stack.folder
    with portal.serving(folder) as port, receiving() as (url, arrivals):
        dispatch.choose_webhooks(built.live, url)
        scene, timer = Scene(stack, built, port), Timer(port, built.live, arrivals)
        market.wait_until_idle()
        gc.freeze()  # A full collection here would be timed as the portal's delay.
        timer.time(lambda: True, lambda counted: counted >= WARM_UP)
        idle = timer.time(lambda: True, lambda counted: counted >= dispatches)
        print(f"\nIdle\n{_describe(idle)}", flush=True)
        if idle.failures:
            raise SystemExit(f"The idle portal failed: {idle.failures[0]}")
        summary = [_summary("idle", idle, idle)]
        for name in names:
            print(f"\n{name}: {ROWS[name].title}, from {time.strftime('%X')}", flush=True)
            timed, misses = _play(ROWS[name](scene), timer, idle, dispatches)
            print(*(f"MISSED: {miss}." for miss in misses) if misses else ["Met."], sep="\n", flush=True)
            summary.append(_summary(name, timed, idle))
            missed += [name] if misses else []
    header = ["Row", "Dispatches", "Median ms", "99% ms", "Over idle", "Peak MiB", "Longest hold ms", "Probe ms"]
    print(f"\n{table(header, summary)}", flush=True)
    return missed
