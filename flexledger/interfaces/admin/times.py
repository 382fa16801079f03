"""Times for people."""

import re
from datetime import datetime, timedelta

from flexledger.core.calendar import london_text
from flexledger.core.text import count
from flexledger.interfaces.admin.parts import badge

_INSTANT = re.compile(r"\b20\d\d-\d\d-\d\dT\d\d:\d\d:00Z")


def in_london(reason: str) -> str:
    """The portal's own reasons are stored as the API gives them, with instants in UTC."""

    def local(found: re.Match[str]) -> str:
        try:
            return london_text(datetime.fromisoformat(found[0]))
        except ValueError:
            return found[0]

    return _INSTANT.sub(local, reason)


def _length(span: timedelta) -> str:
    minutes = max(span // timedelta(minutes=1), 1)
    if minutes < 120:
        return count(minutes, "minute")
    return count(minutes // 60, "hour") if minutes < 48 * 60 else count(minutes // (24 * 60), "day")


def ago(at: datetime, now: datetime) -> str:
    return f"{_length(now - at)} ago"


def deadline_badge(due_at: datetime, now: datetime) -> str:
    if due_at <= now:
        return badge(f"{_length(now - due_at)} late", "bad")
    return badge(f"In {_length(due_at - now)}", "warning" if due_at - now <= timedelta(days=1) else "plain")
