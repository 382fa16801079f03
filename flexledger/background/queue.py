"""The life of a request that a worker answers. Each account's are answered one at a time, in the order of asking."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from uuid import UUID

import msgspec
from django.db import connection, transaction
from django.db.models import F, Q, QuerySet, Sum

from flexledger.background.models import AnswerChunk, BodyChunk, Work
from flexledger.core.calendar import to_minute
from flexledger.core.errors import Conflict, TooMany, Unknown
from flexledger.core.files import MIB
from flexledger.eventlog import jobs, log, spool
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import MARKET, Chain, Job, Record

ANSWER_REQUEST = "answer-request"

MAX_UNFINISHED = 10
MAX_KEPT_BYTES = 1_024 * MIB
KEEP_ANSWER_FOR = timedelta(days=1)
KEEP_ANSWER_AT_LEAST = timedelta(hours=1)
KEEP_FOR = timedelta(days=8)
"""Longer than an idempotency key, whose answer may name it."""
POLL_SECONDS = 3

_ACCOUNTS_LOCK = 1_651_204_967
"""The first half of an advisory lock's key. The number means nothing."""

State = Work.State
bodies, answers = spool.Store(BodyChunk), spool.Store(AnswerChunk)


def works_of(account: str) -> QuerySet[Work]:
    return Work.objects.filter(account=account).order_by("id")


def work_of(account: str, ref: UUID) -> Work:
    if work := works_of(account).filter(ref=ref).first():
        return work
    raise Unknown("you have no such job")


def _unfinished(account: str) -> QuerySet[Work]:
    return works_of(account).filter(state__in=Work.OPEN)


def is_storing(account: str, *, under: tuple[str, ...] = ()) -> bool:
    """If so, a change that was made at once could be overwritten by this earlier one.

    With `under`, only a request that has one of those in its path counts.
    """
    requests = _unfinished(account).filter(stores=True).values_list("request", flat=True)
    return any(not under or any(part in asked["path"] for part in under) for asked in requests if asked)


def refuse_if_storing(account: str, *, under: tuple[str, ...] = ()) -> None:
    if is_storing(account, under=under):
        raise Conflict("an earlier list of yours is still being stored, and could undo this; send it when that is done")


def has_answer(work: Work, *, now: datetime) -> bool:
    is_due = work.answer_id is not None and work.expires_at is not None and now < work.expires_at
    return is_due and AnswerChunk.objects.filter(file_id=work.answer_id or UUID(int=0)).exists()


@contextmanager
def _locked(account: str) -> Iterator[None]:
    """On SQLite the transaction has locked the whole database already."""
    with transaction.atomic():
        if connection.vendor == "postgresql":
            with connection.cursor() as cursor:
                key = [_ACCOUNTS_LOCK, zlib.crc32(account.encode()) >> 1]
                cursor.execute("SELECT pg_advisory_xact_lock(%s::integer, %s::integer)", key)
        yield


def submit(
    *,
    title: str,
    request: Mapping[str, object],
    body: Iterable[bytes],
    needs: Sequence[str],
    stores: bool,
    by: Actor,
    now: datetime,
) -> Work:
    """Gives new work; or the unfinished work for the same request, if its answer will be as good."""
    with spool.on_disk(body) as file:
        work = Work(
            title=title,
            actor=by.name,
            account=by.account,
            provider_id=by.provider_id,
            needs=sorted(needs),
            stores=stores,
            request=request,
            body_size=file.size,
            asked_at=now,
        )
        work.fingerprint = hashlib.sha256(file.digest + msgspec.json.encode([request, by.name, work.needs])).hexdigest()
        if same := _same_as(work):  # Asked twice, so that a crowd of copies does not store a body each.
            return same
        _make_room(work)
        work.body_id = bodies.keep(file.path, now=now) if file.size else None
    try:
        with _locked(work.account):
            if same := _same_as(work):
                return same
            _refuse_if_full(work)
            work.save()
            _start_next(work.account, now)
        return work
    finally:
        if work.pk is None:
            bodies.discard(work.body_id)


def _same_as(new: Work) -> Work | None:
    for work in _unfinished(new.account).reverse():
        if work.fingerprint == new.fingerprint:
            return work if work.state == State.WAITING or work.stores or _is_current(work, new.asked_at) else None
        if work.stores:
            break
    return None


def _readings_position(provider_id: int | None) -> int:
    chains = Chain.objects.exclude(id=MARKET) if provider_id is None else Chain.objects.filter(id=provider_id)
    return int(chains.aggregate(total=Sum("position", default=0))["total"])


