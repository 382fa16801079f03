"""From choosing a meter file to storing it. Each try at reading it is an upload of its own, with a page of its own.

choose it  →  a check, which stores nothing  →  questions, if it is unclear  →  a preview  →  storing it
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from django.contrib import messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect

from flexledger.background import kept_files
from flexledger.background.models import KeptFile
from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal
from flexledger.core.files import MIB
from flexledger.metering import queries, spool
from flexledger.metering.models import Upload
from flexledger.metering.operations import uploads
from flexledger.registry.provider_roles import Role
from flexledger.web.files import ChosenFile, chosen_file
from flexledger.website.base.blocks import Block, Buttons, Notice, Table, Text
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.meters import findings
from flexledger.website.meters.forms import AnswersForm, NewFileForm, StoreForm, sorted_problems

_COLUMNS_SHOWN = 6
GONE = "This file is no longer waiting. Unless the list of your meter files shows it as stored, upload it again."


def is_stored(upload: Upload) -> bool:
    return upload.state == Upload.State.DONE and not upload.dry_run


class AboutMeterFiles(Page):
    roles = (Role.OPERATIONS,)
    tab, keeps_dispatch_going = "meter-files", True

    @property
    def kept_files(self) -> QuerySet[KeptFile]:
        return kept_files.files_of(self.member.actor.name, now=self.now)


class AboutAnUpload(AboutMeterFiles):
    @cached_property
    def upload(self) -> Upload:
        return get_object_or_404(queries.uploads_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def caption(self) -> str:
        return self.upload.name

    @cached_property
    def kept(self) -> KeptFile | None:
        """The file, if this is the latest try at it."""
        return None if is_stored(self.upload) else self.kept_files.filter(upload_id=self.upload.pk).first()


class _HandsIn(FormPage, AboutMeterFiles):
    in_one_commit = False

    def hand_in(self, name: str, content: Iterable[bytes], given: Mapping[str, object], **more: Any) -> Upload:
        sent = uploads.MeterFile(name=uploads.file_name(name), content=content, given=given, keeps_refusal=True, **more)
        return uploads.receive_upload(provider_id=self.provider_id, sent=sent, **self.stamp)

    def hand_in_again(self, kept: KeptFile | None, given: Mapping[str, object], **more: Any) -> Done:
        """Of two clicks at once, only the one that takes the kept file goes on."""
        own = KeptFile.objects.filter(id=kept.pk if kept else 0)
        if not (kept and own.filter(upload_id=kept.upload_id).exclude(upload_id=None).update(upload_id=None)):
            raise Refusal(GONE)
        upload = None
        try:
            upload = self.hand_in(kept.name, _whole(kept), given, **more)
        finally:
            own.update(upload_id=upload.pk if upload else kept.upload_id)
        if is_stored(upload):
            kept_files.discard(kept.ref)
        return Done("", url_of("meter-file", upload.pk), if_repeated="")

    def finish(self, done: Done) -> HttpResponseBase:
        """The upload's own page says what became of it."""
        return redirect(done.url)


def _whole(kept: KeptFile) -> Iterator[bytes]:
    size = 0
    for piece in kept_files.chunks.kept(kept.ref):
        size += len(piece)
        yield piece
    if size != kept.size:
        raise Refusal(GONE)


