import math
import time
from collections.abc import Callable
from typing import Any

from celery import shared_task
from django.utils import timezone

from flexledger.eventlog import clock


def scheduled(name: str, *steps: Callable[..., object], never_waits: bool = False, **arguments: object) -> Any:
    """A task for the scheduler. It calls each step in turn, with these arguments and the time as `now`.

    A step may be irreversible, so it waits while the clocks disagree on whether `now` has come. Dispatch `never_waits`.
    """
    ran_at = -math.inf

    def run(rest_seconds: float = 0) -> None:
        # A worker that has been away finds a pile of these messages, and must not hold up signals to do them all.
        nonlocal ran_at
        if time.monotonic() - ran_at < rest_seconds:
            return
        ran_at = time.monotonic()
        for step in steps:
            if never_waits or not (clock.steady and clock.steady.is_behind()):
                step(**arguments, now=timezone.now())
        ran_at = time.monotonic()

    return shared_task(name=f"flexledger.{name}")(run)
