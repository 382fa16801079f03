"""PostgreSQL and Redis of the benchmark's own, holding a market that is built or was kept."""

import os
import pickle
import secrets
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import django
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from benchmarks.national.databases import settle_down
from tests.crashes.stack import POSTGRESQL, REDIS, Stack

if TYPE_CHECKING:
    from benchmarks.bad_day.building import Built

KEPT_FOR = timedelta(hours=2)
"""Its awards can be called from two or three hours after it is built."""


def start_alone() -> None:
    """Start Django in a process that builds. With no broker it does its own jobs, which production would not allow."""
    del os.environ["FLEXLEDGER_PRODUCTION"], os.environ["REDIS_URL"]
    django.setup()


def _copy_database(source: Path, target: Path) -> None:
    subprocess.run(["cp", "-a", source / "data", target], check=True)


def _keep(stack: Stack, built: "Built", keep: Path) -> None:
    connection.close()
    (server := stack.services[POSTGRESQL].process).send_signal(signal.SIGINT)
    server.wait()
    keep.mkdir(parents=True, exist_ok=True)
    _copy_database(stack.folder, keep)
    (keep / "market.pickle").write_bytes(pickle.dumps(built))
    stack.start(POSTGRESQL)


@contextmanager
def installed(folder: Path, *, scale: float, keep: Path | None) -> Iterator[tuple[Stack, "Built"]]:
    """This process and its children then have the portal's settings. A kept market is copied, and never changed."""
    stack, kept = Stack(folder), keep / "market.pickle" if keep else None
    os.environ |= stack.options["env"] | {
        "DJANGO_SETTINGS_MODULE": "flexledger.portal.settings",
        "FLEXLEDGER_METRICS_TOKEN": secrets.token_hex(32),
    }
    django.setup()
    from benchmarks.bad_day import building

    try:
        if keep and kept and kept.exists():
            built = pickle.loads(kept.read_bytes())
            if built.scale != scale or timezone.now() - built.at > KEPT_FOR:
                raise SystemExit(f"The market in {keep} is of another scale, or too old to call. Remove it.")
            _copy_database(keep, folder)
            stack.start(POSTGRESQL, REDIS)
            call_command("migrate", verbosity=0)
        else:
            if keep and keep.exists() and any(keep.iterdir()):
                raise SystemExit(f"{keep} holds something other than a kept market.")
            stack.make_database()
            stack.start(REDIS)
            call_command("migrate", verbosity=0)
            built = building.build(folder, scale)
            settle_down()
            if keep:
                _keep(stack, built, keep)
        yield stack, built
    finally:
        connection.close()
        stack.stop()
