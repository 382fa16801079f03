"""The life of a job: written, sent, claimed under a lease, and then done, tried again or failed."""

import logging
import os
import socket
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from datetime import datetime, timedelta
from functools import partial
from typing import TypeVar

from django.db import transaction
from django.db.models import Exists, F, OuterRef, Q, QuerySet
from django.utils import timezone

from flexledger.eventlog import log
from flexledger.eventlog.jobs import broker, leases
from flexledger.eventlog.jobs.leases import LEASE
from flexledger.eventlog.models import Job
from flexledger.eventlog.outages import through_outages

HUNG_AFTER = timedelta(minutes=10)
"""A lease is renewed for no longer, so that a job that hangs is given to another worker."""
RESEND_AFTER = timedelta(minutes=1)
ON_ITS_WAY_FOR = timedelta(seconds=2)
"""From leaving the broker's queue to being claimed."""
FIRST_RETRY_AFTER = timedelta(seconds=2)
MAX_ATTEMPTS = 5
KEEP_DONE_FOR = timedelta(days=30)
SENT_AT_ONCE = 2_000

URGENT = "dispatch"
"""The queue of work that cannot wait. Its jobs must end well within `URGENT_LEASE`."""
URGENT_LEASE = timedelta(seconds=25)
"""In place of `HUNG_AFTER`."""
URGENT_RESEND_AFTER = timedelta(seconds=10)
URGENT_RUN_WIDTH = 4
"""How many of one run's urgent jobs are out at once, so that a slow run cannot take every worker."""

OPEN = (Job.State.WAITING, Job.State.RUNNING)
_IS_ITS_TURN = ~Exists(Job.objects.filter(~Q(state=Job.State.DONE), run=OuterRef("run"), stage__lt=OuterRef("stage")))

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
    queue: str = "batch",
    provider_id: int | None = None,
) -> None:
    """Write a job for each set of arguments, in the caller's transaction, and send them when it commits.

    A job starts only when every job in an earlier stage of its run is done.
    """
    Job.objects.bulk_create(
        Job(kind=kind, arguments=arguments, queue=queue, run=run, stage=stage, due_at=due_at, provider_id=provider_id)
        for arguments in each
    )
    # Not a `partial`: to log a failure here, Django needs the function's name.
    transaction.on_commit(lambda: _send_run(run), robust=True)


def has_run(run: str) -> bool:
    return Job.objects.filter(run=run).exists()


def is_unfinished(run: str) -> bool:
    """A failed job counts, so that work which keeps failing waits for a person and does not pile up."""
    return Job.objects.filter(run=run).exclude(state=Job.State.DONE).exists()


def claimable(now: datetime) -> QuerySet[Job]:
    """Jobs that are due, or whose worker's lease has ended, and that wait for no earlier stage."""
    return Job.objects.filter(_IS_ITS_TURN, state__in=OPEN, due_at__lte=now, attempts__lt=MAX_ATTEMPTS)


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
            through_outages(partial(_complete, job), is_still_wanted=partial(leases.renew, job))
    except Exception as error:
        logger.exception("Attempt %d at %s failed", job.attempts, job)
        _note_failure(job, f"{type(error).__name__}: {error}", timezone.now())
    else:
        # After the job's end has committed: of two that finish together, at least one then sees both as done.
        _send_run(job.run)
    return True


def _claim(job_id: int) -> int:
    now = timezone.now()
    return (
        claimable(now)
        .filter(id=job_id)
        .update(
            state=Job.State.RUNNING,
            due_at=now + LEASE,
            sent_at=None,
            attempts=F("attempts") + 1,
            worker=f"{socket.gethostname()}:{os.getpid()}"[-200:],
        )
    )


def _complete(job: Job) -> None:
    with nullcontext() if job.queue == URGENT else log.giving_way():
        perform(job, now=timezone.now())
    Job.objects.filter(id=job.pk).update(state=Job.State.DONE, error="", finished_at=timezone.now())


def _note_failure(job: Job, error: str, now: datetime) -> None:
    still_ours = leases.still_ours(job)
    if job.attempts >= MAX_ATTEMPTS:
        still_ours.update(state=Job.State.FAILED, error=error, finished_at=now)
    else:
        still_ours.update(
            state=Job.State.WAITING, error=error, due_at=now + FIRST_RETRY_AFTER * 2 ** (job.attempts - 1)
        )


def _send_run(run: str) -> None:
    now = timezone.now()
    _send(claimable(now).filter(run=run, sent_at=None), now)


def _with_room(waiting: list[tuple[int, str]], now: datetime) -> list[tuple[int, str]]:
    """Of these urgent jobs and their runs, those that their run has room for. The rest go as others end."""
    is_out = Q(state=Job.State.RUNNING, due_at__gt=now) | Q(
        state=Job.State.WAITING, sent_at__gt=now - URGENT_RESEND_AFTER
    )
    out = Counter(Job.objects.filter(is_out, queue=URGENT).values_list("run", flat=True) if waiting else ())
    chosen = []
    for job_id, run in waiting:
        out[run] += 1
        if out[run] <= URGENT_RUN_WIDTH:
            chosen.append((job_id, URGENT))
    return chosen


def _send(jobs: QuerySet[Job], now: datetime) -> None:
    if broker.reaches_workers() and jobs.exists():  # Most jobs end with nothing left to send.
        jobs = jobs.order_by("due_at", "id")
        urgent = _with_room(list(jobs.filter(queue=URGENT).values_list("id", "run")), now)
        sent = broker.send([*urgent, *jobs.exclude(queue=URGENT).values_list("id", "queue")[:SENT_AT_ONCE]])
        # A worker may have claimed one already; then it has a later due time, and is left alone.
        Job.objects.filter(id__in=sent, due_at__lte=now).update(sent_at=now)


def notice_lost(*, now: datetime) -> None:
    """Let the next sweep send again the jobs that were sent to a queue which is now empty, and that nobody has claimed.

    One may only be waiting inside a busy worker. Its second message then sits in the queue, so no more follow.
    """
    unclaimed = Job.objects.filter(state__in=OPEN, due_at__lte=now, sent_at__lte=now - ON_ITS_WAY_FOR)
    for queue in unclaimed.values_list("queue", flat=True).distinct():
        if broker.is_empty(queue):
            unclaimed.filter(queue=queue).update(sent_at=None)


def sweep(*, now: datetime) -> None:
    """Send again whatever is due, lost or abandoned; give up on what keeps killing its worker; forget old runs."""
    Job.objects.filter(state=Job.State.RUNNING, due_at__lte=now, attempts__gte=MAX_ATTEMPTS).update(
        state=Job.State.FAILED, error="Its worker stopped, or ran past the lease, on the last attempt.", finished_at=now
    )
    is_lost = Q(sent_at__lte=now - RESEND_AFTER) | Q(queue=URGENT, sent_at__lte=now - URGENT_RESEND_AFTER)
    _send(claimable(now).filter(Q(sent_at=None) | is_lost), now)
    Job.objects.filter(state=Job.State.DONE, due_at__lt=now - KEEP_DONE_FOR).delete()


def retry(job_ids: Iterable[int], *, now: datetime) -> int:
    """Give failed jobs a fresh set of attempts, and say how many there were."""
    failed = Job.objects.filter(id__in=job_ids, state=Job.State.FAILED)
    revived = failed.update(state=Job.State.WAITING, attempts=0, due_at=now, sent_at=None, finished_at=None)
    sweep(now=now)
    return revived
