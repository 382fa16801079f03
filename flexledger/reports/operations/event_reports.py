"""Making the reports on some awards' events, and new versions of those that have changed."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

from msgspec.structs import replace

from flexledger.baselines.operations.refreshing import bring_up_to_date
from flexledger.core.calendar import Month, Span, to_minute
from flexledger.core.lists import chunks
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.reports.drafting import draft_reports
from flexledger.reports.events import ReportMade
from flexledger.reports.models import EventReport
from flexledger.reports.operations import follow_ups
from flexledger.reports.operations.due_reports import UNREPORTED

REPORTS_AT_ONCE = 100
"""Few enough to hold the market's lock for under 100 ms."""


def make_reports(*, provider_id: int, award_ids: Sequence[int], month: Month, by: Actor, now: datetime) -> None:
    """For the events that started in the month and have ended. A report that would say the same is left alone."""
    during = Span(month.start, min(month.end, to_minute(now)))
    bring_up_to_date(provider_id=provider_id, award_ids=award_ids, during=during, by=by, now=now)

    def commits(award_ids: Sequence[int]) -> Iterator[optimistic.Commit[int, None]]:
        with log.snapshot():
            begun = instructions.starting_in(month).owned_by(provider_id).exclude(kind__in=UNREPORTED)
            rows = list(begun.filter(group__award_id__in=award_ids).select_related("group__award").order_by("id"))
            positions = _latest_positions([row.id for row in rows])
            due = [row for row in rows if row.ends_at <= now and (row.id in positions or _took_place(row))]
            drafts = draft_reports(due, provider_id=provider_id, now=now)
        standing = {record.event.instruction_id: record.event for record in log.read(log.MARKET, positions.values())}
        changed = [report for draft in drafts if (report := _next_version(draft, standing.get(draft.instruction_id)))]
        for some in chunks(changed, REPORTS_AT_ONCE):
            ids = [report.award_id for report in some]
            yield optimistic.Commit(ids, partial(_are_overtaken, some, positions), partial(_record, some, by, now))

    giving_up = optimistic.InputsKeepMoving(f"the reports for {month} changed during every calculation")
    optimistic.record(award_ids, commits, giving_up=giving_up)


def _took_place(row: Instruction) -> bool:
    return row.state != Instruction.State.STOOD_DOWN


def _latest_positions(instruction_ids: Sequence[int]) -> dict[int, int]:
    latest = EventReport.objects.filter(is_latest=True).only("instruction_id")
    return {row.instruction_id: row.id for row in latest.among("instruction_id", instruction_ids)}


def _next_version(draft: ReportMade, standing: ReportMade | None) -> ReportMade | None:
    if standing is None:
        return replace(draft, version=1)
    positions = {"market_position": draft.market_position, "readings_position": draft.readings_position}
    return None if replace(standing, version=0, **positions) == draft else replace(draft, version=standing.version + 1)


def _are_overtaken(reports: Sequence[ReportMade], positions: dict[int, int]) -> bool:
    """By another job's."""
    ids = [report.instruction_id for report in reports]
    return _latest_positions(ids) != {key: positions[key] for key in ids if key in positions}


def _record(reports: Sequence[ReportMade], by: Actor, now: datetime) -> None:
    log.append(reports, by=by, at=now)
    follow_ups.follow(reports, by=by, now=now)
