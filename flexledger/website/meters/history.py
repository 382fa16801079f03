"""Meter files that have been handed in, and the answers that were saved for them."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Q
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.shortcuts import redirect

from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal
from flexledger.core.text import count
from flexledger.eventlog.actors import is_provider
from flexledger.metering import queries
from flexledger.metering.models import SavedConventions, Upload
from flexledger.metering.operations import conventions, uploads
from flexledger.web.meter_questions import answers_in_words
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Text, joined, tag, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.meters import findings
from flexledger.website.meters.forms import sorted_problems
from flexledger.website.meters.uploading import GONE, AboutAnUpload, AboutMeterFiles, is_stored


def _sender(upload: Upload) -> str:
    if not is_provider(upload.actor):
        return "The operator's staff"
    return "This website" if upload.is_from_person else "Your own system"


def _state(upload: Upload) -> str:
    if upload.state in Upload.OPEN:
        return tag("Being read", "info")
    if upload.dry_run:
        return with_note(tag("Not stored yet", "warning"), "Check it" if upload.receipt else "It needs your attention")
    if not (receipt := upload.receipt):
        return tag("Not stored", "bad")
    counts = [f"{receipt.stored:,} new", *([f"{receipt.corrected:,} corrected"] if receipt.corrected else [])]
    counts += [count(len(receipt.warnings), "warning")] if receipt.warnings else []
    return with_note(tag("Stored", "good"), ", ".join(counts))


class MeterFiles(AboutMeterFiles):
    title = "Meter files"

    def blocks(self) -> Iterator[Block]:
        yield Text("You are paid on your meter readings. Send them after each event, and before the month's cut-off.")
        yield Buttons([self.button("Upload a meter file", "new-meter-file", style="primary")])
        every = queries.uploads_of(provider_id=self.provider_id).defer("sample").order_by("-id")
        yield Table.paged(
            self.request,
            ["File", "Received", "Sent by", "Outcome"],
            every.filter(Q(dry_run=False) | Q(id__in=self.kept_files.values("upload_id"))),
            lambda some: [
                [
                    self.link(each.name, "meter-file", each.pk),
                    london_text(each.received_at),
                    _sender(each),
                    _state(each),
                ]
                for each in some
            ],
            left=4,
            title=f"The last {uploads.KEEP_FOR.days} days",
            empty="You have sent no meter file. Upload one as your meter operator or supplier gave it to you.",
        )
        if saved := list(queries.conventions_of(provider_id=self.provider_id).order_by("name")):
            rows = [[each.name, self.link("See or remove", "saved-answers", each.name)] for each in saved]
            yield Table(["Name", ""], rows, left=2, title="Saved answers", note="Choose them when you upload a file.")


class _Restorable(AboutAnUpload):
    @property
    def can_restore(self) -> bool:
        """One that staff sent is for them to judge."""
        return is_stored(self.upload) and self.upload.file_id is not None and is_provider(self.upload.actor)


class MeterFile(_Restorable):
    @property
    def title(self) -> str:
        if self.upload.state in Upload.OPEN:
            return "Your file is being read"
        return "Your file is stored" if is_stored(self.upload) else "Nothing was stored"

    @property
    def back(self) -> str:
        return url_of("meter-files")

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        if self.kept and self.upload.state not in Upload.OPEN:
            return redirect(url_of("meter-file-preview" if self.upload.receipt else "meter-file-answers", route["id"]))
        return super().get(request, **route)

    def blocks(self) -> Iterator[Block | None]:
        upload = self.upload
        if upload.state in Upload.OPEN:
            then = "Nothing is stored until you have checked what was read" if upload.dry_run else "It will be stored"
            yield Notice(
                f"It is large, or is behind another of your files, so this may take some minutes. {then}. "
                "You can leave this page, and find the file again under Meter files."
            )
            yield Buttons([self.button("See whether it is ready", "meter-file", upload.pk, style="primary")])
            return
        if why := upload.rejection:
            problems = [(problem.place, problem.cause) for _, problem in sorted_problems(upload)]
            yield findings.problems_table(problems, unlisted=why.unlisted, title="What was wrong")
        elif upload.dry_run:
            yield Notice(f"This was only a check. {GONE}")
        elif receipt := upload.receipt:
            yield from findings.warnings(upload, receipt)
            yield findings.figures(receipt, is_stored=True)
            if self.can_restore:
                text = "This file came once before, and other values have been sent since. Those later values stand. "
                restore = self.link("Use this file's values instead", "restore-meter-file", upload.pk)
                yield Notice(joined([text, restore], ""), tone="warning")
            yield from findings.how_it_was_read(upload, receipt)
        yield Facts([("Received", london_text(upload.received_at)), ("Sent by", _sender(upload))])
        yield Buttons([self.button("Upload another file", "new-meter-file"), self.button("See your gaps", "gaps")])


class RestoreFile(FormPage, _Restorable):
    title, submit = "Use this file's values?", "Use this file's values"
    in_one_commit = False

    @property
    def back(self) -> str:
        return url_of("meter-file", self.upload.pk)

    def blocks(self) -> Iterator[Block]:
        yield Text("They will replace the values that were sent for the same times after this file first came.")

    def act(self, values: dict[str, Any]) -> Done:
        if not self.can_restore:
            raise Refusal("this has been done already, or the file is no longer kept. Upload it again if you need to")
        again = uploads.restore_readings(upload=self.upload, **self.stamp)
        return Done("The file has been sent again.", url_of("meter-file", again.pk))


class SavedAnswers(FormPage, AboutMeterFiles):
    title, submit, is_dangerous = "Saved answers", "Remove these answers", True

    @property
    def saved(self) -> SavedConventions:
        return queries.saved_conventions(provider_id=self.provider_id, name=self.kwargs["name"])

    @property
    def caption(self) -> str:
        return self.saved.name

    @property
    def back(self) -> str:
        return url_of("meter-files")

    def blocks(self) -> Iterator[Block]:
        yield Facts(answers_in_words(self.saved.options))
        yield Text(
            "To change them, upload a file, change how it is read, and save your answers under the same name. "
            "Removing them changes no stored reading."
        )

    def act(self, values: dict[str, Any]) -> Done:
        name = self.saved.name
        conventions.remove_conventions(provider_id=self.provider_id, name=name, **self.stamp)
        return Done(f"The answers that were saved as {name} have been removed.", self.back)
