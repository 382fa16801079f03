"""Routes whose work grows with the caller's size, and the status and download of the jobs that they start."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any
from uuid import UUID

import msgspec
from django.db import Error
from django.http.response import HttpResponseBase
from django.urls import reverse
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import exceptions
from rest_framework.authentication import BaseAuthentication
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import retries
from flexledger.api.base import ProviderView, RouteView
from flexledger.api.fields import NO_STORE, AnyAccept
from flexledger.api.job_serializers import PREFER, RESPOND_ASYNC, JobSerializer
from flexledger.api.openapi.routes import ProviderSchema
from flexledger.api.operator.base import OperatorView
from flexledger.background import queue, replaying
from flexledger.background.kinds import Kind
from flexledger.background.models import Work
from flexledger.core.errors import Busy, Conflict, NotAllowed, Problem, TooLarge, Unknown
from flexledger.core.files import MIB
from flexledger.dispatch.models import OperatorKey
from flexledger.eventlog import idempotency
from flexledger.eventlog.models import IdempotencyKey
from flexledger.registry import scopes
from flexledger.registry.models import ApiKey
from flexledger.web import downloads, problems

MAX_RESULT_BYTES = MIB
_FAULT = "a fault in the portal stopped it; a list may be stored in part, so send the request again"


class JobNeeded(TooLarge):
    code = "job-needed"


def _status(request: Request, work: Work, *, while_open: int = 200) -> Response:
    route = "api:operator-job" if work.provider_id is None else "api:job"
    url = request.build_absolute_uri(reverse(route, args=[work.ref]))
    has_answer, is_done = queue.has_answer(work, now=timezone.now()), work.state == Work.State.DONE
    is_short = work.content_type == "application/json" and work.answer_size <= MAX_RESULT_BYTES
    document = None
    if has_answer and (is_short or not is_done):
        document = msgspec.json.decode(b"".join(queue.answers.kept(work.answer_id)) or b"null")
    elif work.state == Work.State.FAILED:
        document = msgspec.json.decode(problems.respond(500, problems.SERVER_ERROR, [Problem("", _FAULT)]).content)
    links = {"url": url, "download": f"{url}download/" if has_answer and is_done else None}
    outcome = {"result": None, "error": None, "result" if is_done else "error": document}
    shown = JobSerializer({**vars(work), **links, **outcome}).data
    if not work.is_open:
        return Response(shown, headers=NO_STORE)
    return Response(shown, while_open, headers={**NO_STORE, "Location": url, "Retry-After": str(queue.POLL_SECONDS)})


class _WhoAsked(BaseAuthentication):
    """In a worker: the key that the request came with, if it is still in force."""

    def authenticate(self, request: Request) -> tuple[Any, Any]:
        work = replaying.work_behind(request)
        assert work
        prefix = work.actor.partition(":")[2]
        if work.provider_id is None:
            in_force = OperatorKey.objects.filter(revoked_at=None, staff__is_active=True, staff__is_staff=True)
            if operator_key := in_force.filter(prefix=prefix).first():
                return operator_key.staff, work.by
        elif (key := ApiKey.objects.filter(prefix=prefix).first()) and key.works_at(timezone.now()):
            return key, work.by
        raise exceptions.AuthenticationFailed("the key that asked for this has since expired or been revoked")

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class MayBeJob(RouteView):
    """Above the size of its `work`, a worker calls the view. Only a caller that says it expects a 202 is given one.

    Any other might save the status as its file, or take it for word that its list was stored.
    """

    work: Kind
    work_method = "GET"
    waits_behind: tuple[str, ...] = ()
    """If only some lists could undo this one: what their paths have in them."""

    def sized_by(self) -> tuple[Any, ...]:
        """What the kind of work measures."""
        raise NotImplementedError

    def is_large(self) -> bool:
        return self.work.is_large(*self.sized_by())

    def stores(self) -> bool:
        """Whether the request must keep its place among the caller's other changes."""
        return False

    def refuse_before_job(self) -> None:
        """For what is quick to check, and the caller should hear at once."""

    def body(self) -> Iterable[bytes]:
        return [self.content]

    def get_authenticators(self) -> list[Any]:
        return [_WhoAsked()] if replaying.work_behind(self.request) else super().get_authenticators()

    def check_throttles(self, request: Request) -> None:
        if not replaying.work_behind(request):
            super().check_throttles(request)

    def handle_exception(self, exc: Exception) -> Response:
        if replaying.work_behind(self.request) and isinstance(exc, Error | Busy):
            raise exc  # The job is tried again.
        return super().handle_exception(exc)

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        method = str(request.method)
        is_meant = self.work_method == ("GET" if method == "HEAD" else method) and not replaying.work_behind(request)
        if is_meant:
            setattr(self, method.lower(), partial(self._now_or_later, getattr(self, method.lower())))
        super().initial(request, *args, **kwargs)
        if is_meant and method == "POST" and retries.HEADER in request.headers:
            self._free_key(request.headers[retries.HEADER])

    def _free_key(self, key: str) -> None:
        """A request that was refused or failed is tried afresh under its key, in a job as anywhere else."""
        idempotency.check_key(key)
        unsuccessful = queue.works_of(self.account).filter(state__in=(Work.State.REFUSED, Work.State.FAILED))
        for kept in IdempotencyKey.objects.filter(account=idempotency.ANSWERS + self.account, key=key):
            answer = retries.replayed(bytes(kept.result))
            if answer.status_code == 202 and unsuccessful.filter(ref=answer.data["id"]).exists():
                kept.delete()

    def _now_or_later(self, handler: Callable[..., HttpResponseBase], request: Request, **route: Any) -> Any:
        preferred = set(re.sub(r'[\s"]|;[^,]*', "", request.headers.get(PREFER, "").lower()).split(","))
        is_large, stores = self.is_large(), self.stores()
        if RESPOND_ASYNC not in preferred or request.method == "HEAD":
            if is_large:
                raise JobNeeded(
                    f"more than {self.work.most:,} {self.work.noun} are too many to answer at once, so nothing was "
                    f"done; send it with the header '{PREFER}: {RESPOND_ASYNC}', and follow the job that you are given"
                )
            if stores:
                queue.refuse_if_storing(self.account, under=self.waits_behind)
        elif is_large or "wait=0" in preferred or (stores and queue.is_storing(self.account, under=self.waits_behind)):
            self.refuse_before_job()
            view: Any = self
            method = self.work_method
            needs = view.scopes_for(method) if isinstance(self, ProviderView) else [view.permission_for(method)]
            body = self.body() if method == "POST" else ()
            work = replaying.defer_call(request._request, body=body, needs=needs, stores=stores, by=self.actor)
            return _status(request, work, while_open=202)
        return handler(request, **route)


