"""The pages on which staff tell the portal what a restore has lost."""

import re
from functools import partial
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import permission_required
from django.core.exceptions import PermissionDenied
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import staff
from flexledger.console.base.pages import render_page
from flexledger.console.base.parts import Section, badge, link, link_to
from flexledger.core.confirmation import Confirmed, Unlikely
from flexledger.core.errors import Refusal, quote
from flexledger.eventlog import restores
from flexledger.eventlog.history.phrases import span
from flexledger.eventlog.restores import Check
from flexledger.settlement.operations.invoices import PREFIXES, number_of
from flexledger.settlement.operations.numbering import confirm_last_numbers, last_serials
from flexledger.settlement.queries.restores import events_in_doubt
from flexledger.web.fields import ParsedField, reason_field

MAY_CONFIRM_NUMBERS, MAY_CONFIRM_WORK = "settlement.add_invoice", "settlement.change_bill"

_EVENTS_SHOWN = 200
_TO_REPEAT = [
    ("Control", "Ring providers about the events below. Record lost dispatches as telephone instructions."),
    ("Control", "Repeat stops and stand-downs, and record notices that providers gave."),
    ("Market", "Repeat decisions on accounts, assets and units. Check for lost responses before confirming a trade."),
    ("Settlement", "Record payments again, so that none is made twice. Check changes of bank before paying anyone."),
    ("Settlement", "Load lost meter files. Void by amendment any past event that was stood down."),
    ("Administrator", "Repeat changes of role, and invite again anyone who joined."),
    ("Administrator", "Send new one-time links to those who had not used theirs, and repeat erasures."),
]


def _lost_time(found: list[restores.Restore]) -> str:
    spans = ", and ".join(span(each.event.backed_up_at, each.recorded_at) for each in found)
    return f"The portal was restored from a backup, and has lost what happened {spans}."


def unfinished(user: Any) -> Section | None:
    """For everyone's home page."""
    access, work, numbers = map(restores.unchecked, (Check.ACCESS, Check.LOST_WORK, Check.INVOICE_NUMBERS))
    if not (access or work or numbers):
        return None

    def row(title: str, route: str, permission: str, is_to_do: object, waits: str) -> list[object]:
        step = link_to(reverse(route), title) if route and is_to_do and user.has_perm(permission) else title
        return [step, badge("To do", "bad"), waits] if is_to_do else [step, badge("Done", "good"), ""]

    held = "Staff and providers can do no more than dispatch until whoever restored the portal runs check_access."
    rows = [
        row("Check access", "", "", access, held),
        row(
            "Enter what was lost",
            "restore-lost-work",
            "dispatch.view_instruction",
            work,
            "Bills with an event in that time wait until someone with the Settlement role confirms this.",
        ),
        row(
            "Confirm the last invoice numbers",
            "restore-numbers",
            MAY_CONFIRM_NUMBERS,
            numbers,
            "Invoicing waits until someone with the Settlement role has done this.",
        ),
    ]
    note = _lost_time(max(access, work, numbers, key=len))
    return Section("After the restore", ["Step", "State", "Details"], rows, left=3, note=note)


def _nothing_waits(request: Any) -> HttpResponse:
    messages.info(request, "No restore is waiting for that, so nothing was changed.")
    return redirect("admin:index")


class LostWorkForm(OperationForm):
    reason = reason_field("Kept in the log for good.", label="What was checked")


@permission_required("dispatch.view_instruction", raise_exception=True)
def lost_work(request: Any) -> HttpResponse:
    may_confirm = request.user.has_perm(MAY_CONFIRM_WORK)
    if request.method == "POST" and not may_confirm:
        raise PermissionDenied
    if not (found := restores.unchecked(Check.LOST_WORK)):
        return _nothing_waits(request)
    form, now = LostWorkForm(request.POST if request.method == "POST" else None), timezone.now()
    if form.is_valid():
        restores.note_check(check=Check.LOST_WORK, **form.cleaned_data, by=staff(request), now=now)
        messages.success(request, "Bills no longer wait for what the restore lost.")
        return redirect("admin:index")
    events = events_in_doubt().select_related("group__award", "provider").order_by("-starts_at", "id")
    rows = [[link(row), row.provider, row.ref, row.status_at(now).capitalize()] for row in events[:_EVENTS_SHOWN]]
    note = f"The latest {_EVENTS_SHOWN} of {events.count():,}." if len(rows) == _EVENTS_SHOWN else ""
    title = "Events whose stops, notices or readings may be lost"
    return render_page(
        request,
        "Confirm that what was lost is entered",
        explanation=f"{_lost_time(found)} Providers have a notification that asks them to send their part again. "
        "When the steps below are done, someone with the Settlement role confirms it here.",
        form=form if may_confirm else None,
        back=reverse("admin:index"),
        sections=[
            Section("What to repeat", ["Who", "What"], _TO_REPEAT, left=2),
            Section(title, ["Event", "Provider", "Instruction", "State"], rows, left=4, note=note),
        ],
    )


def _parse_serial(prefix: str, value: object) -> int:
    if not (parts := re.fullmatch(rf"NONE|(?:{prefix}-)?([0-9]{{1,9}})", str(value).upper())):
        raise ValueError(f"{quote(value)} is not one of this series, such as {prefix}-000012, or the word none")
    return int(parts[1] or 0)


class NumbersForm(OperationForm):
    def adapt(self, record: None) -> None:
        # Nothing is filled in, so that the backup's numbers cannot be accepted by pressing Enter.
        for kind, last in last_serials().items():
            known = f"The portal has up to {number_of(kind, last)}." if last else "Type none if there has been none."
            self.fields[PREFIXES[kind]] = ParsedField(
                partial(_parse_serial, PREFIXES[kind]),
                label=f"Last {kind.label.lower()} ({PREFIXES[kind]})",
                help_text=known,
            )
        self.fields["reason"] = reason_field("Kept in the log for good.", label="Where you found them")


@permission_required(MAY_CONFIRM_NUMBERS, raise_exception=True)
def numbers(request: Any) -> HttpResponse:
    if not (found := restores.unchecked(Check.INVOICE_NUMBERS)):
        return _nothing_waits(request)
    form, unlikely = NumbersForm(request.POST if request.method == "POST" else None), None
    if form.is_valid():
        try:
            following = confirm_last_numbers(
                last_issued={kind: form.cleaned_data[prefix] for kind, prefix in PREFIXES.items()},
                reason=form.cleaned_data["reason"],
                confirmed=Confirmed.by(request.POST.get("confirmed", "")),
                by=staff(request),
                now=timezone.now(),
            )
        except Unlikely as doubts:
            unlikely = doubts
        except Refusal as refusal:
            for problem in refusal.problems:
                form.add_error(problem.place, problem.cause)
        else:
            messages.success(request, f"The next numbers are {', '.join(following.values())}.")
            return redirect("admin:index")
    return render_page(
        request,
        "Confirm the last invoice numbers",
        explanation=f"{_lost_time(found)} Look up each series in your finance system, or ask providers.",
        form=form,
        unlikely=unlikely,
        warning="A bill that was invoiced in the lost time is invoiced again, under a new number. The new document "
        "names the lost numbers that it may replace. Record any payment of the lost one against it.",
        back=reverse("admin:index"),
    )
