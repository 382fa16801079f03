import re
from datetime import datetime

from django.utils.text import capfirst

from flexledger.core.calendar import london_text

_INSTANT = re.compile(r"\b\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def _in_london(found: re.Match[str]) -> str:
    try:
        return london_text(datetime.fromisoformat(found[0]))
    except (ValueError, OverflowError):  # Somebody's own words can look like an instant.
        return found[0]


def readable(reason: str) -> str:
    """A reason from the log, which writes instants in UTC, with London times and a capital on each line."""
    return "\n".join(map(capfirst, _INSTANT.sub(_in_london, reason).splitlines()))
