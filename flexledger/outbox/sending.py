"""Sending email, and keeping what cannot go yet (RFC 5321, section 4.5.4.1).

While the mail server is down, one message in a while tries it for all the rest, so an outage holds up no worker.
"""

import logging
import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import transaction
from django.db.models import F, Max, Min, QuerySet

from flexledger.core.calendar import london_text
from flexledger.eventlog import jobs
from flexledger.eventlog.models import Job
from flexledger.outbox.models import UnsentEmail
from flexledger.output import mail

RETRY = "outbox.retry"
FIRST_WAIT = timedelta(seconds=10)
TRIED_FOR = timedelta(days=4)
KEPT_FOR = timedelta(days=30)
LATE = timedelta(minutes=5)
JOB_SECONDS = 5

State = UnsentEmail.State

logger = logging.getLogger(__name__)


class _Pace(NamedTuple):
    queue: str
    rest: timedelta
    """After finding the mail server down."""
    longest_wait: timedelta


_PACES = {
    True: _Pace(jobs.URGENT, timedelta(seconds=10), timedelta(minutes=2)),
    False: _Pace("batch", timedelta(minutes=1), timedelta(minutes=30)),
}
"""By whether it is urgent."""


class OneTimeLink(NamedTuple):
    """Only its kind and digest are kept. Each later attempt gives it a new secret."""

    kind: str
    digest: str
    url: str


Renewer = Callable[[str, datetime], OneTimeLink | None]
_renewers: dict[str, Renewer] = {}


def renews(kind: str, renewer: Renewer) -> None:
    """Given a digest and the time, it gives that link a new secret, unless it is used, replaced or expired."""
    _renewers[kind] = renewer


def waiting() -> QuerySet[UnsentEmail]:
    return UnsentEmail.objects.filter(state=State.WAITING)


def _rests_until(is_urgent: bool, now: datetime) -> datetime:
    last = waiting().filter(is_urgent=is_urgent, outage_at__lte=now).aggregate(at=Max("outage_at"))["at"]
    return max(now, last + _PACES[is_urgent].rest) if last else now


def _schedule(is_urgent: bool, now: datetime) -> None:
    """One job at a time looks after all that waits."""
    if first := waiting().filter(is_urgent=is_urgent).aggregate(at=Min("due_at"))["at"]:
        queue, due_at = _PACES[is_urgent].queue, max(first, _rests_until(is_urgent, now))
        run = "unsent alerts" if is_urgent else "unsent email"
        if not Job.objects.filter(run=run, state=Job.State.WAITING, due_at__lte=due_at).exists():
            jobs.enqueue(RETRY, [{"is_urgent": is_urgent}], run=run, due_at=due_at, queue=queue)


def _wait_after(attempts: int, is_urgent: bool) -> timedelta:
    return min(FIRST_WAIT * (1 << min(attempts - 1, 10)), _PACES[is_urgent].longest_wait)


def _attempt(row: UnsentEmail, url: str, now: datetime) -> mail.NotSent | None:
    """Notes a failure on the row, without saving it."""
    late = f"This was written at {london_text(row.written_at)}, and delayed." if now - row.written_at > LATE else ""
    row.attempts += 1
    try:
        mail.send(row.to, row.subject, "\n\n".join(filter(None, [late, row.text, url])))
    except mail.NotSent as failure:
        is_over = failure.is_permanent or now - row.written_at >= TRIED_FOR
        row.state, row.problem = State.FAILED if is_over else State.WAITING, failure.explanation
        row.due_at = now + _wait_after(row.attempts, row.is_urgent)
        row.outage_at = now if failure.is_outage else None
        logger.warning("An email %s: %s", "was not sent" if is_over else "will be tried again", failure)
        return failure
    return None


def _keep(rows: list[UnsentEmail], is_urgent: bool, now: datetime) -> None:
    UnsentEmail.objects.filter(written_at__lt=now - KEPT_FOR).delete()
    UnsentEmail.objects.bulk_create(rows)
    _schedule(is_urgent, now)


def send(to: Iterable[str], subject: str, text: str, *, is_urgent: bool = False, now: datetime) -> None:
    """It waits on the mail server, so call it in no transaction."""
    is_down, unsent = not is_urgent and _rests_until(is_urgent, now) > now, []
    for address in to:
        row = UnsentEmail(to=address, subject=subject, text=text, is_urgent=is_urgent, written_at=now, due_at=now)
        if is_down:
            row.problem = "The mail server is down, so this has not been tried yet."
        elif failure := _attempt(row, "", now):
            is_down = failure.is_outage
        else:
            continue
        unsent.append(row)
    if unsent:
        _keep(unsent, is_urgent, now)


def send_link(
    to: str, subject: str, text: str, link: OneTimeLink, *, may_wait: bool = True, now: datetime
) -> mail.NotSent | None:
    """Gives the failure, if there is one, for the person who asked. It is tried again unless that is permanent."""
    row = UnsentEmail(to=to, subject=subject, text=text, is_urgent=False, written_at=now)
    row.link_kind, row.link_digest = link.kind, link.digest
    if (failure := _attempt(row, link.url, now)) and may_wait and not failure.is_permanent:
        _keep([row], False, now)
    return failure


def _retry(row: UnsentEmail, now: datetime) -> None:
    """The row is put off before it is tried, so that a second job leaves it alone and a crash loses nothing."""
    stored, link = UnsentEmail.objects.filter(id=row.id), None
    with transaction.atomic():
        put_off = {"attempts": F("attempts") + 1, "due_at": now + _PACES[row.is_urgent].longest_wait}
        if not stored.filter(attempts=row.attempts).update(**put_off):
            return
        if row.link_kind and (link := _renewers[row.link_kind](row.link_digest, now)):
            stored.update(link_digest=link.digest)
    is_wanted = "@" in row.to and (link or not row.link_kind)  # The address may have been erased.
    if is_wanted and _attempt(row, link.url if link else "", now):
        stored.update(state=row.state, problem=row.problem, due_at=row.due_at, outage_at=row.outage_at)
    else:
        stored.delete()


def retry_due(*, is_urgent: bool, now: datetime) -> None:
    due = waiting().filter(is_urgent=is_urgent, due_at__lte=now).order_by("due_at", "id")
    deadline = time.monotonic() + JOB_SECONDS
    while time.monotonic() < deadline and _rests_until(is_urgent, now) == now and (row := due.first()):
        _retry(row, now)
    _schedule(is_urgent, now)


def try_again(*, now: datetime) -> int:
    """All of them, once staff have mended the cause. One that is over four days old gets one more attempt."""
    revived = UnsentEmail.objects.update(state=State.WAITING, due_at=now, outage_at=None)
    for is_urgent in _PACES:
        _schedule(is_urgent, now)
    return revived


def discard_failed() -> int:
    return UnsentEmail.objects.filter(state=State.FAILED).delete()[0]
