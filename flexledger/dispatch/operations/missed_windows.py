"""Telling staff of scheduled delivery that went by with no signal."""

from datetime import datetime

from django.db import transaction

from flexledger.dispatch.operations.alerts import ALERTS_AT_ONCE, tell_staff
from flexledger.dispatch.queries import attention
from flexledger.eventlog.models import Bookmark
from flexledger.output import mail

_BOOKMARK = "missed windows"


def tell_of_missed_windows(*, now: datetime) -> None:
    """Call it after `issue_scheduled`, which records the windows that passed while the portal was down."""
    if not mail.is_set_up():
        return
    with transaction.atomic():
        first = {"positions": {}, "looked_at": now - attention.MISSED_SHOWN_FOR}
        bookmark, _ = Bookmark.objects.select_for_update().get_or_create(id=_BOOKMARK, defaults=first)
        if bookmark.looked_at < now:
            missed = attention.missed_windows(ended_after=bookmark.looked_at, now=now)
            if lines := [f"No signal was sent: {row}" for row in missed[:ALERTS_AT_ONCE]]:
                rest = missed.count() - len(lines)
                tell_staff("Scheduled delivery was missed", lines + [f"And {rest:,} more."] * bool(rest), now=now)
            Bookmark.objects.filter(id=_BOOKMARK).update(looked_at=now)
