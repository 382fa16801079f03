"""Each process has a steady clock. A row for each machine keeps them together, and holds any doubt."""

import logging
from contextlib import suppress
from datetime import datetime, timedelta

from django.db import Error, IntegrityError, connection, transaction
from django.db.models import F, Q

from flexledger.core.calendar import london_text
from flexledger.dispatch.operations.alerts import tell_staff
from flexledger.eventlog import clock, jobs
from flexledger.eventlog.clock import TOLERANCE_SECONDS, SteadyClock
from flexledger.eventlog.models import MARKET, Bookmark, Job, Record
from flexledger.timekeeping.models import Clock

EVERY = timedelta(seconds=5)
RUNNING_WITHIN = 3 * EVERY
SMALL_STEP = timedelta(minutes=5)
"""What NTP may do to a clock that has drifted. It is accepted once it has stood for `SMALL_STEP_STANDS`."""
SMALL_STEP_STANDS = timedelta(minutes=15)
BETWEEN_EMAILS = timedelta(minutes=5)
KEPT_FOR = timedelta(days=30)

_LONGEST_WORK = timedelta(minutes=10)
_UNFINISHED = (Job.State.WAITING, Job.State.RUNNING)

logger = logging.getLogger(__name__)


def start() -> None:
    """As a process begins. If the wall clock is in a jump, it takes the time from the processes that saw the jump."""
    steady = clock.install()
    with suppress(Error):
        row = Clock.objects.filter(boot_id=steady.boot_id).first()
        if row and _holds_for(steady, row):
            _follow(steady, row)
            steady.began_in_a_jump = steady.has_jumped() and not row.doubted_at
    connection.close()  # The process may fork next.


def consult(*, only_in_a_jump: bool = False) -> None:
    """Before a request or a task. It usually reads one row every few seconds, and writes only if there is news."""
    if (steady := clock.steady) is None:
        return
    steady.now()  # Which notices a jump.
    last = steady.consulted_uptime
    is_due = last is None or abs(clock.uptime() - last) >= EVERY.total_seconds()
    if steady.unreported_jump or (is_due and not only_in_a_jump):
        with suppress(Error):  # The process keeps its own time, and the outage is reported elsewhere.
            try:
                _catch_up(steady)
            except IntegrityError:  # Another process made the machine's row first.
                _catch_up(steady)
        steady.consulted_uptime = clock.uptime()


def _catch_up(steady: SteadyClock) -> None:
    row = Clock.objects.filter(boot_id=steady.boot_id).first()
    if not (row and _holds_for(steady, row)):
        look()
        return
    _follow(steady, row)
    # On a machine with no dispatch worker, nothing else looks.
    is_unwatched = clock.uptime() - row.uptime >= 2 * EVERY.total_seconds()
    if is_unwatched if row.doubted_at else steady.unreported_jump or steady.has_jumped():
        look()


def look(*, now: datetime | None = None) -> None:
    """Compare the wall clock with every other witness. `now` is no help here, since it is what is in question."""
    if (steady := clock.steady) is None:
        return
    with transaction.atomic():
        row = Clock.objects.select_for_update().filter(boot_id=steady.boot_id).first()
        if row and not _holds_for(steady, row):
            row.delete()
            row, previous = None, row
        else:
            previous = None if row else Clock.objects.order_by("-seen_at").first()
        if row:
            _follow(steady, row)
        if steady.began_in_a_jump and steady.has_jumped():
            if row and not row.doubted_at:
                return  # A process that saw the jump is about to say so.
            if not row:  # None is left, so the portal was down.
                steady.booted_at += steady.read()[1]
                steady.unreported_jump = 0
        steady.began_in_a_jump = False
        database_at = _database_time()
        others = _other_machines(steady, database_at)
        row = row or _begin(steady, previous, others)
        _judge(steady, row, database_at, others)
        row.uptime, row.seen_at, row.database_at = clock.uptime(), steady.now(), database_at
        _bring_back_stragglers(row)
        _tell(row)
        row.save()
    if database_at:  # Or a machine that has gone would seem to run again if PostgreSQL's clock went back.
        gone = Clock.objects.filter(database_at__lt=database_at - RUNNING_WITHIN)
        gone.update(database_at=None)


