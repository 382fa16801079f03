from datetime import datetime

from flexledger.eventlog.models import Bookmark
from flexledger.insight.models import StaleMonth

FOLLOWER = "insight"


def summarised_at() -> datetime | None:
    """Everything recorded before this is counted. `None` until the whole log has been added up once."""
    looked = Bookmark.objects.filter(id=FOLLOWER).values_list("looked_at", flat=True)
    times = [*looked, *StaleMonth.objects.values_list("fresh_at", flat=True)]
    return min(filter(None, times)) if times and all(times) else None
