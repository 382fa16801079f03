"""Files that people chose in a form, kept until the form is carried out so that they need not be chosen again."""

from datetime import datetime, timedelta
from uuid import UUID

from django.db import transaction
from django.db.models import Q, QuerySet

from flexledger.background.models import KeptChunk, KeptFile
from flexledger.core.files import MIB
from flexledger.eventlog import spool
from flexledger.metering.models import Upload

MAX_FILES, MAX_BYTES = 5, 2_048 * MIB
"""For each person. Their oldest make way."""
KEEP_FOR = timedelta(days=1)

_LONGEST_WRITE = timedelta(hours=1)

chunks = spool.Store(KeptChunk)


def files_of(account: str, *, now: datetime) -> QuerySet[KeptFile]:
    return KeptFile.objects.filter(account=account, expires_at__gt=now)


def keep(file: spool.Spooled, *, name: str, account: str, now: datetime) -> KeptFile:
    file_id = chunks.keep(file.path, now=now)
    new = KeptFile.objects.create(ref=file_id, account=account, name=name, size=file.size, expires_at=now + KEEP_FOR)
    size = 0
    for number, each in enumerate(KeptFile.objects.filter(account=account).order_by("-id"), 1):
        if (size := size + each.size) > MAX_BYTES or number > MAX_FILES:
            discard(each.ref)
    return new


def discard(*refs: UUID) -> None:
    """The chunks go after the commit, since the caller may hold the market's lock."""

    def discard_chunks() -> None:
        for ref in refs:
            chunks.discard(ref)

    KeptFile.objects.filter(ref__in=refs).delete()
    transaction.on_commit(discard_chunks, robust=True)


def _discard_where(condition: Q) -> None:
    if refs := list(KeptFile.objects.filter(condition).values_list("ref", flat=True)):
        discard(*refs)


def forget(*, provider_id: int | None) -> None:
    """For an erasure: those that were chosen for the provider, and those for which none was named."""
    _discard_where(Q(provider_id=provider_id) | Q(provider_id=None))


def tidy(*, now: datetime) -> None:
    """Erase what is old, what a worker has since stored, and what was left by a crash."""
    awaited = Upload.objects.filter(id__in=KeptFile.objects.values("upload_id"))
    stored = awaited.filter(state=Upload.State.DONE, dry_run=False).values("id")
    _discard_where(Q(expires_at__lte=now) | Q(upload_id__in=stored))
    strays = KeptChunk.objects.exclude(file_id__in=KeptFile.objects.values("ref"))
    strays.filter(written_at__lt=now - _LONGEST_WRITE).delete()