def _holds_for(steady: SteadyClock, row: Clock) -> bool:
    """A row that only earlier processes kept says nothing: a gap since then is downtime. But a doubt outlasts them."""
    since = min(steady.began_uptime, clock.uptime() - RUNNING_WITHIN.total_seconds())
    return bool(row.doubted_at) or row.uptime >= since


def _follow(steady: SteadyClock, row: Clock) -> None:
    is_reported = row.doubted_at or (
        row.noted_at and row.noted_at.timestamp() > row.booted_at + steady.jump_seen_uptime
    )
    # Or it was measured against a time that the machine has given up.
    if is_reported or abs(row.booted_at - steady.booted_at) > TOLERANCE_SECONDS:
        steady.unreported_jump = 0
    steady.booted_at, steady.not_before = row.booted_at, row.not_before


def _database_time() -> datetime | None:
    if connection.vendor != "postgresql":
        return None
    with connection.cursor() as cursor:
        cursor.execute("SELECT clock_timestamp()")
        found: datetime = cursor.fetchone()[0]
        return found


def _other_machines(steady: SteadyClock, database_at: datetime | None) -> list[datetime]:
    """The time by each that is running. PostgreSQL's clock only measures how long ago they looked."""
    if database_at is None:
        return []
    rows = Clock.objects.filter(database_at__range=(database_at - RUNNING_WITHIN, database_at), not_before=None)
    looks = rows.exclude(boot_id=steady.boot_id).values_list("seen_at", "database_at")
    return [seen_at + (database_at - then) for seen_at, then in looks if then]


def _log_time() -> datetime | None:
    return Record.objects.in_chain(MARKET).values_list("recorded_at", flat=True).last()


def _agree(one: datetime, other: datetime) -> bool:
    return abs((one - other).total_seconds()) <= TOLERANCE_SECONDS


def _begin(steady: SteadyClock, previous: Clock | None, others: list[datetime]) -> Clock:
    """With no running process to say otherwise, a wall clock that is ahead of the log is believed."""
    now, log_at = steady.now(), _log_time()
    row = Clock(boot_id=steady.boot_id)
    # A stray entry does not outweigh the clock, if the portal itself never kept that time.
    reached_at = min(log_at, previous.seen_at) if log_at and previous else log_at
    if others:
        if not any(_agree(now, other) for other in others):
            steady.booted_at += (min(others) - now).total_seconds()
    elif previous and 0 < previous.ahead_by <= (now - previous.seen_at).total_seconds():
        steady.booted_at -= previous.ahead_by  # Rebooting during a jump does not make it true.
    elif reached_at and reached_at > now + SMALL_STEP:
        steady.not_before = row.not_before = reached_at
        row.doubted_at, row.log_ahead_at = now, log_at
        behind = f"The server's clock is behind the log, which had reached {london_text(reached_at)}."
        _note(row, f"{behind} Dispatch goes on. Trades, closes and bills wait.", now)
        _bring_back(reached_at, now)
    row.booted_at = steady.booted_at
    Clock.objects.filter(seen_at__lt=now - KEPT_FOR).delete()
    return row


def _judge(steady: SteadyClock, row: Clock, database_at: datetime | None, others: list[datetime]) -> None:
    wall, ahead_by = steady.read()
    now, brief_jump = wall - timedelta(seconds=ahead_by), steady.unreported_jump
    has_jumped = abs(ahead_by) > TOLERANCE_SECONDS
    if has_jumped and (not row.ahead_by or abs(ahead_by - row.ahead_by) > TOLERANCE_SECONDS):
        row.doubted_at, row.ahead_by, row.confirmed_by = now, ahead_by, ""
        waits = " Trades, closes and bills wait." if ahead_by < 0 else ""
        _note(row, f"The server's clock jumped {_jump(ahead_by)}. The portal is keeping its own time.{waits}", now)
    elif not has_jumped and not row.not_before and (row.ahead_by or brief_jump):
        jump = _jump(row.ahead_by or brief_jump)
        _note(row, f"The server's clock jumped {jump}, and came right again. The portal kept its own time.", now)
        row.doubted_at, row.ahead_by, row.confirmed_by = None, 0, ""
    elif not has_jumped and row.ahead_by:
        row.doubted_at, row.ahead_by, row.confirmed_by = now, 0, ""
    if row.doubted_at and (why := _reason_to_accept(row, wall, now, database_at, others)):
        moved = f", which jumped {_jump(ahead_by)}" if has_jumped else ""
        _note(row, f"The portal has accepted the server's clock{moved}, because {why}.", wall)
        row.doubted_at, row.ahead_by, row.confirmed_by, row.not_before = None, 0, "", None
        if ahead_by < -TOLERANCE_SECONDS:
            _bring_back(now, wall)
            row.log_ahead_at, row.left_at, row.went_back_to = _log_time(), now, wall
        has_jumped = False
    if not has_jumped:
        row.booted_at = steady.booted_at + ahead_by
    if not row.doubted_at:
        row.database_ahead_by = (database_at - wall).total_seconds() if database_at else 0
        if (log_at := _log_time()) and log_at > wall + SMALL_STEP and log_at != row.log_ahead_at:
            row.log_ahead_at = log_at
            _note(row, f"The log's last entry is dated {london_text(log_at)}, which is still to come.", wall)
    _follow(steady, row)
    steady.unreported_jump = 0


