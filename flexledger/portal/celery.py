"""The Celery app. It carries word of jobs and keeps time; what must happen is in the job table."""

import sys
import time
from datetime import UTC, datetime, timedelta

from celery import Celery, schedules, signals
from django.conf import settings
from django.db import close_old_connections

from flexledger.core.errors import Refusal
from flexledger.eventlog.jobs import URGENT
from flexledger.portal.monitoring.workers import Heart
from flexledger.timekeeping import watch

BATCH = "batch"
QUEUES = [BATCH, URGENT]

DISPATCH_THREADS = 64
"""Nearly all of a delivery is waiting, and one provider can hold only a few of these."""

_EVERY = {
    "flexledger.sweep_jobs": (timedelta(seconds=3), URGENT),
    "flexledger.watch_clock": (watch.EVERY, URGENT),
    "flexledger.advance_trades": (timedelta(seconds=30), BATCH),
    "flexledger.advance_auctions": (timedelta(seconds=15), BATCH),
    "flexledger.advance_unit_changes": (timedelta(minutes=5), BATCH),
    "flexledger.issue_scheduled": (timedelta(seconds=15), URGENT),
    "flexledger.advance_signals": (timedelta(seconds=3), URGENT),
    "flexledger.decide_proving_tests": (timedelta(minutes=1), BATCH),
    "flexledger.queue_reports": (timedelta(minutes=1), BATCH),
    "flexledger.advance_billing": (timedelta(minutes=1), BATCH),
    "flexledger.advance_charges": (timedelta(minutes=1), BATCH),
    "flexledger.follow_baseline_inputs": (timedelta(seconds=30), BATCH),
    "flexledger.tell_providers": (timedelta(seconds=30), BATCH),
    "flexledger.carry_over_roles": (timedelta(minutes=1), BATCH),
    "flexledger.summarise": (timedelta(minutes=5), BATCH),
    "flexledger.seal_heads": (timedelta(minutes=5), BATCH),
    "flexledger.forget_old_answers": (timedelta(hours=1), BATCH),
    "flexledger.tidy_uploads": (timedelta(seconds=30), BATCH),
    "flexledger.tidy_requests": (timedelta(seconds=30), BATCH),
    # A check rather than a crontab entry, so that a portal that was down on the 1st still closes the month.
    "flexledger.start_due_closes": (timedelta(minutes=1), BATCH),
}


def _monotonic_time() -> datetime:
    """All that beat's schedule sees of the time, so that no step of the wall clock can strand it."""
    return datetime(2000, 1, 1, tzinfo=UTC) + timedelta(seconds=time.monotonic())


def make_app() -> Celery:
    """A worker chooses its queues on its app, so two workers in one process need an app each."""
    made = Celery("flexledger", set_as_current=False)
    made.conf.update(
        broker_url=settings.REDIS_URL or "memory://localhost",
        broker_transport_options=(
            {
                "global_keyprefix": settings.REDIS_PREFIX,
                "socket_connect_timeout": 2,
                "socket_timeout": 10,
                "max_retries": 0,
                # The sweep resends what is lost. With this on, an acknowledgement that Redis misses keeps its place
                # in the worker for ever, and a worker with no place left never reads again, nor so reconnects.
                "ack_emulation": False,
            }
            if settings.REDIS_URL
            else {"polling_interval": 0.05}
        ),
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        task_default_queue=BATCH,
        task_queues={queue: {"exchange": queue, "routing_key": queue} for queue in QUEUES},
        task_ignore_result=True,
        CELERY_DB_REUSE_MAX=sys.maxsize,  # See `_keep_connections`.
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_enable_remote_control=False,
        beat_scheduler="flexledger.portal.monitoring.workers:Scheduler",
        beat_schedule={
            task: {
                "task": task,
                "schedule": schedules.schedule(every, nowfun=_monotonic_time, app=made),
                # Not `expires`, by which a worker whose wall clock was ahead of beat's would drop every task.
                "kwargs": {"rest_seconds": every.total_seconds() / 5},
                "options": {"queue": queue},
                # After a restart, what is urgent goes at once rather than when its first interval ends.
                "last_run_at": datetime.fromtimestamp(0, UTC) if queue == URGENT else None,
            }
            for task, (every, queue) in _EVERY.items()
        },
    )
    made.steps["consumer"].add(Heart)
    return made


app = make_app()
app.set_current()
app.set_default()


@signals.task_prerun.connect
@signals.task_postrun.connect
def _keep_connections(**kwargs: object) -> None:
    """As between requests. Celery would close them all, and a new connection costs more than a delivery does."""
    close_old_connections()


@signals.task_prerun.connect
def _consult_the_clock(**kwargs: object) -> None:
    watch.consult()


def run(*arguments: str) -> None:
    """Celery's own command line, without the banner where every line must be JSON."""
    app.start(["--quiet", *arguments] if settings.JSON_LOGS else list(arguments))


def require_redis() -> None:
    if not settings.REDIS_URL:
        raise Refusal("separate processes need a broker between them: set REDIS_URL, or use serve on its own")
