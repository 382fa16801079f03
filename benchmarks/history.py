"""What histories cost to keep, and to read in a long log against a short one: `./run benchmark history`.

Keeping them is timed inside real imports, as a share of the whole. Reading is timed before and after a million other
events, which are copies made in SQL, so that log would not verify.

It uses a temporary embedded database. Under `.ci/with-servers` it uses that private PostgreSQL, which must be empty.
"""

import io
import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from benchmarks import assets
from flexledger.core.tables.sheets import write_csv
from flexledger.core.text import table

ASSETS, READINGS, OTHER_EVENTS = 20_000, 300, 1_000_000


def share_of(work: Callable[[], object]) -> str:
    """The part of the work's time that went on the index of histories."""
    from flexledger.eventlog import readmodels

    [real], spent = readmodels._projections_of_all, []

    def timed(records: Any) -> None:
        spent.append(seconds(lambda: real(records)))

    readmodels._projections_of_all[:] = [timed]
    whole = seconds(work)
    readmodels._projections_of_all[:] = [real]
    return f"{sum(spent) / whole:.1%}"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def keeping(folder: Path) -> list[list[str]]:
    from django.core.management import call_command

    from flexledger.eventlog.actors import Actor
    from flexledger.metering.operations.readings import store_readings
    from flexledger.metering.posted import read_body
    from flexledger.portal.book import import_book

    by, now, file = Actor.command("benchmark"), datetime.now(UTC).replace(second=0, microsecond=0), folder / "list.csv"
    assets.contracted("p")

    def load(header: tuple[str, ...], rows: Any, *command: str) -> str:
        file.write_bytes(b"".join(write_csv(header, rows)))
        return share_of(lambda: call_command(*command, str(file), stdout=io.StringIO(), stderr=io.StringIO()))

    def stream() -> None:
        for minutes in range(1, READINGS + 1):
            body = json.dumps({"unit": "u", "start": (now - timedelta(minutes=minutes)).isoformat(), "kw": "1"})
            store_readings(submissions=[read_body(body.encode(), now=now)], by=by, now=now)

    zoned = [(code, f"HV{index // 1_000}", "") for index, code in enumerate(assets.postcodes())]
    postcodes = load(("Postcode", "HV CMZ Code", "LV CMZ Code"), zoned, "import_postcodes")
    fleet = load(assets.HEADER, assets.fleet(0)[:ASSETS], "import_assets", "p")
    unit = {"ref": "u", "provider": "q", "zone": "HV0", "minutes": 1}
    import_book(document={"providers": [{"ref": "q", "name": "q"}], "units": [unit]}, by=by, now=now)
    return [
        [f"Importing {len(zoned):,} postcodes", postcodes],
        [f"Importing {ASSETS:,} assets", fleet],
        [f"Storing {READINGS} readings one at a time", share_of(stream)],
    ]


def lengthen() -> None:
    """Copy the other provider's newest event, and mention each copy in one of 100,000 histories."""
    from django.db import connection, transaction

    from flexledger.eventlog import log

    [head] = log.heads(log.MARKET)
    numbers = (
        f"WITH RECURSIVE n(i) AS (SELECT CAST({head + 1} AS bigint) UNION ALL"
        f" SELECT i + 1 FROM n WHERE i < {head + OTHER_EVENTS})"
    )
    same = "recorded_at, chain, provider_id, version, type, actor, body, hash"
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(
            f"{numbers} INSERT INTO eventlog_event (id, position, {same})"
            f" SELECT i, i, {same} FROM n, eventlog_event WHERE id = {head}"
        )
        cursor.execute(
            f"{numbers} INSERT INTO eventlog_mention (id, subject, members, position, type)"
            " SELECT i * 16777216, 'unit:' || (i / 10 + 1), 1, i, 'unit.registered' FROM n"
        )
        cursor.execute(f"UPDATE eventlog_chain SET position = {head + OTHER_EVENTS} WHERE id = 0")
        cursor.execute("ANALYZE")


def reading() -> dict[str, float]:
    from flexledger.eventlog.history import feed
    from flexledger.eventlog.history.telling import history_of
    from flexledger.metering.models import UnitDay
    from flexledger.registry.models import AssetVersion, Provider

    def history(record: Any) -> Callable[[], object]:
        return lambda: history_of(record, may=lambda _: True, now=datetime.now(UTC), limit=21)

    provider = Provider.objects.get(ref="p")
    works = {
        "A provider's history": history(provider),
        "An asset's history": history(AssetVersion.objects.last()),
        "A day of readings' history": history(UnitDay.objects.last()),
        "A feed of one type, from the start": lambda: feed.read(
            provider_id=provider.id, after=feed.Cursor(), only=["contract.awarded"], limit=100
        ),
    }
    return {name: statistics.median(seconds(work) for _ in range(15)) for name, work in works.items()}


def main(folder: Path) -> None:
    import django

    os.environ.pop("REDIS_URL", None)
    os.environ |= {"FLEXLEDGER_HOME": str(folder), "DJANGO_SETTINGS_MODULE": "flexledger.portal.settings"}
    django.setup()
    from django.core.management import call_command
    from django.db import connection

    if connection.introspection.table_names():
        sys.exit("DATABASE_URL names a database that is in use, and nothing can be taken out of a log. Unset it.")
    call_command("migrate", verbosity=0)
    print(connection.display_name)
    print(table(["Work", "Share spent on histories"], keeping(folder)), end="\n\n")
    short = reading()
    lengthen()
    rows = [
        [name, f"{short[name] * 1e3:.1f}", f"{s * 1e3:.1f}", f"{s / short[name]:.2f}"] for name, s in reading().items()
    ]
    print(table(["Reading", "Short log, ms", f"{OTHER_EVENTS:,} more, ms", "Ratio"], rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