def _reason_to_accept(
    row: Clock, wall: datetime, now: datetime, database_at: datetime | None, others: list[datetime]
) -> str:
    if row.confirmed_by:
        return f"{row.confirmed_by} confirmed it"
    if any(_agree(wall, other) for other in others):
        return "another of the portal's machines agrees with it"
    if row.not_before:
        return "it is no longer behind the log" if wall >= row.not_before else ""
    # A database on the same machine jumps with it, and so is no witness.
    if database_at and _agree(wall, database_at) and _agree(wall, now + timedelta(seconds=row.database_ahead_by)):
        return "PostgreSQL's clock kept that time all along"
    if row.doubted_at and abs(wall - now) <= SMALL_STEP and now - row.doubted_at >= SMALL_STEP_STANDS:
        return "the step was small and has lasted"
    return ""


def _bring_back(wrong_now: datetime, now: datetime) -> None:
    """So that no lease, retry or bookmark waits for the clock to catch up. A job that is set for a date keeps it."""
    unfinished = Job.objects.filter(state__in=_UNFINISHED)
    is_timed_from_then = Q(due_at__lte=wrong_now) | Q(attempts__gt=0) | Q(queue=jobs.URGENT)
    unfinished.filter(is_timed_from_then, due_at__gt=now).update(due_at=F("due_at") - (wrong_now - now))
    unfinished.filter(sent_at__gt=now).update(sent_at=None)
    Bookmark.objects.filter(looked_at__gt=now).update(looked_at=now)


def _bring_back_stragglers(row: Clock) -> None:
    """Work that was under way when the time went back may yet write jobs by the time that it began with."""
    if row.left_at and row.went_back_to and row.seen_at - row.went_back_to < _LONGEST_WORK:
        step = row.left_at - row.went_back_to
        if step > 3 * _LONGEST_WORK:  # Otherwise they cannot be told from other jobs, and do not wait long.
            written = (row.left_at - _LONGEST_WORK, row.seen_at + step + timedelta(minutes=1))
            Job.objects.filter(state__in=_UNFINISHED, due_at__range=written).update(due_at=F("due_at") - step)
            Job.objects.filter(state__in=_UNFINISHED, sent_at__range=written).update(sent_at=None)
            Bookmark.objects.filter(looked_at__range=written).update(looked_at=F("looked_at") - step)


def _jump(seconds: float) -> str:
    size = abs(seconds)
    unit, length = ("hours", 3_600) if size >= 7_200 else ("minutes", 60) if size >= 120 else ("seconds", 1)
    return f"{'forward' if seconds > 0 else 'back'} by {size / length:,.0f} {unit}"


def _note(row: Clock, note: str, now: datetime) -> None:
    logger.warning(note)
    row.note, row.noted_at, row.is_told = note, now, False


def _tell(row: Clock) -> None:
    """A clock that goes to and fro sends only its latest news."""
    if not row.is_told and (row.told_uptime is None or row.uptime - row.told_uptime >= BETWEEN_EMAILS.total_seconds()):
        row.is_told, row.told_uptime = True, row.uptime
        tell_staff("The server's clock needs attention", [row.note], now=row.seen_at)