class NewFile(_HandsIn):
    title, submit = "Upload a meter file", "Read the file"
    form_class = NewFileForm
    file: ChosenFile | None = None

    @property
    def record(self) -> int:
        return self.provider_id

    @property
    def back(self) -> str:
        return url_of("meter-files")

    def initial(self) -> dict[str, Any]:
        return {"unit": self.request.GET.get("unit", ""), "saved_as": ""}

    def blocks(self) -> Iterator[Block]:
        yield Text("You will see what was read from it before anything is stored.")

    def post(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        with chosen_file(request, account=self.member.actor.name, now=self.now) as self.file:
            return super().post(request, **route)

    def sent(self) -> list[object]:
        return [*super().sent(), self.file and self.file.content.digest]

    def act(self, values: dict[str, Any]) -> Done:
        assert self.file
        spool.refuse_if_too_large(self.file.content.size)
        given, saved_as = {"unit": values["unit"]}, values.get("saved_as") or None
        upload = self.hand_in(self.file.name, values["file"].chunks(MIB), given, saved_as=saved_as, dry_run=True)
        self.file.keep(provider_id=self.provider_id, upload_id=upload.pk)
        return Done("", url_of("meter-file", upload.pk), if_repeated="")


class _GoesOn(_HandsIn, AboutAnUpload):
    """Its form quotes the file, so it is only for whoever sent that: staff may have sent one for the wrong provider."""

    @property
    def record(self) -> Upload:
        return self.upload

    @property
    def is_ready(self) -> bool:
        raise NotImplementedError

    def show_form(self) -> HttpResponse:
        if self.is_ready:
            return super().show_form()
        if self.request.method != "POST":
            return redirect(url_of("meter-file", self.upload.pk))
        messages.warning(self.request, GONE)
        return redirect(url_of("meter-files"))


class Answers(_GoesOn):
    submit = "Read the file again"
    form_class, form_template = AnswersForm, "website/meters/answers.html"
    form: AnswersForm

    @property
    def title(self) -> str:
        if self.upload.rejection and "skip_bad_rows" in self.form.open:
            return "Some rows cannot be read"
        return "Tell us about this file" if self.form.open or not self.upload.rejection else "This file cannot be read"

    @property
    def back(self) -> str:
        return url_of("meter-files") if self.upload.rejection else url_of("meter-file", self.upload.pk)

    @cached_property
    def kept(self) -> KeptFile | None:
        """After Back, it may have been tried again since. Whichever file this is will be previewed first."""
        if self.upload.actor != self.member.actor.name:
            return None
        alike = self.kept_files.filter(upload_id__gte=self.upload.pk, size=self.upload.size).order_by("upload_id")
        return next((each for each in alike if uploads.file_name(each.name) == self.upload.name), None)

    @property
    def is_ready(self) -> bool:
        return bool(self.kept) and self.upload.state not in Upload.OPEN and not is_stored(self.upload)

    def blocks(self) -> Iterator[Block | None]:
        why = self.upload.rejection
        yield Text(
            "Nothing from it has been stored yet. The portal has kept the file, so you need not choose it again."
        )
        if columns := [] if self.form.asks_about_columns else self.form.table.guesses[:_COLUMNS_SHOWN]:
            rows = [[column.heading, "; ".join(column.examples)] for column in columns]
            yield Table(["Column", "Its first cells"], rows, left=2)
        is_beside = {*self.form.fields, *(("column", "columns") if self.form.columns() else ())}
        rest = [(p.place, p.cause) for option, p in sorted_problems(self.upload) if p.place or option not in is_beside]
        if why and rest:
            yield findings.problems_table(rest, unlisted=why.unlisted, title="What is wrong")
            yield Buttons([self.button("Upload a mended file", "new-meter-file")])

    def act(self, values: dict[str, Any]) -> Done:
        return self.hand_in_again(self.kept, self.form.given(), skip_bad_rows=values["skip_bad_rows"], dry_run=True)


class Preview(_GoesOn):
    title, submit = "Check what was read", "Store these readings"
    form_class = StoreForm

    @property
    def back(self) -> str:
        return url_of("meter-files")

    @property
    def is_ready(self) -> bool:
        return bool(self.kept and self.upload.dry_run and self.upload.receipt)

    def blocks(self) -> Iterator[Block]:
        upload, receipt = self.upload, self.upload.receipt
        assert receipt
        assert self.kept
        until = london_text(self.kept.expires_at)
        yield Notice(f"Nothing is stored until you press the button at the end. The file is kept until {until}.")
        yield from findings.warnings(upload, receipt)
        yield findings.figures(receipt, is_stored=False)
        yield from findings.preview(upload.contents)
        yield from findings.how_it_was_read(upload, receipt)
        change = self.button("Change how it is read", "meter-file-answers", upload.pk)
        yield Buttons([change, self.button("Discard this file", "discard-meter-file", upload.pk)], title="Is it right?")

    def act(self, values: dict[str, Any]) -> Done:
        more = {"skip_bad_rows": self.upload.skip_bad_rows, "save_as": values.get("save_as")}
        return self.hand_in_again(self.kept if self.is_ready else None, self.upload.options, **more)


class Discard(FormPage, AboutAnUpload):
    title, submit = "Discard this file?", "Discard it"

    @property
    def back(self) -> str:
        return url_of("meter-file", self.upload.pk)

    def blocks(self) -> Iterator[Block]:
        yield Text("The portal will forget its copy of the file. No stored reading is changed.")

    def act(self, values: dict[str, Any]) -> Done:
        if not self.kept or (self.upload.state in Upload.OPEN and not self.upload.dry_run):
            raise Refusal("this file has been sent to be stored, or is no longer kept")
        kept_files.discard(self.kept.ref)
        return Done(f"{self.upload.name} was discarded.", url_of("meter-files"))
