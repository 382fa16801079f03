"""Counting API requests against their limits, in windows of a minute that open at the first request."""

import logging
import math
import threading
import time
from functools import cache
from typing import Any, NamedTuple

import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry

WINDOW_SECONDS = 60
REDIS_TIMEOUT_SECONDS = 0.2
REDIS_REST_SECONDS = 10

_COUNT = """
local used = redis.call('INCR', KEYS[1])
if used == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return {used, redis.call('PTTL', KEYS[1])}
"""

logger = logging.getLogger(__name__)


class Usage(NamedTuple):
    limit: int
    used: int
    reset_seconds: int

    @property
    def headers(self) -> dict[str, str]:
        return {
            "RateLimit-Limit": str(self.limit),
            "RateLimit-Remaining": str(max(0, self.limit - self.used)),
            "RateLimit-Reset": str(self.reset_seconds),
        }


class Counter:
    """Shared through Redis, if there is one. While that is down each process counts alone, and so refuses less."""

    def __init__(self, redis_url: str) -> None:
        self._windows: dict[str, tuple[int, float]] = {}
        self._lock = threading.Lock()
        self._prefix = settings.REDIS_PREFIX
        self._rests_until = 0.0
        self._script: Any = None
        if redis_url:
            self._script = redis.Redis.from_url(
                redis_url,
                socket_timeout=REDIS_TIMEOUT_SECONDS,
                socket_connect_timeout=REDIS_TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 0),
            ).register_script(_COUNT)

    def count(self, name: str) -> tuple[int, float]:
        """The requests in this window, with this one, and the seconds that are left of it."""
        now = time.monotonic()
        if self._script and now >= self._rests_until:
            try:
                used, left_ms = self._script(keys=[f"{self._prefix}requests:{name}"], args=[WINDOW_SECONDS * 1_000])
                return used, left_ms / 1_000
            except redis.RedisError as error:
                # So that only one request in a while waits for the timeout.
                self._rests_until = now + REDIS_REST_SECONDS
                logger.warning("Redis cannot count requests, so this process counts its own: %s", error)
        with self._lock:
            used, ends = self._windows.get(name, (0, now))
            used, ends = (used + 1, ends) if now < ends else (1, now + WINDOW_SECONDS)
            self._windows[name] = used, ends
        return used, ends - now


@cache
def counter(redis_url: str) -> Counter:
    return Counter(redis_url)


def spend(allowance: str, *, provider_id: int) -> Usage | None:
    """Count one request. `None` if the operator has lifted this limit."""
    if not (limit := settings.RATE_LIMITS[allowance]):
        return None
    used, seconds = counter(settings.REDIS_URL).count(f"{allowance}:{provider_id}")
    return Usage(limit, used, max(1, math.ceil(round(seconds, 3))))
