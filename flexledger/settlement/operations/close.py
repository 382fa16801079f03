"""Starting and finishing the close of a month."""

import secrets
from datetime import datetime

from django.db.models import Min

from flexledger.core.calendar import Month, london_text
from flexledger.core.errors import Refusal
from flexledger.core.inputs import checked
from flexledger.core.values import CalendarMonth
from flexledger.dispatch.operations.schedule import issue_scheduled
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Job
from flexledger.eventlog.operations import seal_heads
from flexledger.rules.billing import DUE_HOUR
from flexledger.settlement.events.statements import MonthClosed
from flexledger.settlement.models import ClosedMonth
from flexledger.settlement.queries.bills import closing_day_ends_at, live_awards
from flexledger.settlement.queries.statements import award_ids_by_provider, is_closed
from flexledger.trades.models import Award

SETTLE_AWARDS, ISSUE_STATEMENT, FINISH_CLOSE = "close.settle-awards", "close.issue-statement", "close.finish"

AWARDS_PER_JOB = 500
"""A job makes some fifty queries however many it settles, but holds all their readings in memory."""

STATEMENTS_PER_JOB = 5
"""They share one commit, and the queries for what holds their bills."""

CATCH_UP_MONTHS = 12


class MonthNotOver(Refusal):
    code = "month-not-over"


@checked
def start_close(*, month: CalendarMonth, by: Actor, now: datetime) -> str:
    """Queue the month's jobs, and give the name of their run."""
    if now < month.ends_at:
        raise MonthNotOver(f"{month.name} cannot be closed before it ends, at {london_text(month.ends_at)}")
    run = f"close {month} {secrets.token_hex(6)}"
    _enqueue(run, month, by, now)
    return run


def is_under_way() -> bool:
    """A close with a failed job is not: it waits for a person."""
    own = Job.objects.filter(kind__in=(SETTLE_AWARDS, ISSUE_STATEMENT, FINISH_CLOSE))
    stuck = own.filter(state=Job.State.FAILED).values("run")
    return own.filter(state__in=(Job.State.WAITING, Job.State.RUNNING)).exclude(run__in=stuck).exists()


def _due_at(month: Month) -> datetime:
    return month.plus(1).at(day=1, hour=DUE_HOUR)


def _is_closed_when_due(month: Month) -> bool:
    """A close by hand in the small hours of the 1st does not stand in for the scheduled one."""
    return ClosedMonth.objects.filter(month=str(month)).exclude(closed_at__lt=_due_at(month)).exists()


def start_due_closes(*, by: Actor, now: datetime) -> list[Month]:
    """Start the close of each month that is due, including any missed while the portal was down.

    A month whose awards all reached the portal after its closing day is history being loaded, perhaps still without
    its readings. That is left for a person to close.
    """
    started, first_at = [], Award.objects.aggregate(first=Min("recorded_at"))["first"]
    for months_ago in range(CATCH_UP_MONTHS, 0, -1):
        month = Month.containing(now).plus(-months_ago)
        run = f"close {month} scheduled"
        if first_at is None or first_at >= closing_day_ends_at(month):
            continue
        if now < _due_at(month) or _is_closed_when_due(month) or jobs.has_run(run):
            continue
        if live_awards(month).exists():
            _enqueue(run, month, by, now)
            started.append(month)
    return started


def _enqueue(run: str, month: Month, by: Actor, now: datetime) -> None:
    issue_scheduled(by=by, now=now)  # After downtime, this may run before the scheduler has caught up.
    awards = award_ids_by_provider(month)
    common = {"month": str(month), "actor": by.name}
    chunks = [
        {**common, "provider_id": provider_id, "award_ids": ids[first : first + AWARDS_PER_JOB]}
        for provider_id, ids in awards.items()
        for first in range(0, len(ids), AWARDS_PER_JOB)
    ]
    providers = list(awards)
    groups = [
        {**common, "provider_ids": providers[first : first + STATEMENTS_PER_JOB]}
        for first in range(0, len(providers), STATEMENTS_PER_JOB)
    ]
    # The lock keeps two schedulers from both starting the same run.
    with log.locked(log.MARKET):
        if chunks and not jobs.has_run(run):
            jobs.enqueue(SETTLE_AWARDS, chunks, run=run, due_at=now)
            jobs.enqueue(ISSUE_STATEMENT, groups, run=run, stage=1, due_at=now)
            jobs.enqueue(FINISH_CLOSE, [common], run=run, stage=2, due_at=now)


def finish_close(*, month: Month, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        seal_heads(by=by, now=now)
        if not (_is_closed_when_due(month) if now >= _due_at(month) else is_closed(month)):
            log.append([MonthClosed(month=str(month))], by=by, at=now)
