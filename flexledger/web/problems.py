"""Every error of the API, as an RFC 9457 problem with a stable `code`."""

import sys
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from typing import Any

import msgspec
from django.conf import settings
from django.core.exceptions import RequestDataTooBig, TooManyFieldsSent
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.views import defaults
from django.views.decorators.csrf import csrf_exempt
from rest_framework import exceptions, serializers

from flexledger.core.errors import (
    Busy,
    Conflict,
    InvalidInput,
    NotAllowed,
    Problem,
    Refusal,
    RuleBroken,
    TooLarge,
    TooMany,
    Unknown,
)
from flexledger.core.files import MIB
from flexledger.eventlog import outages

MEDIA_TYPE = "application/problem+json"

SERVER_ERROR, UNAVAILABLE = "server-error", outages.Unavailable.code

_FOR_PROGRAMS = ("/api/", "/ready", "/health", "/metrics")
_STATUSES: dict[type[Refusal], int] = {
    TooMany: 429,
    Busy: 503,
    NotAllowed: 403,
    Unknown: 404,
    RuleBroken: 422,
    Conflict: 409,
    TooLarge: 413,
    Refusal: 400,
}


class PlaceAndCauseSerializer(serializers.Serializer):
    place = serializers.CharField(allow_blank=True, help_text="Such as `[3]`, the fourth item of a list.")
    cause = serializers.CharField()
    rule = serializers.CharField(required=False, help_text="The stable name of the market rule that was broken.")


class ProblemSerializer(serializers.Serializer):
    title = serializers.CharField()
    status = serializers.IntegerField()
    code = serializers.CharField(help_text="Stable, for programs.")
    detail = serializers.CharField()
    problems = PlaceAndCauseSerializer(many=True)


def responses(*statuses: int) -> dict[tuple[int, str], type[ProblemSerializer]]:
    """For the OpenAPI description of a route."""
    return {(status, MEDIA_TYPE): ProblemSerializer for status in statuses}


def written(problems: Iterable[Problem]) -> list[dict[str, str]]:
    return [{"place": p.place, "cause": p.cause, **({"rule": p.rule} if p.rule else {})} for p in problems]


def _flattened(detail: object, place: str = "") -> Iterator[Problem]:
    if isinstance(detail, dict):
        for name, inner in detail.items():
            step = f"[{name}]" if isinstance(name, int) else "" if name == "non_field_errors" else f".{name}"
            yield from _flattened(inner, f"{place}{step}".lstrip("."))
    elif isinstance(detail, list):
        for index, inner in enumerate(detail):
            yield from _flattened(inner, place if isinstance(inner, str) else f"{place}[{index}]")
    else:
        yield Problem(place, str(detail))


def respond(status: int, code: str, problems: Iterable[Problem], *, unlisted: int = 0, **extra: object) -> JsonResponse:
    listed = list(problems)
    more = len(listed) + unlisted - 1
    body = {
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": code,
        "detail": f"{listed[0]}{f' (and {more:,} more)' if more else ''}",
        "problems": written(listed),
    }
    return JsonResponse(body | extra, status=status, content_type=MEDIA_TYPE)


def status_of(refusal: type[Refusal]) -> int:
    return next(status for kind, status in _STATUSES.items() if issubclass(refusal, kind))


def refused(refusal: Refusal) -> JsonResponse:
    extra = {"columns": msgspec.to_builtins(refusal.columns)} if refusal.columns else {}
    response = respond(status_of(type(refusal)), refusal.code, refusal.problems, unlisted=refusal.unlisted, **extra)
    if isinstance(refusal, Busy | TooMany):
        response["Retry-After"] = str(refusal.wait_seconds)
    return response


def handle(error: Exception, context: dict[str, Any]) -> HttpResponse | None:
    if isinstance(error, RequestDataTooBig):
        error = TooLarge(f"the body is larger than the limit of {settings.DATA_UPLOAD_MAX_MEMORY_SIZE // MIB} MiB")
    elif isinstance(error, TooManyFieldsSent):
        error = InvalidInput([Problem("address", "has too many parameters")])
    elif isinstance(error, Http404):
        error = Unknown("you have no such record")
    elif outages.is_timeout(error):  # It is expected under load, so it is not left to be logged as a fault.
        error = outages.refusal_for(error) or error
    elif isinstance(error, TooMany):
        error = exceptions.Throttled(error.wait_seconds, str(error))
    if isinstance(error, Refusal):
        return refused(error)
    if isinstance(error, exceptions.ValidationError):
        error = InvalidInput(_flattened(error.detail))
        return respond(400, error.code, error.problems, unlisted=error.unlisted)
    if isinstance(error, exceptions.APIException):
        response = respond(error.status_code, error.default_code.replace("_", "-"), [Problem("", str(error.detail))])
        if challenge := getattr(error, "auth_header", None):
            response["WWW-Authenticate"] = challenge
        if wait := getattr(error, "wait", None):
            response["Retry-After"] = str(int(wait))
        return response
    return None


@csrf_exempt
def no_such_route(request: HttpRequest) -> HttpResponse:
    return respond(
        404, Unknown.code, [Problem("", "there is no such route; routes end in a slash, and /api/docs/ lists them")]
    )


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """For what Django refuses before any view is reached."""
    if not request.path.startswith("/api/"):
        return defaults.bad_request(request, exception)
    return respond(400, InvalidInput.code, [Problem("", "the request is malformed, or names a host that is not ours")])


def turned_away(refusal: Busy | TooMany, *, path: str) -> HttpResponse:
    """A problem for a program, or a page for a person. It needs no database."""
    if path.startswith(_FOR_PROGRAMS):
        return refused(refusal)
    page = render_to_string("503.html", {"cause": str(refusal).partition(";")[0], "code": refusal.code, "path": path})
    return HttpResponse(page, status=status_of(type(refusal)), headers={"Retry-After": str(refusal.wait_seconds)})


def server_error(request: HttpRequest) -> HttpResponse:
    """Django has logged the cause, which is no business of the caller's."""
    if refusal := outages.refusal_for(sys.exception()):
        return turned_away(refusal, path=request.path)
    if not request.path.startswith("/api/"):
        return HttpResponse(render_to_string("500.html", {"path": request.path}), status=500)
    return respond(500, SERVER_ERROR, [Problem("", "the portal failed; retry under the same Idempotency-Key")])
