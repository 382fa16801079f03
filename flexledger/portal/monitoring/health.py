"""The state of each part of the portal, and the routes that tell it."""

from contextlib import suppress
from typing import NamedTuple

from django.conf import settings
from django.db import Error, connection
from django.http import HttpRequest, HttpResponse, JsonResponse
from redis import RedisError

from flexledger.eventlog import outages
from flexledger.portal.monitoring import heartbeats, writing
from flexledger.portal.monitoring.heartbeats import OK, Pulse
from flexledger.timekeeping import queries as clocks

DATABASE, DOWN, UNWRITABLE = outages.DATABASE, "down", "unwritable"


class Health(NamedTuple):
    states: dict[str, str]
    pulses: dict[str, Pulse]


def _database() -> str:
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
    except Error:
        return DOWN
    return UNWRITABLE if writing.TRIAL.fails() else OK


def examine() -> Health:
    try:
        pulses, redis = heartbeats.read(), OK
        failed = writing.lately_failed()
    except RedisError:
        pulses, redis, failed = dict.fromkeys(heartbeats.PARTS, Pulse("unknown", None)), DOWN, []
    servers = {DATABASE: _database(), **({"redis": redis} if settings.REDIS_URL else {})}
    servers |= {place: UNWRITABLE for place in failed if servers.get(place) != DOWN}
    if servers[DATABASE] == OK:
        with suppress(Error):
            servers["clock"] = clocks.state()
    return Health(servers | {part: pulse.state for part, pulse in pulses.items()}, pulses)


def _answer(*, needs_every_part: bool) -> HttpResponse:
    states = examine().states
    status = DOWN if states[DATABASE] == DOWN else OK if set(states.values()) == {OK} else "degraded"
    fails = status != OK if needs_every_part else status == DOWN
    return JsonResponse({"status": status, "parts": states}, status=503 if fails else 200)


def live(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"status": OK})


def ready(request: HttpRequest) -> HttpResponse:
    """With only a database that can be read, signals can still be polled. So nothing else fails this."""
    return _answer(needs_every_part=False)


def whole(request: HttpRequest) -> HttpResponse:
    return _answer(needs_every_part=True)
