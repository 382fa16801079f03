"""The `flexledger` command, with its clocks moved by files that a test rewrites while it runs.

The first argument names a file of seconds that have really passed, so the uptime moves with the wall clock. The seconds
in that name with `.wall` added move the wall clock alone, as when it is set wrongly.
"""

import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import celery
import django.utils.timezone

from flexledger.portal.cli import main


def shift(passed):
    error, real = Path(f"{passed}.wall"), time.clock_gettime

    def wall(*_):
        seconds = float(passed.read_text()) + (float(error.read_text()) if error.exists() else 0)
        return datetime.fromtimestamp(time.time() + seconds, UTC)

    django.utils.timezone.now = celery.Celery.now = wall
    time.clock_gettime = lambda kind: real(kind) + (float(passed.read_text()) if kind == time.CLOCK_BOOTTIME else 0)


if __name__ == "__main__":
    shift(Path(sys.argv.pop(1)))
    main()
