from datetime import datetime

from django.contrib.auth.models import User
from django.db import transaction

from flexledger.access import history
from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.values import Name
from flexledger.timekeeping.models import Clock
from flexledger.timekeeping.queries import in_doubt


def doubt_name(row: Clock) -> str:
    """It changes if the clock jumps again, so that nobody confirms a reading that they were not shown."""
    return f"{row.boot_id} {row.doubted_at and row.doubted_at.timestamp()}"


@checked
def confirm_clock(*, doubt: Name, by: User, now: datetime) -> None:
    """The machine takes up its wall clock at its next look."""
    with transaction.atomic():
        rows = [row for row in in_doubt(now).select_for_update() if doubt_name(row) == doubt]
        if not rows:
            raise broken("clock-changed", "the clock has changed since this page was shown; look at it again")
        Clock.objects.filter(id=rows[0].id).update(confirmed_by=by.username)
        history.note(by, "Confirmed the server's clock", by=by, now=now, detail=rows[0].note)
