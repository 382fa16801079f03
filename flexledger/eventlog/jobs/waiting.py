"""A command that waits for its jobs."""

import logging
import time
from collections.abc import Callable

from django.utils import timezone

from flexledger.core.errors import Problem, Refusal
from flexledger.eventlog.jobs import broker, queue, sending
from flexledger.eventlog.models import Job

PATIENCE_SECONDS = 10
SWEEP_SECONDS = 5
POLL_SECONDS = 0.1

logger = logging.getLogger(__name__)


class JobsFailed(Refusal):
    code = "jobs-failed"


def wait_for(run: str, *, progress: Callable[[int, int], None] = lambda done, total: None) -> None:
    """Return when every job of the run is done. If no worker can or does take them, do them here."""
    jobs = Job.objects.filter(run=run)
    works_here = not broker.reaches_workers()
    last_states = None
    changed_at = swept_at = time.monotonic()
    while True:
        states = list(jobs.order_by("id").values_list("state", flat=True))
        progress(states.count(Job.State.DONE), len(states))
        if Job.State.FAILED in states:
            raise JobsFailed(Problem(str(job), job.error) for job in jobs.filter(state=Job.State.FAILED))
        if all(state == Job.State.DONE for state in states):
            return
        if states != last_states:
            last_states, changed_at = states, time.monotonic()
        elif not works_here and time.monotonic() - changed_at > PATIENCE_SECONDS:
            logger.warning("No worker has taken a job for %d seconds, so this command will do them.", PATIENCE_SECONDS)
            works_here = True
        ready = queue.claimable(timezone.now()).filter(run=run).order_by("id").first() if works_here else None
        if not (ready and queue.run_job(ready.pk)):
            time.sleep(POLL_SECONDS)
        if time.monotonic() - swept_at > SWEEP_SECONDS:  # Beat may not be running.
            sending.notice_lost(now=timezone.now())
            queue.sweep(now=timezone.now())
            swept_at = time.monotonic()
