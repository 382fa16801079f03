"""Letting the control room's request have a process nearly to itself.

Python runs one thread at a time. After each of its hundred or so round trips to the database, a dispatch must wait for
every busy thread to use up its turn. So turns are made short, and other requests pause before their next query.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

USUAL_TURN_SECONDS = 0.001
SHORT_TURN_SECONDS = 0.000_2
LONGEST_PAUSE_SECONDS = 2.0


class RightOfWay:
    """A pause is earned by as long without one, so however busy the control room is, others have half of the time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_clear = threading.Event()
        self._is_clear.set()
        self._running = 0
        self._earned, self._earning_since, self._pause_ends = LONGEST_PAUSE_SECONDS, time.monotonic(), 0.0
        sys.setswitchinterval(USUAL_TURN_SECONDS)

    @contextmanager
    def taken(self) -> Iterator[None]:
        with self._lock:
            if not self._running:
                now = time.monotonic()
                self._pause_ends = now + min(LONGEST_PAUSE_SECONDS, self._earned + now - self._earning_since)
                self._is_clear.clear()
                sys.setswitchinterval(SHORT_TURN_SECONDS)
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    now = time.monotonic()
                    self._earned, self._earning_since = max(0, self._pause_ends - now), min(now, self._pause_ends)
                    self._is_clear.set()
                    sys.setswitchinterval(USUAL_TURN_SECONDS)

    def give_way(self, execute: Callable[..., Any], sql: str, params: Any, many: bool, context: Any) -> Any:
        """Wraps a query. A transaction never pauses, since it may hold the very lock that the dispatch needs."""
        if not self._is_clear.is_set() and not context["connection"].in_atomic_block:
            self._is_clear.wait(self._pause_ends - time.monotonic())
        return execute(sql, params, many, context)
