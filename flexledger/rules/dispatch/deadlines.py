"""NIE's deadlines for a notice of unavailability (section 4.5) and a proving test (section 4.1)."""

from datetime import datetime, timedelta

IN_TIME, SHORT_NOTICE, LATE = TIMINGS = ("in-time", "short-notice", "late")


def notice_timing(
    *,
    notified_at: datetime,
    starts_at: datetime,
    first_window_at: datetime,
    is_instructed: bool,
    ahead_hours: int,
    after_minutes: int,
) -> str:
    """Short notice is NIE's "as soon as possible", which only staff can judge."""
    if notified_at <= first_window_at - timedelta(hours=ahead_hours):
        return IN_TIME
    if not is_instructed:
        return SHORT_NOTICE
    return IN_TIME if notified_at <= starts_at + timedelta(minutes=after_minutes) else LATE
