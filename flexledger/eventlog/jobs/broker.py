"""Telling workers about jobs."""

import logging
import threading
from collections.abc import Sequence

from celery import current_app
from django.conf import settings
from kombu.exceptions import OperationalError
from redis import RedisError

RUN_JOB_TASK = "flexledger.run_job"

logger = logging.getLogger(__name__)

embedded_worker = threading.Event()
"""Set while a worker runs inside this process."""


def reaches_workers() -> bool:
    """The embedded broker lives in the memory of one process, which no other can reach."""
    return bool(settings.REDIS_URL) or embedded_worker.is_set()


def send(jobs: Sequence[tuple[int, str]]) -> list[int]:
    """Send each job's id to its queue, and give the ids that went. The sweep sends the rest later."""
    sent: list[int] = []
    try:
        for job_id, queue in jobs if reaches_workers() else ():
            current_app.send_task(RUN_JOB_TASK, args=[job_id], queue=queue, retry=False)
            sent.append(job_id)
    except (OperationalError, OSError) as error:
        logger.warning("The broker cannot be reached, so jobs wait in the job table: %s", error)
    return sent


def is_empty(queue: str) -> bool:
    """False if there is no telling."""
    if not reaches_workers():
        return False
    try:
        with current_app.connection_for_read() as connection:
            return not connection.default_channel.queue_declare(queue).message_count  # type: ignore[attr-defined]
    except (OperationalError, RedisError, OSError) as error:
        logger.warning("The broker cannot be asked about its queue: %s", error)
        return False
