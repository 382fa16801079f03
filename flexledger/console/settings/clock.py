"""What staff are told when the server's clock is in doubt, and the page on which they confirm it."""

from datetime import datetime, timedelta
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.forms import CharField, HiddenInput
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.pages import render_page
from flexledger.console.base.parts import Section, badge, link_to
from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal
from flexledger.timekeeping import operations, queries


def _may_confirm(user: Any) -> bool:
    """Control is there at night, and an administrator looks after the server."""
    return any(map(user.has_perm, ("dispatch.change_instruction", "registry.add_parameterchange")))


def alerts(user: Any, now: datetime) -> Section | None:
    """For everyone's home page, and the control room."""
    check = link_to(reverse("clock"), "Check the clock") if _may_confirm(user) else "Tell an administrator"
    found = [(row, badge("In doubt", "bad"), check) for row in queries.in_doubt(now)]
    found += [(row, badge("Trusted", "good"), "") for row in queries.lately_noted(now)]
    rows = [[state, london_text(row.noted_at or now), row.note, step] for row, state, step in found]
    return Section("The server's clock", ["State", "When", "What happened", "What to do"], rows, 4) if rows else None


def confirm(request: Any) -> HttpResponse:
    if not _may_confirm(request.user):
        raise PermissionDenied
    now = timezone.now()
    if request.method == "POST":
        try:
            operations.confirm_clock(doubt=request.POST.get("doubt", ""), by=request.user, now=now)
        except Refusal as refusal:
            messages.error(request, f"Nothing was confirmed: {refusal}.")
            return redirect("clock")
        messages.success(request, "You have confirmed the server's clock. The portal takes it up in a few seconds.")
        return redirect("admin:index")
    if (row := queries.in_doubt(now).order_by("confirmed_by", "id").first()) is None:
        messages.info(request, "The server's clock is not in doubt.")
        return redirect("admin:index")
    form = OperationForm(None)
    form.fields["doubt"] = CharField(widget=HiddenInput, initial=operations.doubt_name(row))
    times = [["The server's clock", london_text(row.seen_at + timedelta(seconds=row.ahead_by))]]
    times += [["The portal's own time", london_text(row.seen_at)]] if row.ahead_by else []
    times += [["The log", london_text(row.not_before)]] if row.not_before else []
    return render_page(
        request,
        "Confirm that the server's clock is right",
        explanation=f"{row.note} Compare the times below with a clock that you trust. If the server's clock is "
        "wrong, do not confirm it. Have it put right, and the portal will carry on by itself.",
        warning="Once you confirm, trades close, months close and invoices are issued by the server's clock. "
        "None of that can be undone.",
        form=form,
        back=reverse("admin:index"),
        sections=[Section("The time, by each", ["Source", "Time in London"], times, left=2)],
    )
