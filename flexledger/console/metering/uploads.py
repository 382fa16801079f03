import re
from collections.abc import Iterator, Sequence
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.core.files.uploadedfile import UploadedFile
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.template.defaultfilters import filesizeformat

from flexledger.console.audit.parts import actor_name
from flexledger.console.base.columns import state_badge
from flexledger.console.base.forms import set_choices
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, instant, link, list_link
from flexledger.console.metering.conventions import ProviderForm, option_fields, options_text
from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem, Refusal
from flexledger.core.files import MIB
from flexledger.core.text import count, words
from flexledger.eventlog.models import Job
from flexledger.metering import options, spool
from flexledger.metering.files import reader
from flexledger.metering.models import Hold, SavedConventions, Upload
from flexledger.metering.operations import uploads
from flexledger.metering.outcomes import Receipt, Sums


class UploadForm(ProviderForm):
    file = forms.FileField(help_text=f"CSV or xlsx, of up to {reader.MAX_BYTES // MIB:,} MiB.")
    saved_id = forms.TypedChoiceField(
        label="Saved conventions", coerce=int, required=False, help_text="Anything given below overrides them."
    )
    dry_run = forms.BooleanField(label="Only check it, and store nothing", required=False)
    skip_bad_rows = forms.BooleanField(label="List bad rows, and store the rest", required=False)
    restores = forms.BooleanField(
        label="If this file was stored before, undo any corrections made since", required=False
    )

    def adapt(self, record: Any) -> None:
        super().adapt(record)
        saved = SavedConventions.objects.select_related("provider").order_by("provider__ref", "name")
        set_choices(self.fields["saved_id"], [("", "None"), *((each.id, str(each)) for each in saved)])
        self.fields |= option_fields(options.OPTIONS)

    def clean(self) -> dict[str, Any]:
        values = self.cleaned_data
        saved_id = values.pop("saved_id", None)
        saved = SavedConventions.objects.filter(id=saved_id or 0, provider_id=values.get("provider_id", 0)).first()
        if saved_id and saved is None:
            self.add_error("saved_id", "These are another provider's.")
        return values | {"saved_as": saved and saved.name}


def _beside_its_field(problem: Problem) -> Problem:
    """What the file leaves unsaid goes beside the field that would say it, and the rest beside the file."""
    if problem.place in (*options.OPTIONS, "file"):
        return problem
    asked = re.search(rf"; give ({'|'.join(options.OPTIONS)})\b", problem.cause)
    return Problem(asked[1] if asked else "file", str(problem))


def _listed(title: str, problems: Sequence[Problem], *, note: str = "") -> Section:
    return Section(title, ["Where", "What"], [[each.place, each.cause] for each in problems], left=2, note=note)


def _sums(sums: Sums) -> Iterator[Section]:
    header = ["Periods summed", "Waiting for a member", "Unit's own reading stands", "Readings outside any unit"]
    figures = (sums.summed, sums.waiting, sums.overruled, sums.outside_units)
    yield Section("Sums into units", header, [[f"{figure:,}" for figure in figures]], left=0)
    if sums.waiting_for:
        rows = [
            [each.asset, each.unit or "Its other meter points", london_text(each.first_start), f"{each.periods:,}"]
            for each in sums.waiting_for
        ]
        note = f"{count(sums.unlisted, 'more asset')} not shown." if sums.unlisted else ""
        yield Section("Waiting for", ["Asset", "Needed by", "From", "Periods"], rows, left=3, note=note)


def _superseded(receipt: Receipt) -> str:
    kept_out = f"{count(receipt.superseded, 'reading')} in this file did not replace what was sent later."
    return kept_out if receipt.superseded else ""


