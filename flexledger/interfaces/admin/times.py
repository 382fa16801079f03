"""How far off a time is, for people."""

from datetime import datetime, timedelta

from flexledger.core.text import count
from flexledger.interfaces.admin.parts import badge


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
