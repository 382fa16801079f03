"""Dispatch while a provider, the clock or the disk does its worst: `./run benchmark bad_day`.

It starts its own PostgreSQL, Redis and production portal on loopback, under Linux. docs/performance.md has the method.
"""

import signal
import sys
import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

from benchmarks.bad_day import faults
from benchmarks.bad_day.faults import FAULTS
from benchmarks.bad_day.installation import installed

LOADS = ("exports", "dry-runs", "upload", "clash", "evidence", "empty-objects", "closing", "rebuild")


def main(folder: Path) -> int:
    parser = ArgumentParser(prog="./run benchmark bad_day", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join([*LOADS, *FAULTS])}; default all")
    parser.add_argument("--scale", type=float, default=1, help="the part of each load's full size, such as 0.05")
    parser.add_argument("--dispatches", type=int, default=120, help="the least to time for each row; default 120")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the built market here, or use the one that is")
    asked, began, missed = parser.parse_args(), time.perf_counter(), list[str]()
    if not set(asked.rows) <= {*LOADS, *FAULTS} or not 0 < asked.scale <= 1 or asked.dispatches < 1:
        parser.error("name rows that --help lists, a scale above 0 and up to 1, and at least one dispatch")
    if loads := [name for name in LOADS if name in (asked.rows or LOADS)]:
        with installed(folder / "loads", scale=asked.scale, keep=asked.keep) as (stack, built):
            from benchmarks.bad_day import trial

            print(f"At scale {asked.scale:g}, set-up took {time.perf_counter() - began:.0f} s.", flush=True)
            missed += trial.run(stack, built, loads, dispatches=asked.dispatches)
    if chosen := [name for name in FAULTS if name in (asked.rows or FAULTS)]:
        missed += faults.run(folder, chosen)
    outcome = f"Missed: {', '.join(missed)}." if missed else "The targets are met."
    print(f"\n{outcome} It took {time.perf_counter() - began:.0f} s.")
    return int(bool(missed))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    with tempfile.TemporaryDirectory() as temporary:
        Path(temporary).chmod(0o755)  # PostgreSQL may run as another user.
        sys.exit(main(Path(temporary)))
