"""Choosing which jobs to tell the workers about, and noticing when word of one is lost.

The broker serves its messages in order, so a backlog stays in the job table. Each kind of batch work has one message in
the broker, and the next is sent when that is claimed. Kinds and the scheduler's tasks therefore take turns, and one
kind alone still spreads to every worker.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from django.db import connection, transaction
from django.db.models import Exists, Max, OuterRef, Q, QuerySet
from django.utils import timezone

from flexledger.eventlog.jobs import broker
from flexledger.eventlog.models import Job

MAX_ATTEMPTS = 5
ON_ITS_WAY_FOR = timedelta(seconds=2)
"""From leaving the broker's queue to being claimed."""
TURN = timedelta(seconds=1)
"""Jobs that are asked for together stand this far apart, so that a later request goes between them."""
_LATELY = timedelta(seconds=10)

BATCH = "batch"
URGENT = "dispatch"
"""The queue of work that cannot wait."""
URGENT_RESEND_AFTER = timedelta(seconds=10)
URGENT_RUN_WIDTH = 4
"""How many of one run's urgent jobs are out at once, so that a slow run cannot take every worker."""

OPEN = (Job.State.WAITING, Job.State.RUNNING)
_NOT_DONE = (*OPEN, Job.State.FAILED)
_EARLIER = Job.objects.filter(run=OuterRef("run"), state__in=_NOT_DONE, stage__lt=OuterRef("stage"))
_IS_ITS_STAGE = Q(stage=0) | ~Exists(_EARLIER)
"""Most jobs are spared the search, which is slow while PostgreSQL's statistics know nothing of a sudden backlog."""
_IS_FINISHED = Q(state__in=(Job.State.DONE, Job.State.FAILED))
"""Excluding these, unlike asking for the open ones, does not tempt a database to read a whole backlog by its state."""
_ONE_SENDER = "SELECT pg_advisory_xact_lock(1835101040, %s)"


def claimable(now: datetime) -> QuerySet[Job]:
    """Jobs that are due, or whose worker's lease has ended, and that wait for no earlier stage."""
    return Job.objects.filter(_IS_ITS_STAGE, state__in=OPEN, due_at__lte=now, attempts__lt=MAX_ATTEMPTS)


def _open() -> QuerySet[Job]:
    return Job.objects.filter(~_IS_FINISHED, finished_at=None)


def _ready(queue: str, now: datetime) -> QuerySet[Job]:
    return _open().filter(_IS_ITS_STAGE, queue=queue, due_at__lte=now, attempts__lt=MAX_ATTEMPTS)


def _sent() -> QuerySet[Job]:
    return Job.objects.filter(~_IS_FINISHED, sent_at__isnull=False)


def first_turn(provider_id: int | None, due_at: datetime) -> datetime:
    """A provider's new jobs go behind its others, however many requests they came in."""
    if provider_id is None:
        return due_at
    last = _open().filter(provider_id=provider_id).order_by("-turn_at").values_list("turn_at", flat=True).first()
    return max(due_at, last + TURN) if last else due_at


def send_next(kinds: Iterable[str]) -> None:
    """For each kind that has no message out, send the first job whose provider has none out or running."""
    for kind in kinds if broker.reaches_workers() else ():
        if _sent().filter(kind=kind).exists():
            continue
        now = timezone.now()
        is_out = Q(sent_at__isnull=False) | Q(state=Job.State.RUNNING, due_at__gt=now)
        is_busy = Exists(_open().filter(is_out, provider_id=OuterRef("provider_id")))
        may_go = _ready(BATCH, now).filter(Q(provider_id=None) | ~is_busy, kind=kind, sent_at=None)
        while first := may_go.order_by("turn_at", "id").values_list("id", "provider_id")[:1]:
            [(job_id, provider_id)] = first
            if _mark_as_sent(may_go, job_id, provider_id, now):
                if not broker.send([(job_id, BATCH)]):
                    Job.objects.filter(id=job_id).update(sent_at=None)
                    return
                break
            if _sent().filter(kind=kind).exists():
                break


