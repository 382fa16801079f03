"""Times for people."""

import re
from datetime import date, datetime, timedelta

from django.utils import timezone
from django.utils.text import capfirst

from flexledger.core.calendar import from_minute, london_date, london_text
from flexledger.core.text import count

_INSTANT = re.compile(r"\b\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def _in_london(found: re.Match[str]) -> str:
    try:
        return london_text(datetime.fromisoformat(found[0]))
    except (ValueError, OverflowError):  # Somebody's own words can look like an instant.
        return found[0]


def today() -> date:
    return london_date(timezone.now())


def minute_text(minute: int) -> str:
    return london_text(from_minute(minute))


def readable(reason: str) -> str:
    """A reason from the log, which writes instants in UTC, with London times and a capital on each line."""
    return "\n".join(map(capfirst, _INSTANT.sub(_in_london, reason).splitlines()))


def length_text(span: timedelta) -> str:
    minutes = max(span // timedelta(minutes=1), 1)
    if minutes < 120:
        return count(minutes, "minute")
    return count(minutes // 60, "hour") if minutes < 48 * 60 else count(minutes // (24 * 60), "day")


def ago(at: datetime, now: datetime) -> str:
    return f"{length_text(now - at)} ago"
