"""Importing 5 million noisy readings against `COPY` of the same file: `.ci/with-servers ./run benchmark readings`.

The import is the real `import_readings` command in a process of its own, start-up included: it reads and checks every
row, looks for earlier values, and writes the log and the read model. The baseline is one `COPY` into an empty table
with a primary key on unit and time. Each unit has a level between 5 kW and 1 MW, and noise of a fifth of that, to the
watt.

It needs an empty PostgreSQL database. Give a number to change the rounds.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import psycopg

from flexledger.core.calendar import Span, parse_instant
from flexledger.core.text import table

START = parse_instant("2025-01-01T00:00:00Z")
MOST_MIB, MOST_BYTES_FOR_MINUTES = 1_024, 12
LEAST_RATIOS = {1: 1.0, 30: 0.5}


class Shape(NamedTuple):
    minutes: int
    units: int
    each: int
    order: str

    @property
    def readings(self) -> int:
        return self.units * self.each


SHAPES = [Shape(*size, order) for size in ((1, 125, 40_000), (30, 3_361, 1_488)) for order in ("unit", "time")]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mib: int


def write_file(path: Path, provider: str, shape: Shape) -> int:
    """Gives the sum of its watts."""
    import numpy as np
    import polars as pl

    noise = np.random.default_rng(shape.minutes)
    levels = np.geomspace(5_000, 1_000_000, shape.units).repeat(shape.each)
    watts = -(levels * noise.normal(1, 0.2, shape.readings)).astype(np.int64)
    heading, thousandths = ("kw", watts) if shape.minutes == 1 else ("kwh", watts // 2)
    starts = START + shape.minutes * np.tile(np.arange(shape.each), shape.units)
    frame = pl.DataFrame(
        {
            "unit": pl.Series(refs(provider, shape)).gather(np.arange(shape.units).repeat(shape.each)),
            "start": pl.Series(starts * 60_000).cast(pl.Datetime("ms")),
            heading: thousandths / 1_000,
        }
    )
    if shape.order == "time":
        frame = frame.sort("start", maintain_order=True)
    frame.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:00Z", float_precision=3)
    return int(thousandths.sum()) * (1 if shape.minutes == 1 else 2)


def refs(provider: str, shape: Shape) -> list[str]:
    return [f"{provider}-{number:04d}" for number in range(shape.units)]


def command(*arguments: object) -> tuple[float, int]:
    """Its processor seconds, and its peak memory in MiB."""
    manage = Path(__file__).parents[1] / "manage.py"
    with tempfile.TemporaryFile("w+") as printed:
        process = subprocess.Popen([sys.executable, manage, *map(str, arguments)], stdout=printed, stderr=printed)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            printed.seek(0)
            sys.exit(f"{arguments[0]} failed: {printed.read()}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


def copy(path: Path) -> tuple[float, int]:
    started = time.process_time()
    with (
        psycopg.connect(os.environ["DATABASE_URL"]) as own,
        own.cursor().copy("COPY bare FROM STDIN (FORMAT csv, HEADER)") as target,
        path.open("rb") as file,
    ):
        while block := file.read(2**20):
            target.write(block)
    return time.process_time() - started, 0


def server_seconds(database: psycopg.Connection) -> float:
    """The processor time of the server's finished connections, where it runs on this machine under Linux."""

    def status(pid: object) -> list[str]:
        name, _, rest = Path(f"/proc/{pid}/stat").read_text().rpartition(")")
        return rest.split() if name.endswith("(postgres") else []

    try:
        server = status(status(database.info.backend_pid)[1])
        return (int(server[13]) + int(server[14])) / os.sysconf("SC_CLK_TCK")
    except (OSError, IndexError):
        return float("nan")


def timed(database: psycopg.Connection, work: Callable[[], tuple[float, int]]) -> Cost:
    database.execute("CHECKPOINT")  # Neither side pays for writing out the other's pages.
    server, started = server_seconds(database), time.perf_counter()
    cpu_seconds, mib = work()
    seconds = time.perf_counter() - started
    time.sleep(0.5)
    return Cost(seconds, cpu_seconds + server_seconds(database) - server, mib)


