from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.reports.operations import due_reports, event_reports

queue_reports = scheduled("queue_reports", due_reports.queue_reports)


@jobs.handler(due_reports.MAKE_REPORTS)
def make_reports(*, provider_id: int, award_ids: list[int], month: str, now: datetime) -> None:
    event_reports.make_reports(
        provider_id=provider_id, award_ids=award_ids, month=Month.parse(month), by=Actor.system("reports"), now=now
    )
