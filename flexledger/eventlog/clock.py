"""The time by which a process works: the wall clock's, for as long as the monotonic clock agrees with it."""

import time
import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from django.utils import timezone

TOLERANCE_SECONDS = 5.0
"""NTP's gradual corrections move both clocks alike, so only a step can part them by this much."""


def uptime() -> float:
    """Unlike `time.monotonic`, it counts a suspension, which is real downtime."""
    kind = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))
    return time.monotonic() if kind is None else time.clock_gettime(kind)


def _boot_id() -> str:
    """The same for all processes whose `uptime` is the same, in whichever container."""
    boot, shifts = Path("/proc/sys/kernel/random/boot_id"), Path("/proc/self/timens_offsets")
    try:
        return uuid.uuid5(uuid.NAMESPACE_OID, boot.read_text() + (shifts.read_text() if shifts.exists() else "")).hex
    except OSError:
        return uuid.uuid4().hex


class SteadyClock:
    def __init__(self, wall: Callable[[], datetime]) -> None:
        self.wall, self.boot_id, self.began_uptime = wall, _boot_id(), uptime()
        self.booted_at = wall().timestamp() - uptime()
        """In Unix time. Adding the uptime gives the time, whatever the wall clock has done since."""
        self.not_before: datetime | None = None
        """A time that the log has reached, if the wall clock started behind it."""
        self.unreported_jump = self.jump_seen_uptime = 0.0
        self.consulted_uptime: float | None = None
        self.began_in_a_jump = False

    def read(self) -> tuple[datetime, float]:
        """The wall clock, and the seconds by which it is ahead of the monotonic one."""
        # On both sides, since the process may be suspended between any two readings.
        before, wall, after = uptime(), self.wall(), uptime()
        claimed = wall.timestamp() - self.booted_at
        return wall, claimed - sorted([before, claimed, after])[1]

    def now(self) -> datetime:
        wall, ahead_by = self.read()
        if abs(ahead_by) <= TOLERANCE_SECONDS:
            return wall
        self.unreported_jump, self.jump_seen_uptime = ahead_by, uptime()
        return datetime.fromtimestamp(wall.timestamp() - ahead_by, UTC)

    def has_jumped(self) -> bool:
        return abs(self.read()[1]) > TOLERANCE_SECONDS

    def is_behind(self) -> bool:
        """Whether the wall clock denies that a time has come which the monotonic clock or the log has reached."""
        wall, ahead_by = self.read()
        if ahead_by < -TOLERANCE_SECONDS:
            self.unreported_jump, self.jump_seen_uptime = ahead_by, uptime()
            return True
        return self.not_before is not None and wall < self.not_before


steady: SteadyClock | None = None


def install() -> SteadyClock:
    """Put it behind `timezone.now`, so that no view, task or command, nor Django's sessions, can read around it."""
    global steady
    if steady is None:
        steady = SteadyClock(timezone.now)
        timezone.now = steady.now
    return steady
