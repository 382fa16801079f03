"""Files from any door. A small one is stored at once, and a large one by a job."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from datetime import datetime, timedelta
from pathlib import Path

import msgspec
from django.db import IntegrityError, transaction
from django.db.models import Count, Q, QuerySet, Sum
from django.utils import timezone

from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge, broken
from flexledger.core.files import MIB
from flexledger.core.inputs import Input, checked
from flexledger.core.tables import sizes
from flexledger.core.text import MAX_NAME_LENGTH
from flexledger.core.values import Name, Ref
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.idempotency import KeyReused, check_key
from flexledger.eventlog.jobs import leases
from flexledger.eventlog.models import Job
from flexledger.metering import options, queries, spool
from flexledger.metering.models import FileChunk, Upload
from flexledger.metering.operations import upload_steps as steps
from flexledger.metering.operations.conventions import unfit_for_the_log
from flexledger.metering.outcomes import Receipt, Rejection, Sample
from flexledger.registry.operations.accounts import TooManyWaiting

STORE_UPLOAD = "store-upload"

MAX_BYTES_AT_ONCE = 4 * MIB
MAX_WAITING, MAX_WAITING_BYTES = 1_000, 4_096 * MIB
LONGEST_UPLOAD = timedelta(hours=6)
KEEP_FOR = timedelta(days=90)
KEEP_UNCLAIMED_CHUNKS_FOR = timedelta(days=1)

State = Upload.State


def file_name(name: str) -> str:
    """A browser chooses it, so a door tidies an odd one and does not refuse it."""
    return "".join(filter(str.isprintable, name)).strip()[:MAX_NAME_LENGTH] or "file"


class MeterFile(Input):
    """A file that is handed in, and how to treat it."""

    name: Name
    content: Iterable[bytes]
    given: Mapping[Name, object]
    """Any of `options.OPTIONS`. They override the saved conventions."""
    saved_as: Ref | None = None
    save_as: Ref | None = None
    """A name for the conventions with which it is read. They are saved if it is stored."""
    skip_bad_rows: bool = False
    dry_run: bool = False
    background: bool = False
    restores: bool = False
    keeps_refusal: bool = False
    """A small file's refusal is recorded on its upload, as a large one's is, and not raised."""

    def problems(self) -> Iterator[Problem]:
        try:
            options.parsed(self.given)
        except InvalidInput as refusal:
            yield from refusal.problems
        yield from unfit_for_the_log({"save_as": self.save_as or ""})


@checked
def receive_upload(*, provider_id: int, sent: MeterFile, key: str | None = None, by: Actor, now: datetime) -> Upload:
    """Gives the upload, done or waiting; or the earlier one, if this is its retry under the same key.

    While any of the provider's files is unfinished, the next waits behind it, so that a correction is stored last.
    """
    if key is not None:
        check_key(key)
    queries.require_provider(provider_id)
    texts, saved_as = options.as_texts(sent.given), sent.saved_as
    saved = queries.saved_conventions(provider_id=provider_id, name=saved_as).options if saved_as else {}
    with spool.on_disk(sent.content) as file:
        if not file.size:
            raise InvalidInput([Problem("file", "is empty")])
        asked = msgspec.json.encode([provider_id, texts, saved_as, sent.skip_bad_rows])
        upload = Upload(
            provider_id=provider_id,
            name=sent.name,
            size=file.size,
            options=saved | texts,
            skip_bad_rows=sent.skip_bad_rows,
            dry_run=sent.dry_run,
            restores=sent.restores,
            save_as=sent.save_as or "",
            actor=by.name,
            account=by.account,
            key=key,
            request_hash=hashlib.sha256(file.digest + asked).digest(),
            received_at=now,
        )
        if earlier := _under_same_key(upload):
            return earlier
        try:
            if sent.background or _unfinished(provider_id).exists() or _is_large(file.path):
                _queue(upload, file.path, now)
            else:
                submission = steps.read(upload, file.path)
                with transaction.atomic():
                    receipt = steps.store(upload, submission, now)
                    upload.file_id = spool.keep(file.path, now=now) if _may_restore(upload, receipt) else None
                    _finish(upload, State.DONE, receipt, now)
                steps.save_conventions(upload, now)
        except IntegrityError:
            spool.discard(upload.file_id)
            if not (earlier := _under_same_key(upload)):
                raise
            return earlier
        except (InvalidInput, TooLarge) as refusal:
            if not sent.keeps_refusal:
                raise
            upload.sample = msgspec.to_builtins(Sample(list(refusal.columns)))
            _finish(upload, State.REFUSED, Rejection(refusal.code, refusal.problems, refusal.unlisted), now)
        return upload


@checked
def restore_readings(*, upload: Upload, by: Actor, now: datetime) -> Upload:
    """Store a file again, over the later values that were kept in place of its own."""
    with transaction.atomic():
        file_id = Upload.objects.select_for_update().get(id=upload.pk).file_id
        if upload.state != State.DONE or file_id is None:
            raise broken("file-gone", "it has been restored already, or is over a day old; upload it again")
        again = Upload.objects.get(id=upload.pk)
        again.pk, again.restores, again.state, again.result, again.finished_at = None, True, State.WAITING, None, None
        again.actor, again.account, again.received_at, again.save_as = by.name, by.account, now, ""
        [again.received_after] = log.heads(again.provider_id)
        Upload.objects.filter(id=upload.pk).update(file_id=None)
        _enqueue(again, now)
    if again.size <= MAX_BYTES_AT_ONCE and _unfinished(again.provider_id).first() == again:
        with spool.on_disk(spool.kept(file_id)) as file:
            is_large = _is_large(file.path)
        if not is_large:
            store_upload(upload_id=again.pk, now=now)
    return Upload.objects.get(id=again.pk)


def _is_large(path: Path) -> bool:
    with path.open("rb") as file:
        return sizes.is_larger_than(file, MAX_BYTES_AT_ONCE)


def _may_restore(upload: Upload, result: Receipt | Rejection) -> bool:
    """A program says what it means with a key. A person is asked, so the file is kept for a day."""
    is_asked = upload.is_from_person and upload.key is None
    return is_asked and not upload.dry_run and isinstance(result, Receipt) and bool(result.superseded)


def _under_same_key(upload: Upload) -> Upload | None:
    if upload.key is None or upload.dry_run:
        return None
    holders = Upload.objects.filter(dry_run=False, state__in=(*Upload.OPEN, State.DONE))
    earlier = holders.filter(account=upload.account, key=upload.key).first()
    if earlier and bytes(earlier.request_hash) != upload.request_hash:
        raise KeyReused(upload.key)
    return earlier


def _unfinished(provider_id: int) -> QuerySet[Upload]:
    return queries.uploads_of(provider_id=provider_id).filter(state__in=Upload.OPEN).order_by("id")


def _queue(upload: Upload, path: Path, now: datetime) -> None:
    waiting = _unfinished(upload.provider_id).aggregate(files=Count("id"), size=Sum("size", default=0))
    if waiting["files"] >= MAX_WAITING or waiting["size"] + upload.size > MAX_WAITING_BYTES:
        raise TooManyWaiting(
            f"up to {MAX_WAITING:,} files, of {MAX_WAITING_BYTES // MIB:,} MiB in all, may wait to be stored; "
            "send this when earlier ones are done"
        )
    [upload.received_after] = log.heads(upload.provider_id)
    upload.file_id = spool.keep(path, now=now)
    _enqueue(upload, now)


def _enqueue(upload: Upload, now: datetime) -> None:
    with transaction.atomic():
        upload.save()
        _start_next(upload.provider_id, now)


def _start_next(provider_id: int, now: datetime) -> None:
    """Only the oldest unfinished upload has a job. If a race leaves it with none, `tidy_uploads` gives it one."""
    if (upload := _unfinished(provider_id).first()) and not jobs.has_run(upload.run):
        jobs.enqueue(STORE_UPLOAD, [{"upload_id": upload.pk}], run=upload.run, due_at=now, provider_id=provider_id)


def _finish(upload: Upload, state: str, result: Receipt | Rejection, now: datetime) -> None:
    """Call it in the transaction that stored the readings, if any did."""
    if not _may_restore(upload, result):
        spool.discard(upload.file_id)
        upload.file_id = None
    upload.state, upload.result = state, msgspec.to_builtins(result)
    upload.finished_at = timezone.now()  # `now` is when the work began, which may be minutes ago.
    upload.save()
    _start_next(upload.provider_id, now)


def _still_open(upload: Upload) -> bool:
    """Locks it, so that of two workers that have read the same file, only one goes on."""
    return bool(Upload.objects.select_for_update().filter(id=upload.pk, state__in=Upload.OPEN).values_list("id"))


def _give_up(upload: Upload, state: str, why: Rejection, now: datetime) -> None:
    with transaction.atomic():
        if _still_open(upload):
            _finish(upload, state, why, now)


def store_upload(*, upload_id: int, now: datetime) -> None:
    """The readings and the word that they are stored are one commit, so it is safe to kill this or to run it twice."""
    Upload.objects.filter(id=upload_id, state=State.WAITING).update(state=State.RUNNING)
    upload = Upload.objects.filter(id=upload_id, state=State.RUNNING).first()
    if upload is None or upload.file_id is None:
        return
    job = Job.objects.filter(run=upload.run, state=Job.State.RUNNING).first()
    with leases.held(job, at_most=LONGEST_UPLOAD) if job else nullcontext():
        try:
            with spool.on_disk(spool.kept(upload.file_id)) as file:
                if file.size != upload.size:
                    raise Refusal("part of the file was lost before it could be read; send it again")
                submission = steps.read(upload, file.path)
            with transaction.atomic():
                if _still_open(upload):
                    _finish(upload, State.DONE, steps.store(upload, submission, now), now)
            steps.save_conventions(upload, now)
        except Refusal as refusal:
            upload.sample = msgspec.to_builtins(Sample(list(refusal.columns)))
            _give_up(upload, State.REFUSED, Rejection(refusal.code, refusal.problems, refusal.unlisted), now)


def _with_contents() -> QuerySet[Upload]:
    return Upload.objects.filter(Q(file_id__isnull=False) | Q(sample__isnull=False)).exclude(state__in=Upload.OPEN)


def forget_contents(*, provider_id: int | None) -> None:
    """For an erasure: what is still held of the provider's finished files. The chunks go after the commit."""
    own = _with_contents().filter(Q(provider_id=provider_id))
    for file_id in own.exclude(file_id=None).values_list("file_id", flat=True):
        transaction.on_commit(lambda file_id=file_id: spool.discard(file_id), robust=True)  # type: ignore[misc]
    own.update(file_id=None, sample=None)


def tidy_uploads(*, now: datetime) -> None:
    """Fail those whose jobs have, so that later files go on; and erase old receipts and half-received files."""
    fault = Rejection("failed", [Problem("", "a fault in the portal stopped it; nothing was stored, so send it again")])
    unfinished = Upload.objects.filter(state__in=Upload.OPEN)
    for provider_id in set(unfinished.values_list("provider_id", flat=True)):
        oldest = _unfinished(provider_id).first()
        if oldest and Job.objects.filter(run=oldest.run, state=Job.State.FAILED).exists():
            _give_up(oldest, State.FAILED, fault, now)
        _start_next(provider_id, now)
    Upload.objects.filter(received_at__lt=now - KEEP_FOR).exclude(state__in=Upload.OPEN).delete()
    _with_contents().filter(finished_at__lt=now - KEEP_UNCLAIMED_CHUNKS_FOR).update(file_id=None, sample=None)
    old_chunks = FileChunk.objects.filter(written_at__lt=now - KEEP_UNCLAIMED_CHUNKS_FOR)
    old_chunks.exclude(file_id__in=Upload.objects.exclude(file_id=None).values("file_id")).delete()