def _mark_as_sent(may_go: QuerySet[Job], job_id: int, provider_id: int | None, now: datetime) -> int:
    """Before it is sent, so that of those who chose it together only one sends it."""
    if provider_id is None:
        return Job.objects.filter(id=job_id, sent_at=None, due_at__lte=now, finished_at=None).update(sent_at=now)
    with transaction.atomic():
        if connection.vendor == "postgresql":  # Or two senders could each let out a different job of this provider's.
            with connection.cursor() as cursor:
                cursor.execute(_ONE_SENDER, [provider_id])
        return may_go.filter(id=job_id).update(sent_at=now)


def send_urgent(run: str) -> None:
    now = timezone.now()
    _send_urgent(_ready(URGENT, now).filter(run=run, sent_at=None), now)


def _send_urgent(jobs: QuerySet[Job], now: datetime) -> None:
    """Those that their run has room for. The rest go as others end."""
    if not (broker.reaches_workers() and (waiting := list(jobs.order_by("due_at", "id").values_list("id", "run")))):
        return
    is_out = Q(state=Job.State.RUNNING, due_at__gt=now) | Q(sent_at__gt=now - URGENT_RESEND_AFTER)
    out = Counter(_open().filter(is_out, queue=URGENT).values_list("run", flat=True))
    chosen = []
    for job_id, run in waiting:
        out[run] += 1
        if out[run] <= URGENT_RUN_WIDTH:
            chosen.append((job_id, URGENT))
    # A worker may have claimed one already; then it has a later due time, and is left alone.
    Job.objects.filter(id__in=broker.send(chosen), due_at__lte=now).update(sent_at=now)


def send_after(job: Job) -> None:
    """Send what was waiting for this job to end: the next stage of its run, or more of its provider's."""
    if job.queue == URGENT:
        send_urgent(job.run)
    elif broker.reaches_workers():
        left = Job.objects.filter(run=job.run, state__in=_NOT_DONE)
        kinds: list[str] = []
        if not left.filter(stage__lte=job.stage).exists():
            kinds += left.values_list("kind", flat=True).distinct()
        if job.provider_id is not None:
            kinds += _open().filter(provider_id=job.provider_id).order_by("turn_at").values_list("kind", flat=True)
        send_next(dict.fromkeys(kinds))


def send_all_due(now: datetime) -> None:
    _send_urgent(_ready(URGENT, now).filter(Q(sent_at=None) | Q(sent_at__lte=now - URGENT_RESEND_AFTER)), now)
    send_next(_open_kinds())


def _open_kinds() -> Iterator[str]:
    """By leaps along the index, where DISTINCT would read every job."""
    kinds, kind = _open().filter(queue=BATCH).order_by("kind").values_list("kind", flat=True), ""
    while kind := kinds.filter(kind__gt=kind).first() or "":
        yield kind


def notice_lost(*, now: datetime) -> None:
    """Let the next sweep send again each unclaimed job whose queue is empty, or has delivered a later message.

    One may only be waiting inside a busy worker. Its second message then sits in the queue, so no more follow.
    """
    unclaimed = _sent().exclude(sent_at__range=(now - ON_ITS_WAY_FOR, now + ON_ITS_WAY_FOR))
    for queue in set(unclaimed.values_list("queue", flat=True)):
        if broker.is_empty(queue):
            unclaimed.filter(queue=queue).update(sent_at=None)
            continue
        claimed = Job.objects.filter(queue=queue, state__in=(Job.State.RUNNING, Job.State.DONE))
        if latest := claimed.filter(due_at__gt=now - _LATELY).aggregate(at=Max("claimed_sent_at"))["at"]:
            unclaimed.filter(queue=queue, sent_at__lt=latest - ON_ITS_WAY_FOR).update(sent_at=None)
