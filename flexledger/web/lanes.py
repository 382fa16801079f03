"""Each kind of request has a lane with capacity of its own, and each lane is shared fairly among its callers."""

import re
import threading
from collections import Counter, deque
from typing import NamedTuple

from flexledger.core.files import MIB
from flexledger.web.callers import Caller, Kind


class Lane(NamedTuple):
    name: str
    places: int
    """How many requests a process runs at once. Each has a database connection."""
    room: int
    """How many it has in flight: sending their bodies, waiting, running or being answered. Each has a thread."""
    wait_seconds: float = 10
    """For a place."""
    lock_seconds: float = 2


CONTROL = Lane("control", 4, 48, wait_seconds=50, lock_seconds=50)
STOPS = Lane("stops", 2, 128, wait_seconds=50, lock_seconds=50)
SIGNALS = Lane("signals", 2, 128, lock_seconds=10)
RECEIPTS = Lane("receipts", 2, 128, lock_seconds=10)
PROBES = Lane("probes", 2, 32)
READINGS = Lane("readings", 4, 256)
GENERAL = Lane("general", 4, 128)
LARGE = Lane("large", 2, 48, wait_seconds=30)
STAFF = Lane("staff", 3, 64)
PUBLIC = Lane("public", 2, 64)
LOOK_UPS = Lane("look-ups", 1, 128)
"""For finding out whose a key or a session is."""
ALL = (CONTROL, STOPS, SIGNALS, RECEIPTS, PROBES, READINGS, GENERAL, LARGE, STAFF, PUBLIC, LOOK_UPS)

MOST_EACH = 48
"""Of one caller's requests in flight in a lane. It lets a provider's 40 sites all post at once."""
LARGE_BYTES = MIB
URGENT_BYTES = 16_384
"""No poll, receipt or stop is longer, so a body that is slow to parse cannot be sent into their lanes."""

# A route that is not named here is ordinary, so a new one is bounded and cannot touch the reserve.
_URGENT = {
    STOPS: re.compile(r"/(api/v1|provider)/units/[^/]+/stop/|/provider/(stops|units/[^/]+/restore)/"),
    SIGNALS: re.compile(r"/api/v1/signals/(\d+/)?|/provider/today/"),
    RECEIPTS: re.compile(r"/api/v1/signals/\d+/receipt/|/receipts/[^/]+/|/provider/signals/\d+/acknowledge/"),
}
_CONTROL = re.compile(
    r"""/api/v1/operator/(dispatch-requests|events|awards|alerts|constraints)/.*
    | /admin/dispatch/(dispatchrequest|instruction|signal|unitstop)/(
        control_room | propose | telephone | stand_down_schedule | stop_unit
        | \d+/(change|confirm|propose_again|stop_all|extend|stop|stand_down|telephoned|dismiss|restore)
    )/
    | /admin/jsi18n/ | /static/.*""",
    re.VERBOSE,
)


def lane_for(caller: Caller, path: str, *, size: int) -> Lane:
    """A path alone earns nothing: the reserve is only for those who could use it."""
    if caller.kind == Kind.STRANGER:
        return PUBLIC
    if size > LARGE_BYTES:
        return LARGE
    if caller.kind == Kind.STAFF:
        return CONTROL if _CONTROL.fullmatch(path) else STAFF
    if path == "/api/v1/readings/":
        return READINGS
    return next((lane for lane, paths in _URGENT.items() if size <= URGENT_BYTES and paths.fullmatch(path)), GENERAL)


class Shares:
    """A caller may take one while it holds fewer than are free, so a few busy callers always leave some for others."""

    def __init__(self, size: int) -> None:
        self._free = max(1, size)
        self._held: Counter[Caller] = Counter()
        self._waiting: dict[Caller, deque[threading.Event]] = {}
        self._lock = threading.Lock()

    def is_held_by(self, caller: Caller) -> bool:
        return self._held[caller] > 0

    def take(self, caller: Caller, *, wait_seconds: float = 0) -> bool:
        with self._lock:
            if self._may_take(caller):
                self._give(caller)
                return True
            if not wait_seconds:
                return False
            self._waiting.setdefault(caller, deque()).append(turn := threading.Event())
        turn.wait(wait_seconds)
        with self._lock:
            if not turn.is_set():
                self._waiting[caller].remove(turn)
                if not self._waiting[caller]:
                    del self._waiting[caller]
            return turn.is_set()

    def give_back(self, caller: Caller) -> None:
        with self._lock:
            self._free += 1
            self._held[caller] -= 1
            if not self._held[caller]:
                del self._held[caller]
            while able := [each for each in self._waiting if self._may_take(each)]:
                chosen = min(able, key=self._held.__getitem__)
                queue = self._waiting.pop(chosen)
                self._give(chosen)
                queue.popleft().set()
                if queue:
                    self._waiting[chosen] = queue  # At the back, so callers take turns however long their queues are.

    def _may_take(self, caller: Caller) -> bool:
        return self._held[caller] < min(self._free, MOST_EACH)

    def _give(self, caller: Caller) -> None:
        self._free -= 1
        self._held[caller] += 1