def bytes_on_disk(database: psycopg.Connection, *tables: str) -> int:
    return sum(database.execute("SELECT pg_total_relation_size(%s)", [name]).fetchall()[0][0] for name in tables)


def stored_watts(provider: str, shape: Shape) -> int:
    from flexledger.metering.queries import metered
    from flexledger.registry.models import Unit

    span, total = Span(START, START + shape.each * shape.minutes), 0
    for unit in Unit.objects.filter(provider__ref=provider):
        series = metered(provider_id=unit.provider_id, needed={unit.id: [span]})[unit.id]
        total += int(series.by_minute(*span)[:: shape.minutes].sum())
    return total


def play_round(database: psycopg.Connection, folder: Path, provider: str, shape: Shape) -> list[float]:
    file, book = folder / "readings.csv", folder / "book.json"
    # Elsewhere, because a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        watts = pool.submit(write_file, file, provider, shape).result()
    units = [{"ref": ref, "provider": provider, "zone": "Z", "minutes": shape.minutes} for ref in refs(provider, shape)]
    names = {"providers": [{"ref": provider, "name": provider}], "zones": [{"ref": "Z", "name": "Z"}]}
    book.write_text(json.dumps({**names, "units": units}))
    command("import_book", book)

    database.execute("CREATE TABLE bare (unit text, start timestamptz, value numeric, PRIMARY KEY (unit, start))")
    bare = timed(database, partial(copy, file))
    bare_bytes = bytes_on_disk(database, "bare")
    database.execute("DROP TABLE bare")

    before = bytes_on_disk(database, "eventlog_event", "metering_unitday")
    ours = timed(database, partial(command, "import_readings", file))
    our_bytes = bytes_on_disk(database, "eventlog_event", "metering_unitday") - before
    if stored_watts(provider, shape) != watts:
        sys.exit("What was stored does not add up to what the file held.")
    ratios = bare.seconds / ours.seconds, bare.cpu_seconds / ours.cpu_seconds
    return [bare.seconds, ours.seconds, *ratios, bare_bytes / shape.readings, our_bytes / shape.readings, ours.mib]


def main(folder: Path, rounds: int) -> int:
    import django

    if not os.environ.get("DATABASE_URL", "").startswith("postgres"):
        sys.exit("This needs PostgreSQL: run .ci/with-servers ./run benchmark readings")
    os.environ.pop("REDIS_URL", None)
    os.environ |= {"FLEXLEDGER_HOME": str(folder), "DJANGO_SETTINGS_MODULE": "flexledger.portal.settings"}
    django.setup()
    from django.db import connection

    if connection.introspection.table_names():
        sys.exit("DATABASE_URL names a database that is in use, and nothing can be taken out of a log. Unset it.")
    rows, is_met = [], True
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as database:
        for index, shape in enumerate(SHAPES):
            played = [play_round(database, folder, f"p{index}{number}", shape) for number in range(rounds)]
            *figures, our_bytes, _ = map(statistics.median, zip(*played, strict=True))
            mib = max(each[-1] for each in played)
            is_met &= figures[2] >= LEAST_RATIOS[shape.minutes] and mib < MOST_MIB
            is_met &= shape.minutes != 1 or our_bytes <= MOST_BYTES_FOR_MINUTES
            name = f"{shape.units:,} units by {shape.minutes} min, in order of {shape.order}"
            rows.append([name, *(f"{figure:.2f}" for figure in (*figures, our_bytes)), mib])
            print(f"{name}: {', '.join(f'{each[2]:.2f}' for each in played)}", file=sys.stderr)
    print(table(["File", "COPY, s", "Import, s", "Ratio", "By CPU", "COPY, B each", "Ours, B each", "Peak MiB"], rows))
    print(
        f"\nThe targets (ratios of {LEAST_RATIOS[1]} for minutes and {LEAST_RATIOS[30]} for half hours, "
        f"{MOST_BYTES_FOR_MINUTES} bytes for a minute's reading, {MOST_MIB:,} MiB) are {'met' if is_met else 'missed'}."
    )
    return int(not is_met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary), int(sys.argv[1]) if sys.argv[1:] else 3))
