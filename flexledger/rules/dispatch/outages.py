"""What keeps a dispatch group from being called, and how that reaches its settlement case."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from flexledger.core.calendar import END_OF_TIME, next_minute, subtract, to_minute
from flexledger.rules.payments.case import Notice, Utilisation
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS

NOTICE, LIMITS, REJECTED, STOP, UNPROVEN = "notice", "limits", "rejected", "stop", "unproven"
BARRED = "barred"
IN_TIME, SHORT_NOTICE, LATE = "in-time", "short-notice", "late"
LONGEST_NOTICE_MINUTES = max(product.notice_minutes or 0 for product in PRODUCTS.values())


class Outage(NamedTuple):
    notice: Notice
    cause: str
    is_waiting: bool = False


def notice_minutes(product: str) -> int:
    """An award with no product has no notice."""
    return (PRODUCTS[product].notice_minutes or 0) if product else 0


def notice_timing(
    *,
    notified_at: datetime,
    starts_at: datetime,
    first_window_at: datetime,
    is_instructed: bool,
    ahead_hours: int,
    after_minutes: int,
) -> str:
    """NIE's section 4.5. Short notice is its "as soon as possible", which only staff can judge."""
    if notified_at <= first_window_at - timedelta(hours=ahead_hours):
        return IN_TIME
    if not is_instructed:
        return SHORT_NOTICE
    return IN_TIME if notified_at <= starts_at + timedelta(minutes=after_minutes) else LATE


def of_stop(start: int, restored: int | None, *, notice_minutes: int) -> Outage:
    """No instruction could be given until the unit was restored, and one given then needs its notice."""
    return Outage(Notice(start, END_OF_TIME if restored is None else restored + notice_minutes, excuses=False), STOP)


def of_rejected(notice: Notice, *, notified_at: datetime, rejected_at: datetime, notice_minutes: int) -> Outage:
    """The part of it for which the group could not be called while it waited for staff. That may be nothing."""
    start, end = max(notice.start, to_minute(notified_at)), min(notice.end, next_minute(rejected_at) + notice_minutes)
    return Outage(Notice(start, end, notice.remaining_w, excuses=False), REJECTED)


def of_statuses(changes: Iterable[tuple[datetime, str]], *, notice_minutes: int) -> Iterator[Outage]:
    """A provider cannot be called from its suspension or termination until it is reinstated and its notice has run.

    `changes` has when each status was given, in order of time.
    """
    since = None
    for at, status in changes:
        is_barred = status in ("suspended", "terminated")
        if since is None and is_barred:
            since = next_minute(at)
        elif since is not None and not is_barred:
            yield Outage(Notice(since, next_minute(at) + notice_minutes, excuses=False), BARRED)
            since = None
    if since is not None:
        yield Outage(Notice(since, END_OF_TIME, excuses=False), BARRED)


def starts_unproven(product: str, *, is_traded: bool) -> bool:
    """A contract from a book is already running."""
    return is_traded and PRODUCTS[product].needs_proving


def of_tests(decided: Iterable[tuple[int, bool]], *, starts_unproven: bool) -> Iterator[Outage]:
    """From the start, or from the end of a failed test, to the end of the next that is passed.

    `decided` has each test's end and whether it passed, in order of time.
    """
    since = 0 if starts_unproven else None
    for end, has_passed in decided:
        if since is None and not has_passed:
            since = end
        elif since is not None and has_passed:
            yield Outage(Notice(since, end), UNPROVEN)
            since = None
    if since is not None:
        yield Outage(Notice(since, END_OF_TIME), UNPROVEN)


def reach(needed: Stretch, utilisations: Iterable[Utilisation]) -> Stretch:
    """Where a notice can matter: an event that starts inside the stretch may run on past its end."""
    return Stretch(needed.start, max([needed.end, *(u.end for u in utilisations)]))


def case_notices(
    outages: Iterable[Outage],
    events: Sequence[Utilisation],
    *,
    needed: Stretch,
    lowers_events: bool,
    withholds_in_events: bool = True,
) -> list[Notice]:
    """`lowers_events` is whether a notice can excuse delivery under the award's scheme.

    Under the first version of the rules, an outage that excused nothing cost no fee during an event.
    """
    during, found = reach(needed, events), []
    for notice, cause, _ in outages:
        # Cut to the case, so that what happens to it in a later month does not reissue this one's statement.
        spans = [(max(notice.start, during.start), min(notice.end, during.end))]
        excuses = notice.excuses or not lowers_events
        # Neither a rejected notice nor a suspension blocked the minutes for which the group was called.
        if spans[0][0] < spans[0][1] and (cause in (REJECTED, BARRED) or not (excuses or withholds_in_events)):
            spans = subtract(spans, ((u.start, u.end) for u in events))
        excuses = excuses or not withholds_in_events
        found += [Notice(start, end, notice.remaining_w, excuses) for start, end in spans if start < end]
    return found
