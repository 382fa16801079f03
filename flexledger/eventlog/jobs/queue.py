"""The life of a job: written, sent, claimed under a lease, and then done, tried again or failed."""

import logging
import os
import socket
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from datetime import datetime, timedelta
from functools import partial
from typing import TypeVar

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from flexledger.eventlog import log
from flexledger.eventlog.jobs import leases, sending
from flexledger.eventlog.jobs.leases import LEASE
from flexledger.eventlog.jobs.sending import BATCH, MAX_ATTEMPTS, TURN
from flexledger.eventlog.jobs.sending import OPEN as OPEN
from flexledger.eventlog.jobs.sending import URGENT as URGENT
from flexledger.eventlog.jobs.sending import claimable as claimable
from flexledger.eventlog.models import Job
from flexledger.eventlog.outages import through_outages

HUNG_AFTER = timedelta(minutes=10)
"""A lease is renewed for no longer, so that a job that hangs is given to another worker."""
URGENT_LEASE = timedelta(seconds=25)
"""In place of `HUNG_AFTER`. An urgent job must end well within it."""
FIRST_RETRY_AFTER = timedelta(seconds=2)
KEEP_DONE_FOR = timedelta(days=30)

logger = logging.getLogger(__name__)

H = TypeVar("H", bound=Callable[..., None])
_handlers: dict[str, Callable[..., None]] = {}


def handler(kind: str) -> Callable[[H], H]:
    """Register the function for one kind of job. It gets the job's arguments and `now` as keywords."""

    def register(function: H) -> H:
        _handlers[kind] = function
        return function

    return register


def enqueue(
    kind: str,
    each: Iterable[Mapping[str, object]],
    *,
    run: str,
    due_at: datetime,
    stage: int = 0,
    queue: str = BATCH,
    provider_id: int | None = None,
) -> None:
    """Write a job for each set of arguments, in the caller's transaction, and send them when it commits.

    A job starts only when every job in an earlier stage of its run is done. Give `provider_id` for work that a provider
    can make long: such jobs run one at a time for each provider, whatever their kinds.
    """
    first = sending.first_turn(provider_id, due_at)
    common = {"kind": kind, "queue": queue, "run": run, "stage": stage, "due_at": due_at, "provider_id": provider_id}
    Job.objects.bulk_create(
        Job(arguments=arguments, turn_at=first + place * TURN, **common) for place, arguments in enumerate(each)
    )
    # Not a `partial`: to log a failure here, Django needs the function's name.
    transaction.on_commit(
        lambda: sending.send_urgent(run) if queue == URGENT else sending.send_next([kind]), robust=True
    )


def has_run(run: str) -> bool:
    return Job.objects.filter(run=run).exists()


def is_unfinished(run: str) -> bool:
    """A failed job counts, so that work which keeps failing waits for a person and does not pile up."""
    return Job.objects.filter(run=run).exclude(state=Job.State.DONE).exists()


def perform(job: Job, *, now: datetime) -> None:
    """The work alone, with no lease and no note of how it ended."""
    _handlers[job.kind](**job.arguments, now=now)


def run_job(job_id: int) -> bool:
    """Carry out the job if it can be claimed, and say whether it was."""
    if not through_outages(partial(_claim, job_id)):
        return False
    job = through_outages(partial(Job.objects.get, id=job_id))
    assert job is not None
    try:
        with leases.held(job, at_most=URGENT_LEASE if job.queue == URGENT else HUNG_AFTER):
            if job.queue == BATCH:
                through_outages(partial(sending.send_next, [job.kind]))
            through_outages(partial(_complete, job), is_still_wanted=partial(leases.renew, job))
    except Exception as error:
        if leases.give_back(job, error):
            return True
        logger.exception("Attempt %d at %s failed", job.attempts, job)
        _note_failure(job, f"{type(error).__name__}: {error}", timezone.now())
    # After the job's end has committed: of two that finish together, at least one then sees both as done.
    sending.send_after(job)
    return True


def _claim(job_id: int) -> int:
    now = timezone.now()
    return (
        claimable(now)
        .filter(id=job_id)
        .update(
            state=Job.State.RUNNING,
            due_at=now + LEASE,
            claimed_sent_at=F("sent_at"),
            sent_at=None,
            attempts=F("attempts") + 1,
            worker=f"{socket.gethostname()}:{os.getpid()}"[-200:],
        )
    )


def _complete(job: Job) -> None:
    with nullcontext() if job.queue == URGENT else log.giving_way():
        perform(job, now=timezone.now())
    Job.objects.filter(id=job.pk).update(state=Job.State.DONE, error="", sent_at=None, finished_at=timezone.now())


def _note_failure(job: Job, error: str, now: datetime) -> None:
    still_ours = leases.still_ours(job)
    if job.attempts >= MAX_ATTEMPTS:
        still_ours.update(state=Job.State.FAILED, error=error, finished_at=now)
    else:
        still_ours.update(
            state=Job.State.WAITING, error=error, due_at=now + FIRST_RETRY_AFTER * 2 ** (job.attempts - 1)
        )


def sweep(*, now: datetime) -> None:
    """Send again whatever is due, lost or abandoned; give up on what keeps killing its worker; forget old runs."""
    Job.objects.filter(state=Job.State.RUNNING, due_at__lte=now, attempts__gte=MAX_ATTEMPTS).update(
        state=Job.State.FAILED, error="Its worker stopped, or ran past the lease, on the last attempt.", finished_at=now
    )
    sending.send_all_due(now)
    Job.objects.filter(state=Job.State.DONE, due_at__lt=now - KEEP_DONE_FOR).delete()


def retry(job_ids: Iterable[int], *, now: datetime) -> int:
    """Give failed jobs a fresh set of attempts, and say how many there were."""
    failed = Job.objects.filter(id__in=job_ids, state=Job.State.FAILED)
    revived = failed.update(state=Job.State.WAITING, attempts=0, due_at=now, sent_at=None, finished_at=None)
    sweep(now=now)
    return revived
