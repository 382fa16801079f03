"""The file of a form. A browser forgets it when the form is shown again, so the portal keeps it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from uuid import UUID

from django.core.files.uploadedfile import UploadedFile
from django.http import HttpRequest

from flexledger.background import kept_files
from flexledger.background.models import KeptFile
from flexledger.core.files import MIB
from flexledger.eventlog import spool


@dataclass
class ChosenFile:
    """One that came with the request, or else the kept one that the request names."""

    name: str
    content: spool.Spooled
    account: str
    now: datetime
    kept: KeptFile | None = None
    is_still_needed: bool = False

    def keep(self, *, provider_id: int | None, upload_id: int | None = None) -> KeptFile:
        kept = self.kept or kept_files.keep(self.content, name=self.name, account=self.account, now=self.now)
        KeptFile.objects.filter(id=kept.pk).update(provider_id=provider_id, upload_id=upload_id)
        self.kept, self.is_still_needed = kept, True
        return kept

    def release(self) -> None:
        """The form has been carried out."""
        if self.kept and not self.is_still_needed:
            kept_files.discard(self.kept.ref)


def _named_by(request: HttpRequest, account: str, now: datetime) -> KeptFile | None:
    try:
        return kept_files.files_of(account, now=now).filter(ref=UUID(request.POST.get("kept", ""))).first()
    except ValueError:
        return None


@contextmanager
def chosen_file(request: Any, *, account: str, now: datetime) -> Iterator[ChosenFile | None]:
    """Either way it is then in `request.FILES`, where a form and a worker look for it."""
    kept, sent = _named_by(request, account, now), request.FILES.get("file")
    with ExitStack() as stack:
        chosen = None
        if sent is not None:
            # A reader closes the file that it is given, so this copy is the one that can be kept afterwards.
            chosen = ChosenFile(sent.name, stack.enter_context(spool.on_disk(sent.chunks(MIB))), account, now)
            sent.close()
            if kept:
                kept_files.discard(kept.ref)
        elif kept:
            content = stack.enter_context(spool.on_disk(kept_files.chunks.kept(kept.ref)))
            chosen = ChosenFile(kept.name, content, account, now, kept) if content.size == kept.size else None
        if chosen:
            opened = stack.enter_context(chosen.content.path.open("rb"))
            request.FILES["file"] = UploadedFile(opened, chosen.name, size=chosen.content.size)
        yield chosen
