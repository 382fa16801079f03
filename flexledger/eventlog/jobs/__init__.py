"""Background work. The job table is the truth: Celery only carries word of a row, so a lost broker loses nothing.

A job may run twice, and even twice at once, so every handler must make that harmless.
"""

from flexledger.eventlog.jobs.queue import (
    URGENT,
    enqueue,
    handler,
    has_run,
    is_unfinished,
    retry,
    run_job,
    sweep,
)
from flexledger.eventlog.jobs.sending import notice_lost
from flexledger.eventlog.jobs.waiting import JobsFailed, wait_for

__all__ = [
    "URGENT",
    "JobsFailed",
    "enqueue",
    "handler",
    "has_run",
    "is_unfinished",
    "notice_lost",
    "retry",
    "run_job",
    "sweep",
    "wait_for",
]
