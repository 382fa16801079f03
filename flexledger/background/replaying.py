"""Storing a request, and handing it to its view in a worker."""

import gc
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import datetime, timedelta
from typing import Any, BinaryIO

import msgspec
from django.contrib.auth.models import User
from django.contrib.messages.storage.base import BaseStorage
from django.core.exceptions import PermissionDenied
from django.core.files.uploadedfile import UploadedFile
from django.core.handlers.wsgi import WSGIRequest
from django.db.models import Q
from django.http import Http404, HttpRequest, HttpResponse, QueryDict
from django.urls import resolve
from django.utils import timezone
from django.utils.datastructures import MultiValueDict

from flexledger.background import queue
from flexledger.background.models import Work
from flexledger.core.files import MIB
from flexledger.eventlog import restores, spool
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.jobs import leases
from flexledger.eventlog.models import Job

LONGEST = timedelta(hours=2)
PAGE_TYPE = "application/vnd.flexledger.page+json"

_KEPT = ("REQUEST_METHOD", "QUERY_STRING", "HTTP_ACCEPT")
"""Never a key or a cookie."""
AUCTION_PATHS = ("/markets/", "/auctions/")


class Asked(msgspec.Struct):
    path: str
    environ: dict[str, str]
    user_id: int | None = None
    """Of the member of staff who was signed in."""
    fields: str = ""
    """A person's form, whose file is the body."""
    file: tuple[str, str] | None = None
    """Its field and its name."""


class Page(msgspec.Struct):
    """What a signed-in person would have been shown in place of a file."""

    messages: list[tuple[str, str]]
    """Each with its level, such as `error`."""
    html: str = ""
    next: str = ""


def work_behind(request: Any) -> Work | None:
    """What a view is answering, if a worker has called it."""
    return getattr(request, "background_work", None)


def stand_in_token(work: Work) -> str:
    """For a form that a worker shows, since it has no session."""
    return f"token-{work.ref}"


def page_of(work: Work, *, csrf_token: str) -> Page:
    page = msgspec.json.decode(b"".join(queue.answers.kept(work.answer_id)), type=Page)
    page.html = page.html.replace(stand_in_token(work), csrf_token)
    return page


def sent_at(request: Any) -> datetime:
    """For bids and needs, which count from when they reached the portal, however long they waited for a worker."""
    return work.asked_at if (work := work_behind(request)) else timezone.now()


def has_auction_lists(sent_before: datetime) -> bool:
    """Whether any unfinished request from before then may hold bids or needs."""
    kept = Work.objects.filter(state__in=Work.OPEN, asked_at__lt=sent_before).values_list("request", flat=True)
    posts = (asked for asked in msgspec.convert(list(kept), list[Asked]) if asked.environ["REQUEST_METHOD"] == "POST")
    return any(part in asked.path for asked in posts for part in AUCTION_PATHS)


def _environ(request: HttpRequest) -> dict[str, str]:
    kept = {name: str(request.META[name]) for name in _KEPT if name in request.META}
    return kept | {"HTTP_HOST": request.get_host(), "wsgi.url_scheme": str(request.scheme)}


def defer_call(request: HttpRequest, *, body: Iterable[bytes], needs: Sequence[str], stores: bool, by: Actor) -> Work:
    """For a request with a key. Its view must know the key's holder again from the work's `actor`."""
    asked = Asked(request.path_info, _environ(request) | {"CONTENT_TYPE": request.META.get("CONTENT_TYPE", "")})
    title, kept = f"{request.method} {request.path}", msgspec.to_builtins(asked)
    return queue.submit(title=title, request=kept, body=body, needs=needs, stores=stores, by=by, now=timezone.now())


def defer_page(request: Any, *, title: str, needs: Sequence[str], stores: bool, by: Actor) -> Work:
    """For someone who is signed in. A provider's page must know its person again from the work's `actor`."""
    fields = request.POST.copy()
    fields.pop("csrfmiddlewaretoken", None)
    name, file = next(iter(request.FILES.items()), ("", None))
    asked = Asked(request.path_info, _environ(request), None if by.provider_id else request.user.pk, fields.urlencode())
    asked.file = None if file is None else (name, file.name)
    return queue.submit(
        title=title,
        request=msgspec.to_builtins(asked),
        body=() if file is None else file.chunks(MIB),
        needs=needs,
        stores=stores,
        by=by,
        now=timezone.now(),
    )


def _view(request: HttpRequest) -> Any:
    request.resolver_match = match = resolve(request.path_info)
    response = match.func(request, *match.args, **match.kwargs)
    return response.render() if hasattr(response, "render") else response


def _as_person(request: Any, asked: Asked, work: Work, body: BinaryIO) -> Any:
    request.user = User.objects.filter(Q(pk=asked.user_id), is_active=True).first()
    request.POST, request._files = QueryDict(asked.fields), MultiValueDict()
    if asked.file:
        request._files[asked.file[0]] = UploadedFile(body, asked.file[1], size=work.body_size)
    request._messages = told = BaseStorage(request)
    request._dont_enforce_csrf_checks = True  # It passed them when it was sent.
    try:
        is_allowed = work.provider_id or (request.user and request.user.has_perms(work.needs))
        if not is_allowed or restores.is_in_doubt(work.asked_at):
            raise PermissionDenied
        response = _view(request)
    except (PermissionDenied, Http404):
        page, status = Page([("error", "Your access, or the record, changed after you asked. Ask again.")]), 403
    else:
        if response.has_header("Content-Disposition"):
            return response
        messages = [(each.level_tag, str(each)) for each in told._queued_messages]  # type: ignore[attr-defined]
        page = Page(messages, response.text, response.get("Location", ""))
        status = 400 if {level for level, _ in messages} == {"error"} else response.status_code
    return HttpResponse(msgspec.json.encode(page), content_type=PAGE_TYPE, status=status)


@contextmanager
def _response(work: Work) -> Iterator[Any]:
    asked = msgspec.convert(work.request, Asked)
    with spool.on_disk(queue.bodies.kept(work.body_id)) as file, file.path.open("rb") as body:
        if file.size != work.body_size:
            raise RuntimeError("part of the request's body is missing")
        is_call = "CONTENT_TYPE" in asked.environ
        environ = {
            **asked.environ,
            "PATH_INFO": asked.path.encode().decode("latin-1"),
            "CONTENT_LENGTH": str(file.size if is_call else 0),
            "wsgi.input": body if is_call else io.BytesIO(),
        }
        request: Any = WSGIRequest(environ)
        request.background_work = work
        yield _view(request) if is_call else _as_person(request, asked, work, body)


def answer_request(*, work_id: int, now: datetime) -> None:
    """It may run twice, so only a view that is safe to repeat may be left to it."""
    if (work := queue.start(work_id, now=now)) is None:
        return
    gc.collect()  # Or the bodies of earlier requests, which their views' cycles keep, could pile up here.
    job = Job.objects.filter(run=work.run, state=Job.State.RUNNING).first()
    # To disk first: a streamed answer reads the database as it goes, and SQLite cannot write meanwhile.
    with (
        leases.held(job, at_most=LONGEST) if job else nullcontext(),
        _response(work) as response,
        spool.on_disk(response) as file,
    ):
        queue.finish(
            work,
            Work.State.DONE if response.status_code < 400 else Work.State.REFUSED,
            answer_id=queue.answers.keep(file.path, now=timezone.now()),
            answer_size=file.size,
            content_type=response.get("Content-Type", ""),
            disposition=response.get("Content-Disposition", ""),
            now=timezone.now(),
        )
