"""Importing 100,000 assets against a bare `bulk_create` of them: `./run benchmark assets`.

The import is the real `import_assets` command in a process of its own, start-up included: it reads a CSV file, checks
every field and MPAN, assigns zones from 75,000 postcodes, looks for other claims, and writes the log and read models.
The baseline is only the `bulk_create` call, of objects already built, into one table with no index but its key.

It uses a temporary embedded database. Under `.ci/with-servers` it uses that private PostgreSQL, which must be empty.
"""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from flexledger.core.tables.sheets import write_csv
from flexledger.core.text import table
from flexledger.rules.identifiers import mpan_check_digit

ASSETS, POSTCODES, ZONES, ROUNDS = 100_000, 75_000, 1_250, 3
LEAST_RATIO, MOST_MIB = 0.1, 1_024
HEADER = ("ref", "address", "postcode", "mpan", "technology", "scale", "metering", "capacity_kw")


def command(*arguments: object) -> tuple[float, int, str]:
    """Its seconds, its peak memory in MiB and what it printed."""
    started = time.perf_counter()
    manage = Path(__file__).parents[1] / "manage.py"
    process = subprocess.Popen([sys.executable, manage, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    printed = process.stdout.read() if process.stdout else ""
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    return time.perf_counter() - started, usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10), printed


def postcodes() -> list[str]:
    codes = product(range(1, 99), range(10), ascii_uppercase, ascii_uppercase)
    return [
        f"EX{district} {sector}{a}{b}" for (district, sector, a, b), _ in zip(codes, range(POSTCODES), strict=False)
    ]


def fleet(number: int) -> list[tuple[str, ...]]:
    """Each provider's first 1% are meter points that the one before it has claimed, so must be held."""
    noise, codes, first = random.Random(number), postcodes(), number * (ASSETS - ASSETS // 100)
    return [
        (
            f"home-{index}",
            f"{noise.randint(1, 200)} Example Street",
            noise.choice(codes),
            f"{(core := f'22{first + index:010d}')}{mpan_check_digit(core)}",
            noise.choice(["ev-charger", "heat-pump", "battery"]),
            "domestic",
            "asset",
            f"{noise.uniform(2, 22):.1f}",
        )
        for index in range(ASSETS)
    ]


def contracted(ref: str) -> None:
    from flexledger.eventlog import log
    from flexledger.eventlog.actors import Actor
    from flexledger.registry import queries
    from flexledger.registry.events import ContractAwarded
    from flexledger.registry.operations.records import ProviderDraft, register_providers

    by, now = Actor.command("benchmark"), datetime.now(UTC)
    register_providers(drafts=[ProviderDraft(ref=ref, name=ref)], by=by, now=now)
    with log.locked(log.MARKET):
        log.append([ContractAwarded(provider_id=queries.provider(ref).id, standstill_ends_at=now)], by=by, at=now)


def bare_model() -> Any:
    from django.db import models

    fields = {name: models.CharField(max_length=100) for name in HEADER}
    return type(
        "Bare",
        (models.Model,),
        {**fields, "__module__": __name__, "Meta": type("Meta", (), {"app_label": "benchmark"})},
    )


def bulk_create_seconds(model: Any, rows: list[tuple[str, ...]]) -> float:
    from django.db import connection

    with connection.schema_editor() as editor:
        editor.create_model(model)
    objects = [model(**dict(zip(HEADER, row, strict=True))) for row in rows]
    started = time.perf_counter()
    model.objects.bulk_create(objects, batch_size=5_000)
    seconds = time.perf_counter() - started
    with connection.schema_editor() as editor:
        editor.delete_model(model)
    return seconds


def main(folder: Path) -> int:
    import django

    os.environ.pop("REDIS_URL", None)
    os.environ |= {"FLEXLEDGER_HOME": str(folder), "DJANGO_SETTINGS_MODULE": "flexledger.portal.settings"}
    django.setup()
    from django.db import connection

    if connection.vendor == "postgresql" and connection.introspection.table_names():
        sys.exit("DATABASE_URL names a database that is in use, and nothing can be taken out of a log. Unset it.")
    file = folder / "list.csv"
    zoned = ((code, f"HV{index % ZONES}", "") for index, code in enumerate(postcodes()))
    file.write_bytes(b"".join(write_csv(("Postcode", "HV CMZ Code", "LV CMZ Code"), zoned)))
    command("import_postcodes", file)
    model, rounds = bare_model(), []
    for number in range(ROUNDS):
        contracted(f"p{number}")
        file.write_bytes(b"".join(write_csv(HEADER, rows := fleet(number))))
        bare = bulk_create_seconds(model, rows)
        seconds, mib, printed = command("import_assets", f"p{number}", file)
        held = ASSETS // 100 if number else 0
        if f"{ASSETS - held:,} valid, {held:,} held" not in printed:
            sys.exit(f"The import gave the wrong answer: {printed}")
        rounds.append((bare, seconds, bare / seconds, mib))
    shown = [[f"{ASSETS * n:,}", f"{a:.1f}", f"{b:.1f}", f"{c:.2f}", d] for n, (a, b, c, d) in enumerate(rounds)]
    print(connection.display_name)
    print(table(["Assets stored already", "bulk_create, s", "Import, s", "Ratio", "Peak MiB"], shown))
    ratio, mib = statistics.median(each[2] for each in rounds), max(each[3] for each in rounds)
    is_met = ratio >= LEAST_RATIO and mib < MOST_MIB
    print(
        f"\nThe median is {ratio:.2f}. The target of {LEAST_RATIO} in under {MOST_MIB:,} MiB is "
        f"{'met' if is_met else 'missed'}."
    )
    return int(not is_met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
