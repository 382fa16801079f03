from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.reports.operations import due_reports, event_reports


@shared_task(name="flexledger.queue_reports")
def queue_reports() -> None:
    due_reports.queue_reports(now=timezone.now())


@jobs.handler(due_reports.MAKE_REPORTS)
def make_reports(*, provider_id: int, award_ids: list[int], month: str, now: datetime) -> None:
    event_reports.make_reports(
        provider_id=provider_id, award_ids=award_ids, month=Month.parse(month), by=Actor.system("reports"), now=now
    )
