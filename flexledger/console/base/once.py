"""A form that is sent twice, as by a double click, acts once, and both sendings get the first answer.

A browser shows only the second answer. So that one must carry the first one's messages, and any one-time secret.

Django masks the CSRF token afresh for each page, so the token tells one showing of a form from the next, and no form
needs a field of its own. The key is taken before the view runs, and not in its commit as `idempotency.once` would have
it, since a view may commit several times and send email in between.
"""

import hashlib
import json
import time
from base64 import urlsafe_b64encode
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial, wraps
from typing import Any

import msgspec
from cryptography.fernet import Fernet
from django.contrib import messages
from django.db import OperationalError
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.middleware.csrf import CSRF_TOKEN_LENGTH
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.crypto import salted_hmac
from django.utils.html import conditional_escape
from django.utils.safestring import mark_safe

from flexledger.console.base.operations import staff
from flexledger.console.base.pages import render_page
from flexledger.eventlog.idempotency import ANSWERS
from flexledger.eventlog.models import IdempotencyKey

SECRET_SHOWN_FOR = timedelta(minutes=1)
_WAITS, _WAIT_SECONDS = 200, 0.1
_REPEATED = "You sent this form more than once. It was carried out only the first time."


class Answer(msgspec.Struct):
    messages: list[tuple[int, str]]
    """Each one's level, and its text as HTML."""
    url: str = ""
    secret_page: dict[str, str] = {}


def acts_once(view: Callable[..., HttpResponseBase]) -> Callable[..., HttpResponseBase]:
    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **route: Any) -> HttpResponseBase:
        if len(request.POST.get("csrfmiddlewaretoken", "")) != CSRF_TOKEN_LENGTH:
            return view(request, *args, **route)
        sent = _digest(request)
        key = {"account": ANSWERS + staff(request).account, "key": hashlib.sha256(sent).hexdigest()}
        for _ in range(_WAITS):
            row, is_first = IdempotencyKey.objects.get_or_create(**key, defaults={"used_at": timezone.now()})
            if is_first:
                return _act(request, partial(view, request, *args, **route), row, sent)
            if row.result:
                return _repeat(request, row, sent)
            time.sleep(_WAIT_SECONDS)
        messages.warning(
            request, "You have sent this form already, and it has not been answered. See whether it worked."
        )
        return redirect("admin:index")

    return guarded


def _digest(request: HttpRequest) -> bytes:
    files = [(name, file.name, file.size) for name, files in request.FILES.lists() for file in files]
    sent = msgspec.json.encode([request.get_full_path(), list(request.POST.lists()), files])
    return salted_hmac("console form", sent, algorithm="sha256").digest()


def _cipher(sent: bytes) -> Fernet:
    """An answer may hold a secret. Its key comes from the form's random token, which is stored nowhere."""
    return Fernet(urlsafe_b64encode(sent))


def _act(
    request: HttpRequest, view: Callable[[], HttpResponseBase], row: IdempotencyKey, sent: bytes
) -> HttpResponseBase:
    answer = None
    try:
        response = view()
        answer = _answer(request, response)
        return response
    finally:
        own = IdempotencyKey.objects.filter(pk=row.pk)
        with suppress(OperationalError):  # A busy database must not cost them the answer to what has been done.
            if answer:
                kept = json.dumps(msgspec.structs.asdict(answer)).encode()
                own.update(result=_cipher(sent).encrypt(kept), used_at=timezone.now())
            else:
                own.delete()


def _answer(request: Any, response: HttpResponseBase) -> Answer | None:
    """None for a refusal, a check or a download, which can be asked for again."""
    said = [(each.level, str(conditional_escape(each.message))) for each in request._messages._queued_messages]
    context = getattr(response, "context_data", None) or {}
    if context.get("secret"):
        return Answer(
            said, secret_page={name: str(context.get(name, "")) for name in ("title", "explanation", "secret")}
        )
    is_refused = {level for level, _ in said} == {messages.ERROR}
    return Answer(said, response["Location"]) if response.has_header("Location") and not is_refused else None


def _repeat(request: HttpRequest, row: IdempotencyKey, sent: bytes) -> HttpResponseBase:
    answer = msgspec.json.decode(_cipher(sent).decrypt(bytes(row.result)), type=Answer)
    # The browser may have kept the first answer's messages.
    waiting = [(each.level, str(conditional_escape(each.message))) for each in messages.get_messages(request)]
    for level, html in dict.fromkeys([*waiting, *answer.messages, (messages.INFO, _REPEATED)]):
        messages.add_message(request, level, mark_safe(html))
    if not answer.secret_page:
        return redirect(answer.url)
    if timezone.now() - row.used_at <= SECRET_SHOWN_FOR:
        return render_page(request, **answer.secret_page)
    messages.warning(request, "The link or key that it gave cannot be shown again. If it is lost, issue another.")
    return redirect("admin:index")
