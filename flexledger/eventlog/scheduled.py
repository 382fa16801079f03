from collections.abc import Callable
from typing import Any

from celery import shared_task
from django.utils import timezone


def scheduled(name: str, *steps: Callable[..., object], **arguments: object) -> Any:
    """A task for the scheduler. It calls each step in turn, with these arguments and the time as `now`."""

    def run() -> None:
        for step in steps:
            step(**arguments, now=timezone.now())

    return shared_task(name=f"flexledger.{name}")(run)
