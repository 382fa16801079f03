"""When each background process last showed a sign of life. This needs the settings, but not Django's apps."""

import os
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry

BEAT, WEB = "beat", "web"
LONGEST_IDLE_SECONDS = {"dispatch": 60, "batch": 15 * 60}
"""Beat gives each queue a task at least twice a minute, but large files can keep every batch process busy."""
PARTS = (BEAT, *LONGEST_IDLE_SECONDS)
OK = "ok"

_KEPT_MS = 30 * 24 * 60 * 60 * 1_000
_TIMEOUT_SECONDS = 0.5

_serving: dict[int, threading.Thread] = {}
"""By process, since a thread does not survive a fork."""


class _InMemory:
    """Without Redis, the workers and beat are threads of the process that asks."""

    def __init__(self) -> None:
        self._times: dict[str, float] = {}

    def mark(self, name: str, *, only_first: bool = False) -> None:
        if not (only_first and name in self._times):
            self._times[name] = time.monotonic()

    def ages(self, names: Sequence[str]) -> list[float | None]:
        return [time.monotonic() - self._times[name] if name in self._times else None for name in names]


class _InRedis:
    """A mark's age is how much of its life has gone, so that no two machines' clocks are compared."""

    def __init__(self, url: str, prefix: str) -> None:
        self._prefix = f"{prefix}heartbeat:"
        self._redis = redis.Redis.from_url(
            url, socket_timeout=_TIMEOUT_SECONDS, socket_connect_timeout=_TIMEOUT_SECONDS, retry=Retry(NoBackoff(), 1)
        )

    def mark(self, name: str, *, only_first: bool = False) -> None:
        with suppress(redis.RedisError):  # A missing mark is itself the report, and Celery logs the outage.
            self._redis.set(self._prefix + name, "", px=_KEPT_MS, nx=only_first)

    def ages(self, names: Sequence[str]) -> list[float | None]:
        asking = self._redis.pipeline(transaction=False)
        for name in names:
            asking.pttl(self._prefix + name)
        # If Redis's own clock goes back, an old mark seems to lie in the future, and must not pass for a new one.
        return [abs(_KEPT_MS - left) / 1_000 if left >= 0 else None for left in asking.execute()]


@cache
def _marks_at(url: str, prefix: str) -> _InMemory | _InRedis:
    return _InRedis(url, prefix) if url else _InMemory()


def _marks() -> _InMemory | _InRedis:
    return _marks_at(settings.REDIS_URL, settings.REDIS_PREFIX)


def note_alive(part: str) -> None:
    marks = _marks()
    marks.mark(part)
    marks.mark(f"{part}@{socket.gethostname()}")
    # A worker that never finishes anything is timed from here.
    marks.mark(f"{part} worked", only_first=True)


def note_work(queue: str) -> None:
    _marks().mark(f"{queue} worked")


def note_failure(place: str) -> None:
    _marks().mark(f"{place} failed")


def failure_ages(places: Sequence[str]) -> list[float | None]:
    return _marks().ages([f"{place} failed" for place in places])


def note_serving() -> None:
    """From its first request until it ends, a web process marks that it lives, however idle it is."""
    if settings.REDIS_URL and os.getpid() not in _serving:
        heart = threading.Thread(target=_keep_marking, args=[WEB], name="heart", daemon=True)
        if _serving.setdefault(os.getpid(), heart) is heart:
            _marks().mark(WEB)
            heart.start()


def _keep_marking(name: str) -> None:
    while True:
        time.sleep(settings.STALL_SECONDS / 6)
        _marks().mark(name)


def web_is_down() -> bool:
    """With no mark, nothing is known. So it is without Redis, where the web server and the workers are one process."""
    with suppress(redis.RedisError):
        [age] = _marks().ages([WEB])
        return age is not None and _is_quiet(age)
    return False


class Pulse(NamedTuple):
    state: str
    """`ok`; `stopped`, if it has gone quiet; or `stalled`, if it finishes none of the tasks that beat sends."""
    age_seconds: float | None


def read(*, host: str = "") -> dict[str, Pulse]:
    """Of the workers on any machine, or on this one. It raises `RedisError` if Redis cannot say."""
    alive = [f"{part}@{host}" if host else part for part in PARTS]
    beat, *ages = _marks().ages([BEAT, *alive, *(f"{part} worked" for part in PARTS)])
    pulses = {}
    for part, age, idle in zip(PARTS, ages, ages[len(PARTS) :], strict=False):
        is_idle = part != BEAT and (idle or 0) > LONGEST_IDLE_SECONDS[part]
        state = "stopped" if _is_quiet(age) else "stalled" if is_idle and not _is_quiet(beat) else OK
        pulses[part] = Pulse(state, age)
    return pulses


def _is_quiet(age: float | None) -> bool:
    return age is None or age > settings.STALL_SECONDS
