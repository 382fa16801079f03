"""The outermost middleware."""

import logging
import os
import re
import time

from django.conf import settings
from django.http import HttpRequest, HttpResponse, HttpResponseNotAllowed

from flexledger.portal.monitoring import health, heartbeats, metrics
from flexledger.portal.monitoring.logs import activity, request_id
from flexledger.timekeeping import watch
from flexledger.web.middleware import View

_PROBES: dict[str, View] = {
    "/live": health.live,
    "/ready": health.ready,
    "/health": health.whole,
    "/metrics": metrics.page,
}
_PROXYS_ID = re.compile(r"[A-Za-z0-9-]{8,64}")
_ADDRESS = re.compile(r"[0-9a-fA-F.:]{2,45}")


def answer_probes(view: View) -> View:
    """Ahead of the check on host names and the redirect to TLS, since a probe comes by plain HTTP to a bare address."""

    def answering(request: HttpRequest) -> HttpResponse:
        heartbeats.note_serving()
        if (probe := _PROBES.get(request.path_info.removesuffix("/"))) is None:
            watch.consult()
            return view(request)
        response = probe(request) if request.method in ("GET", "HEAD") else HttpResponseNotAllowed(["GET", "HEAD"])
        response["Cache-Control"] = "no-store"
        return response

    return answering


def _client(request: HttpRequest) -> str | None:
    """Only the last address is the operator's own proxy's word."""
    forwarded = request.META.get("HTTP_X_FORWARDED_FOR") if settings.BEHIND_TLS else None
    address = str(forwarded or request.META.get("REMOTE_ADDR", "")).rpartition(",")[2].strip()
    return address if _ADDRESS.fullmatch(address) else None


def log_requests(view: View) -> View:
    def logging_one(request: HttpRequest) -> HttpResponse:
        given, began = request.META.get("HTTP_X_REQUEST_ID", ""), time.perf_counter()
        name = vars(request)["id"] = given if _PROXYS_ID.fullmatch(given) else os.urandom(16).hex()
        earlier = request_id.set(name)
        try:
            response = view(request)
            response["X-Request-ID"] = name
            if activity.isEnabledFor(logging.INFO):
                took_ms = round((time.perf_counter() - began) * 1_000, 1)
                fields = {"status": response.status_code, "duration_ms": took_ms, "client": _client(request)}
                activity.info("%s %s", request.method, request.path[:1_000], extra={"fields": fields})
            return response
        finally:
            request_id.reset(earlier)

    return logging_one
