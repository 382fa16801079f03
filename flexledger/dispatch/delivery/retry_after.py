"""The `Retry-After` header of RFC 9110, section 10.2.3."""

import re
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from flexledger.dispatch.models.signals import LONGEST_PAUSE


def _date(text: str) -> datetime | None:
    try:
        at = parsedate_to_datetime(text)
    except (ValueError, OverflowError, IndexError):
        return None
    return at if at.tzinfo else at.replace(tzinfo=UTC)


def wait_asked(header: str, *, now: datetime) -> timedelta | None:
    """Seconds or a date. A longer wait than `LONGEST_PAUSE` is cut to it, and anything unreadable or past is none."""
    if digits := re.fullmatch(r"[0-9]+", text := header.strip()):
        wait = timedelta(seconds=int(digits[0].lstrip("0")[:9] or 0))
    else:
        wait = (_date(text[:100]) or now) - now
    return min(wait, LONGEST_PAUSE) if wait > timedelta() else None