def _is_current(work: Work, now: datetime) -> bool:
    """Whether running work sees all that new work would. What changes with the clock alone does so on the minute."""
    market, readings = work.positions or (0, 0)
    later = Record.objects.in_chain(MARKET, after=market)
    if work.provider_id is not None:
        later = later.filter(Q(provider_id=work.provider_id) | Q(provider_id=None))
    is_same_minute = work.started_at is not None and to_minute(work.started_at) == to_minute(now)
    return is_same_minute and readings == _readings_position(work.provider_id) and not later.exists()


def _kept_bytes(new: Work) -> int:
    sent, answered = Sum("body_size", filter=~Q(body_id=None)), Sum("answer_size", filter=~Q(answer_id=None))
    return new.body_size + sum(size or 0 for size in works_of(new.account).aggregate(a=sent, b=answered).values())


def _make_room(new: Work) -> None:
    if _kept_bytes(new) > MAX_KEPT_BYTES:
        _expire(works_of(new.account).filter(finished_at__lte=new.asked_at - KEEP_ANSWER_AT_LEAST), new.asked_at)
    _refuse_if_full(new)


def _refuse_if_full(new: Work) -> None:
    if _unfinished(new.account).count() >= MAX_UNFINISHED:
        raise TooMany(f"you may have {MAX_UNFINISHED} unfinished jobs; ask again when one is done.", wait_seconds=10)
    if _kept_bytes(new) > MAX_KEPT_BYTES:
        cause = f"your jobs of the last hour hold more than {MAX_KEPT_BYTES // MIB:,} MiB; ask again later."
        raise TooMany(cause, wait_seconds=300)


def _start_next(account: str, now: datetime) -> None:
    if (work := _unfinished(account).first()) and not jobs.has_run(work.run):
        jobs.enqueue(ANSWER_REQUEST, [{"work_id": work.pk}], run=work.run, due_at=now, provider_id=work.provider_id)


def start(work_id: int, *, now: datetime) -> Work | None:
    """Counts an attempt, unless the work is finished."""
    rows = Work.objects.filter(id=work_id, state__in=Work.OPEN)
    if (work := rows.first()) is None:
        return None
    positions = [*log.heads(MARKET), _readings_position(work.provider_id)]
    with _locked(work.account):
        rows.update(state=State.RUNNING, attempts=F("attempts") + 1, started_at=now, positions=positions)
        return rows.first()


def finish(work: Work, state: str, *, answer_id: UUID | None = None, now: datetime, **about: object) -> None:
    """Only the latest attempt counts. Its answer is not kept if details were erased while it ran."""
    with _locked(work.account):
        ours = _unfinished(work.account).filter(id=work.pk, attempts=work.attempts)
        is_kept = ours.filter(expires_at=None).update(answer_id=answer_id, expires_at=now + KEEP_ANSWER_FOR, **about)
        is_finished = ours.update(state=state, finished_at=now, request=None, body_id=None)
        _start_next(work.account, now)
    bodies.discard(work.body_id if is_finished else None)
    answers.discard(None if is_kept else answer_id)


def _expire(works: QuerySet[Work], now: datetime) -> None:
    """The chunks go after the commit, since the caller may hold the market's lock."""
    ids = list(works.exclude(answer_id=None).values_list("answer_id", flat=True))
    Work.objects.filter(answer_id__in=ids).update(answer_id=None, expires_at=now, disposition="")

    def discard() -> None:
        for answer_id in ids:
            answers.discard(answer_id)

    transaction.on_commit(discard, robust=True)


def forget_answers(*, provider_id: int | None, now: datetime) -> None:
    """For an erasure: the provider's and all staff's, with any that are being made from the details as they were."""
    works = Work.objects.filter(Q(provider_id=provider_id) | Q(provider_id=None))
    works.filter(state=State.RUNNING).update(expires_at=now)
    _expire(works, now)


def tidy(*, now: datetime) -> None:
    """Fail those whose jobs have, so that later requests go on; and erase what is old or was left by a crash."""
    for work in Work.objects.filter(state__in=Work.OPEN):
        if Job.objects.filter(run=work.run, state=Job.State.FAILED).exists():
            finish(work, State.FAILED, now=now)
    _expire(Work.objects.filter(expires_at__lte=now), now)
    Work.objects.filter(finished_at__lt=now - KEEP_FOR).delete()
    for store, name in ((bodies, "body_id"), (answers, "answer_id")):
        old = store.table.objects.filter(written_at__lt=now - KEEP_ANSWER_AT_LEAST)
        old.exclude(file_id__in=Work.objects.exclude(**{name: None}).values(name)).delete()