class _JobSchema(ProviderSchema):
    def needs(self) -> tuple[str, dict[str, Any]]:
        sentence = "Needs the scope of the request that started it, and counts against the `general` limit."
        return sentence, {"x-scopes": [], "x-rate-limit": "general"}


class _ProvidersJob(ProviderView):
    schema = _JobSchema()

    def scopes_for(self, method: str) -> list[str]:
        return []

    def job(self, ref: UUID) -> Work:
        work, key = queue.work_of(self.account, ref), self.request.user
        if lacking := set(work.needs) - scopes.granted(key.scopes):  # type: ignore[union-attr]
            raise NotAllowed(f"this needs a key with {', '.join(sorted(lacking))}")
        return work


class _OperatorsJob(OperatorView):
    def job(self, ref: UUID) -> Work:
        work = queue.work_of(self.account, ref)
        if not self.request.user.has_perms(work.needs):
            raise exceptions.PermissionDenied(f"the key's holder lacks the permission {', '.join(work.needs)}")
        return work


class _Status(RouteView):
    job: Callable[[UUID], Work]

    @extend_schema(
        summary="What became of a large request",
        description="While it is unfinished, `Retry-After` says when to ask again.",
        responses=JobSerializer,
    )
    def get(self, request: Request, **route: UUID) -> Response:
        return _status(request, self.job(route["id"]))


class _Download(RouteView):
    job: Callable[[UUID], Work]
    content_negotiation_class = AnyAccept

    @extend_schema(
        summary="The answer to a large request",
        description="The file or document that the request would have been given at once.",
        responses={(200, "*/*"): OpenApiTypes.BINARY, **problems.responses(409)},
    )
    def get(self, request: Request, **route: UUID) -> HttpResponseBase:
        work = self.job(route["id"])
        if work.state != Work.State.DONE:
            raise Conflict(f"the job's state is {work.state}, so it has nothing to download")
        if not queue.has_answer(work, now=timezone.now()):
            raise Unknown("its answer is no longer kept; make the request again")
        return downloads.answer_of(work)


class JobStatus(_Status, _ProvidersJob):
    pass


class JobDownload(_Download, _ProvidersJob):
    pass


class OperatorJobStatus(_Status, _OperatorsJob):
    pass


class OperatorJobDownload(_Download, _OperatorsJob):
    pass
