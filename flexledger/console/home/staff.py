from datetime import datetime, timedelta

from django.contrib.auth.models import User

from flexledger.access import history
from flexledger.console.base.parts import Section, link
from flexledger.core.calendar import london_text

DAYS = 14


def access_changes(now: datetime) -> Section | None:
    """A line for each account, so that no flood of small edits can push one out of sight."""
    accounts = history.changes_since(now - timedelta(days=DAYS))
    users = User.objects.in_bulk(accounts)
    rows = [
        [link(users[key], history.name_of(users[key])), london_text(lines[0].at), _summary(lines)]
        for key, lines in accounts.items()
        if key in users
    ]
    note = f"In the last {DAYS} days. Check that each is a real colleague, and expected it."
    return Section("Changes to staff access", ["Account", "Latest", "What"], rows, left=3, note=note) if rows else None


def _summary(lines: list[history.Line], most: int = 4) -> str:
    earlier = [f"and {len(lines) - most:,} earlier"] if len(lines) > most else []
    return "\n".join([*(f"{line.who}: {line.what}" for line in lines[:most]), *earlier])