def _receipt(receipt: Receipt, *, dry_run: bool) -> Iterator[Section]:
    if receipt.warnings:
        yield _listed("Warnings", receipt.warnings)
    figures = (receipt.stored, receipt.corrected, receipt.repeated, receipt.superseded, receipt.gaps, receipt.skipped)
    header = ["New", "Corrected", "Repeated", "Superseded", "Gaps", "Skipped"]
    note = "This was a check: nothing was stored." if dry_run else _superseded(receipt)
    yield Section("Readings", header, [[f"{figure:,}" for figure in figures]], left=0, note=note)
    if receipt.held and not dry_run:
        held = f"{count(receipt.held, 'impossible value')}, which must be confirmed to count"
        yield Section("Held", rows=[[list_link(Hold, held, state__exact=Hold.State.WAITING)]])
    elif receipt.held:
        yield Section("Held", note=f"{count(receipt.held, 'impossible value')} would be held.")
    if receipt.sums:
        yield from _sums(receipt.sums)
    if receipt.problems:
        yield _listed("Skipped rows", receipt.problems)
    if receipt.notes:
        yield Section("How it was read", rows=[[note] for note in receipt.notes])


def _is_restorable(upload: Upload) -> bool:
    return upload.state == Upload.State.DONE and upload.file_id is not None


@admin.register(Upload)
class UploadAdmin(ViewOnlyAdmin):
    list_display = ["name", "provider", "shown_state", "outcome", "file_size", "received"]
    list_filter = ["state", "provider", by_days("received_at", "day received")]
    search_fields = ["name"]
    search_help_text = "A file's name"
    fields = [("name", "provider"), ("shown_state", "file_size"), ("sent_by", "conventions"), ("received", "finished")]

    file_size = column("size", "Size", filesizeformat)
    conventions = column("options", "Conventions", lambda texts: options_text(texts) or None)
    sent_by = column("actor", "Sent by", actor_name)
    received = instant("received_at", "Received")
    finished = instant("finished_at", "Finished")

    @admin.display(description="Outcome")
    def outcome(self, upload: Upload) -> str | None:
        if (receipt := upload.receipt) is None:
            return words(upload.rejection.code) if upload.rejection else None
        counts = "Only checked" if upload.dry_run else f"{receipt.stored:,} new, {receipt.corrected:,} corrected"
        counts += f", {receipt.superseded:,} kept out by later values" if receipt.superseded else ""
        counts += f", {receipt.held:,} held" if receipt.held and not upload.dry_run else ""
        return counts + (f"; {count(len(receipt.warnings), 'warning')}" if receipt.warnings else "")

    def sections(self, record: Upload) -> list[Section]:
        found: list[Section] = []
        if receipt := record.receipt:
            found += _receipt(receipt, dry_run=record.dry_run)
        elif why := record.rejection:
            note = f"{count(why.unlisted, 'more problem')} not shown." if why.unlisted else ""
            found.append(_listed("Why nothing was stored", why.problems, note=note))
        else:
            found.append(Section("Readings", note="A worker will store this file. Reload the page to see the outcome."))
        if rows := [[link(job), state_badge(job.state), job.error] for job in Job.objects.filter(run=record.run)]:
            found.append(Section("Job", ["Job", "State", "Error"], rows, left=3))
        return found

    @operation(
        "Upload a meter file",
        permission="metering.add_upload",
        explain="Fill in only what the file does not say. If anything else is needed, you will be asked for it.",
        form=UploadForm,
        on_list=True,
    )
    def upload(self, call: Call, *, provider_id: int, file: UploadedFile, **values: Any) -> HttpResponseBase:
        spool.refuse_if_too_large(file.size or 0)
        given = {name: values.pop(name) for name in options.OPTIONS}
        try:
            name = uploads.file_name(file.name or "")
            sent = uploads.MeterFile(name=name, content=file.chunks(MIB), given=given, **values)
            upload = uploads.receive_upload(provider_id=provider_id, sent=sent, **call.stamp)
        except Refusal as refusal:
            refusal.problems = [_beside_its_field(problem) for problem in refusal.problems]
            raise
        if upload.receipt and upload.receipt.warnings:
            messages.warning(call.request, "Some readings look wrong: see the warnings below.")
        return redirect(self.url("restore" if _is_restorable(upload) else "change", upload))

    @operation(
        "Restore this file's readings",
        permission="metering.add_upload",
        when=_is_restorable,
        explain="Some of this file's readings were not stored, because other values were sent after it first came. "
        "Those later values stand for now. If this file is the right one, restore its readings; if not, go back.",
    )
    def restore(self, call: Call) -> HttpResponseBase:
        again = uploads.restore_readings(upload=call.record, **call.stamp)
        return redirect(self.url("change", again))
