"""Leaving a large request to a worker, and the pages on which its owner then finds it."""

from typing import Any
from uuid import UUID

from django.contrib.admin import site
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.middleware.csrf import get_token
from django.shortcuts import redirect
from django.template.loader import render_to_string
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils import timezone
from django.utils.safestring import mark_safe

from flexledger.background import kinds, queue, replaying
from flexledger.background.models import Work
from flexledger.console.base.forms import OperationForm, SheetForm
from flexledger.console.base.operations import Call, Operation, staff
from flexledger.console.base.parts import Section, Tone, badge, link_to
from flexledger.core.calendar import london_text
from flexledger.core.files import check_size
from flexledger.web import downloads

_LISTED = 100
_TONES: dict[str, Tone] = {"running": "info", "done": "good", "refused": "warning", "failed": "bad"}


def left_to_worker(request: HttpRequest, title: str, *, is_large: bool, stores: bool = False) -> HttpResponse | None:
    """The way to its page, unless the request is to be answered here. One that `stores` overtakes no other."""
    by = staff(request)
    if replaying.work_behind(request) or not (is_large or (stores and queue.is_storing(by.account))):
        return None
    # They must keep every permission that they have, since any may shape the answer.
    needs = list(filter(request.user.has_perm, request.user.get_all_permissions()))
    work = replaying.defer_page(request, title=title, needs=needs, stores=stores, by=by)
    return redirect("background-work", work.ref)


def later(asked: Operation, call: Call, form: OperationForm | None, values: dict[str, Any]) -> HttpResponse | None:
    title = asked.title if call.record is None else f"{asked.title}: {call.record}"
    if isinstance(form, SheetForm):
        check_size(values["file"].size, max_bytes=form.max_bytes)
        is_large, is_check = kinds.SHEET.is_large(values["file"].file), call.confirmed.only_checks
        return left_to_worker(call.request, title + " (a check)" * is_check, is_large=is_large, stores=not is_check)
    return left_to_worker(call.request, title, is_large=bool(asked.is_large and asked.is_large(call, **values)))


def page_body(request: HttpRequest, work: Work, context: dict[str, Any]) -> HttpResponse:
    """For a worker, which has no session. A form that is shown again was refused, unless it was checked."""
    own = {"csrf_token": replaying.stand_in_token(work), "action": request.get_full_path()}
    html = render_to_string("flexledger/page_body.html", context | own)
    return HttpResponse(html, status=400 if context.get("form") and not context.get("is_checked") else 200)


def _own(request: HttpRequest, ref: UUID) -> Work:
    work = queue.works_of(staff(request).account).filter(ref=ref).first()
    if work is None:
        raise Http404
    if not request.user.has_perms(work.needs):
        raise PermissionDenied
    return work


def _state(work: Work) -> str:
    return badge(Work.State(work.state).label, _TONES.get(work.state, "plain"))


def list_page(request: HttpRequest) -> HttpResponse:
    rows = [
        [link_to(reverse("background-work", args=[work.ref]), work), london_text(work.asked_at), _state(work)]
        for work in queue.works_of(staff(request).account).reverse()[:_LISTED]
    ]
    context = {
        "title": "Your large requests",
        "explanation": "Exports, files and calculations that were too large to do while you waited. "
        "Each one's result is kept for a day.",
        "sections": [Section("Latest first", ["Request", "Asked", "State"], rows, left=3)],
    }
    return TemplateResponse(request, "flexledger/page.html", site.each_context(request) | context)


def status_page(request: HttpRequest, ref: UUID) -> HttpResponse:
    work = _own(request, ref)
    has_answer, page = queue.has_answer(work, now=timezone.now()), replaying.Page([])
    if has_answer and work.content_type == replaying.PAGE_TYPE:
        page = replaying.page_of(work, csrf_token=get_token(request))
    context = {
        "title": work.title,
        "work": work,
        "state": _state(work),
        "asked": london_text(work.asked_at),
        "expires": work.expires_at and london_text(work.expires_at),
        "has_answer": has_answer,
        "result": page,
        "body": mark_safe(page.html),
    }
    headers = {"Refresh": str(queue.POLL_SECONDS)} if work.is_open else {}
    return TemplateResponse(
        request, "flexledger/background.html", site.each_context(request) | context, headers=headers
    )


def download(request: HttpRequest, ref: UUID) -> HttpResponseBase:
    work = _own(request, ref)
    if work.disposition and queue.has_answer(work, now=timezone.now()):
        return downloads.answer_of(work)
    return redirect("background-work", ref)
