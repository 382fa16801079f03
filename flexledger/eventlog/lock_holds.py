"""How long the market's lock is held, and by what.

A short hold costs two readings of a clock. A longer one is remembered by its process, and shared through Redis by a
thread of its own, so that no operation waits for Redis or fails without it.
"""

import inspect
import logging
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from time import monotonic
from typing import Any, NamedTuple

import redis
from django.conf import settings
from django.db import transaction
from redis.backoff import NoBackoff
from redis.retry import Retry

NOTED_FROM_MS, WARNED_ABOVE_MS = 50, 250
WINDOW_SECONDS = 15 * 60
_TIMEOUT_SECONDS = 0.5
_PLUMBING = {"contextlib", __name__, "flexledger.eventlog.log", "flexledger.eventlog.optimistic"}

logger = logging.getLogger(__name__)


class _Hold(NamedTuple):
    holder: str
    milliseconds: int
    ended: float


_recent: deque[_Hold] = deque(maxlen=20_000)
"""More than one lock can be held for `NOTED_FROM_MS` in a window."""
_unshared: deque[_Hold] = deque(maxlen=20_000)
_sharing = threading.Lock()


def _holder() -> str:
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in _PLUMBING:
        frame = frame.f_back
    name = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}" if frame else "unknown"
    return name.removeprefix("flexledger.")


@contextmanager
def timed() -> Iterator[None]:
    """From now until the outermost transaction has committed, or until an error undoes this block."""
    holder, began = _holder(), monotonic()
    # Asked for first, so that whatever else waits for the commit is not counted.
    transaction.on_commit(lambda: _note(holder, began), robust=True)
    try:
        yield
    except Exception:
        _note(holder, began)
        raise


def _note(holder: str, began: float) -> None:
    ended = monotonic()
    if (milliseconds := round((ended - began) * 1_000)) < NOTED_FROM_MS:
        return
    if milliseconds > WARNED_ABOVE_MS:
        logger.warning("The market's lock was held for %d ms by %s", milliseconds, holder)
    _recent.append(hold := _Hold(holder, milliseconds, ended))
    if settings.REDIS_URL:
        _unshared.append(hold)
        # Not a daemon, so that a command reports its last hold before it ends.
        threading.Thread(target=_share, name="holds", daemon=False).start()


@cache
def _redis_at(url: str) -> Any:
    return redis.Redis.from_url(
        url, socket_timeout=_TIMEOUT_SECONDS, socket_connect_timeout=_TIMEOUT_SECONDS, retry=Retry(NoBackoff(), 1)
    )


def _key() -> str:
    return f"{settings.REDIS_PREFIX}lock-holds"


def _share() -> None:
    """They are dated by Redis's clock, so that no two machines' are compared. Any that fail go with the next."""
    while _unshared and _sharing.acquire(blocking=False):
        waiting = [_unshared.popleft() for _ in range(len(_unshared))]
        try:
            server = _redis_at(settings.REDIS_URL)
            now = server.time()[0]
            dated = {f"{hold.milliseconds} {hold.holder}": now - (monotonic() - hold.ended) for hold in waiting}
            if dated:
                server.zadd(_key(), dated)
                server.zremrangebyscore(_key(), 0, now - WINDOW_SECONDS)
        except redis.RedisError:
            _unshared.extend(waiting)
            return
        finally:
            _sharing.release()


def longest() -> dict[str, float]:
    """In seconds, for each holder in the window. While Redis is down, only this process's own are known."""
    since = monotonic() - WINDOW_SECONDS
    found = [(hold.milliseconds, hold.holder) for hold in _recent.copy() if hold.ended > since]
    if settings.REDIS_URL:
        with suppress(redis.RedisError):
            server = _redis_at(settings.REDIS_URL)
            for member in server.zrangebyscore(_key(), server.time()[0] - WINDOW_SECONDS, "+inf"):
                milliseconds, holder = member.decode().split(" ", 1)
                found.append((int(milliseconds), holder))
    return {holder: milliseconds / 1_000 for milliseconds, holder in sorted(found)}
