"""The same day's change to a small fleet and to one ten times its size: `./run benchmark fleets`.

Each is one unit in an award. Every day 200 assets are given up and 200 others join, which is 1% of the larger fleet.
The two alternate, and the figures are medians.

It uses a temporary embedded database. Under `.ci/with-servers` it uses that private PostgreSQL, which must be empty.
"""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.assets import contracted
from flexledger.core.text import table
from flexledger.rules.identifiers import mpan_check_digit

SIZES, REPLACED, DAYS = (2_000, 20_000), 200, 7
MOST_RATIO, MOST_HOLD_MS = 1.5, 100
HOME = {"postcode": "EX1 1AA", "technology": "ev-charger", "scale": "domestic", "metering": "asset", "capacity_kw": "7"}


class Day(NamedTuple):
    total_ms: float
    locked_ms: float
    longest_hold_ms: float
    log_bytes: float


def homes(size: int, numbers: range) -> list[tuple[str, dict[str, Any]]]:
    cores = ((f"h{number}", f"22{size * 10 + number:010d}") for number in numbers)
    return [(ref, {"ref": ref, "meter_points": f"{core}{mpan_check_digit(core)}", **HOME}) for ref, core in cores]


def changes(action: str, numbers: range, unit: str) -> list[tuple[str, dict[str, str]]]:
    return [(f"row {number}", {"asset": f"h{number}", "action": action, "unit": unit}) for number in numbers]


def set_up(size: int, stamp: dict[str, Any]) -> None:
    from flexledger.portal.book import import_book
    from flexledger.registry import queries
    from flexledger.registry.operations.asset_upload import submit_assets
    from flexledger.trades.operations.fleets import change_fleet

    ref, start = f"fleet-{size}", stamp["now"].replace(minute=0, second=0, microsecond=0) + timedelta(days=1)
    contracted(ref)
    provider, unit = queries.provider(ref), {"ref": ref, "provider": ref, "zone": "HV", "minutes": 30}
    import_book(document={"units": [unit]}, **stamp)
    submit_assets(provider=provider, records=homes(size, range(size + REPLACED * DAYS)), **stamp)
    change_fleet(provider=provider, records=changes("join", range(size), ref), **stamp)
    times = {"start": start.isoformat(), "end": (start + timedelta(days=30)).isoformat()}
    window = {**times, "capacity_mw": "1", "price": "10"}
    import_book(
        document={"awards": [{"ref": ref, "units": [ref], "scheme": "ena-2024", "availability": [window]}]}, **stamp
    )


def one_day(size: int, day: int, stamp: dict[str, Any]) -> Day:
    from flexledger.eventlog import lock_holds, log
    from flexledger.eventlog.models import Record
    from flexledger.registry import queries
    from flexledger.trades.operations.fleets import change_fleet

    holds: list[float] = []

    @contextmanager
    def timed() -> Iterator[None]:
        from django.db import transaction

        began = time.perf_counter()
        transaction.on_commit(lambda: holds.append(time.perf_counter() - began))
        yield

    ref, first, [head] = f"fleet-{size}", day * REPLACED, log.heads(log.MARKET)
    records = changes("give-up", range(first, first + REPLACED), ref)
    records += changes("join", range(size + first, size + first + REPLACED), ref)
    provider, started = queries.provider(ref), time.perf_counter()
    with patch.object(lock_holds, "timed", timed):
        report = change_fleet(provider=provider, records=records, **stamp)
    seconds = time.perf_counter() - started
    if report.changed != 2 * REPLACED:
        sys.exit(f"only {report.changed} assets changed")
    bodies = Record.objects.in_chain(log.MARKET, after=head).values_list("body", flat=True)
    return Day(seconds * 1e3, sum(holds) * 1e3, max(holds) * 1e3, sum(map(len, bodies)))


def main(folder: Path) -> None:
    import django

    os.environ.pop("REDIS_URL", None)
    os.environ |= {"FLEXLEDGER_HOME": str(folder), "DJANGO_SETTINGS_MODULE": "flexledger.portal.settings"}
    django.setup()
    from django.core.management import call_command
    from django.db import connection

    from flexledger.eventlog.actors import Actor

    if connection.introspection.table_names():
        sys.exit("DATABASE_URL names a database that is in use, and nothing can be taken out of a log. Unset it.")
    call_command("migrate", verbosity=0)
    (postcodes := folder / "postcodes.csv").write_text("Postcode,HV CMZ Code\nEX1 1AA,HV\n")
    call_command("import_postcodes", str(postcodes))
    by, now = Actor.command("benchmark"), datetime.now(UTC)
    for size in SIZES:
        set_up(size, {"by": by, "now": now})
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")
    days = [[one_day(size, day, {"by": by, "now": now + timedelta(days=day)}) for size in SIZES] for day in range(DAYS)]
    small, large = (Day(*map(statistics.median, zip(*own, strict=True))) for own in zip(*days, strict=True))
    names = ("The whole change, ms", "Under the lock, ms", "Longest hold, ms", "Events' bodies, bytes")
    rows = [[name, f"{a:,.0f}", f"{b:,.0f}", f"{b / a:.2f}"] for name, a, b in zip(names, small, large, strict=True)]
    print(connection.display_name)
    print(table(["A day", *(f"{size:,} assets" for size in SIZES), "Ratio"], rows))
    if large.locked_ms > MOST_RATIO * small.locked_ms or large.longest_hold_ms > MOST_HOLD_MS:
        sys.exit(f"The targets are a ratio of {MOST_RATIO} under the lock, and no hold of over {MOST_HOLD_MS} ms.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
