from typing import Any

from django.contrib import admin, messages
from django.core.files.uploadedfile import UploadedFile
from django.http import HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.template.defaultfilters import filesizeformat
from django.utils import timezone

from flexledger.background import kept_files, queue
from flexledger.background.models import KeptFile
from flexledger.console.audit.parts import actor_name
from flexledger.console.base.columns import state_badge
from flexledger.console.base.files import columns_section
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation, staff
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, instant, link
from flexledger.console.metering import receipts
from flexledger.console.metering.conventions import options_text
from flexledger.console.metering.upload_form import UploadForm
from flexledger.core.errors import InvalidInput, Problem, Refusal
from flexledger.core.files import MIB
from flexledger.core.text import count, words
from flexledger.eventlog.models import Job
from flexledger.metering import spool
from flexledger.metering.models import Upload
from flexledger.metering.operations import uploads

_TITLE = "Upload a meter file"


def _is_stored(upload: Upload) -> bool:
    return upload.state == Upload.State.DONE and not upload.dry_run


def _can_go_on(upload: Upload) -> bool:
    kept = KeptFile.objects.filter(upload_id=upload.pk, expires_at__gt=timezone.now())
    return not _is_stored(upload) and kept.exists()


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
            found += receipts.sections_of(receipt, dry_run=record.dry_run)
            found += [columns_section(receipt.columns)] if receipt.columns else []
        elif why := record.rejection:
            note = f"{count(why.unlisted, 'more problem')} not shown." if why.unlisted else ""
            found.append(receipts.listed("Why nothing was stored", why.problems, note=note))
        else:
            found.append(Section("Readings", note="A worker will read this file. Reload the page to see the outcome."))
        if rows := [[link(job), state_badge(job.state), job.error] for job in Job.objects.filter(run=record.run)]:
            found.append(Section("Job", ["Job", "State", "Error"], rows, left=3))
        return found

    @operation(
        _TITLE,
        permission="metering.add_upload",
        explain="If the file leaves anything unsaid, you will be asked for it. Check a new kind of file before you "
        "store it, to see how it is read.",
        form=UploadForm,
        on_list=True,
    )
    def upload(self, call: Call, *, provider_id: int, file: UploadedFile, **values: Any) -> HttpResponseBase:
        spool.refuse_if_too_large(file.size or 0)
        if values["save_as"] and not call.request.user.has_perm("metering.add_savedconventions"):
            raise InvalidInput([Problem("save_as", "your role cannot save conventions; untick the box")])
        name, is_check = uploads.file_name(file.name or ""), call.confirmed.only_checks
        sent = uploads.MeterFile(name=name, content=file.chunks(MIB), dry_run=is_check, **values)
        upload = uploads.receive_upload(provider_id=provider_id, sent=sent, **call.stamp)
        if _is_stored(upload):
            return self._stored(call, upload)
        if call.file:
            call.file.keep(provider_id=provider_id, upload_id=upload.pk)
        return redirect(self.url("review", upload))

    def _stored(self, call: Call, upload: Upload) -> HttpResponseBase:
        if upload.receipt and upload.receipt.warnings:
            messages.warning(call.request, "The file is stored, but see the warnings on its page.")
        elif not _is_restorable(upload):
            messages.success(call.request, "The file is stored.")
        return redirect(self.url("restore" if _is_restorable(upload) else "change", upload))

    @operation("Go on with this file", permission="metering.add_upload", form=None, when=_can_go_on)
    def review(self, call: Call) -> HttpResponseBase:
        """Its form again, as it was sent, with what the check or the worker found."""
        upload = call.record
        if upload.state in Upload.OPEN:
            return self._waiting(call)
        if _is_stored(upload):
            return self._stored(call, upload)
        kept = kept_files.files_of(staff(call.request).account, now=call.now).filter(upload_id=upload.pk).first()
        if kept is None:
            raise Refusal("Only whoever sent a file can go on with it, from its latest try, while it is still kept.")
        form, findings = UploadForm.as_sent(upload), list[Section]()
        form.show_kept(kept)
        form.full_clean()
        if receipt := upload.receipt:
            findings = [receipts.first_readings(upload.contents.readings), *receipts.sections_of(receipt, dry_run=True)]
            form.show_columns(upload.contents.columns, receipt.columns)
        elif why := upload.rejection:
            refusal = Refusal(why.problems, unlisted=why.unlisted)
            refusal.code, refusal.columns = why.code, upload.contents.columns
            form.show(refusal)
        # A larger file may be chosen there, which only that address takes.
        action, back = self.url("upload"), self.url("changelist")
        context = {"form": form, "findings": findings, "is_checked": bool(receipt), "action": action, "back": back}
        return self.page(call.request, _TITLE, **context)

    def _waiting(self, call: Call) -> HttpResponse:
        explanation = (
            f"{call.record} is large, or is behind another of the provider's files, so a worker will "
            f"{'check' if call.record.dry_run else 'store'} it. This page refreshes itself. You can leave, and find "
            "the file again under Meter files."
        )
        page = self.page(call.request, _TITLE, explanation=explanation, original=call.record)
        page["Refresh"] = str(queue.POLL_SECONDS)
        return page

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
