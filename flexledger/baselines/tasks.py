from datetime import date, datetime

from celery import shared_task
from django.utils import timezone

from flexledger.baselines.days import Days
from flexledger.baselines.operations import accuracy, due_refreshes, refreshing
from flexledger.core.calendar import Month
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor

_BY = Actor.system("baselines")


@shared_task(name="flexledger.follow_baseline_inputs")
def follow_baseline_inputs() -> None:
    due_refreshes.queue_refreshes(now=timezone.now())


@jobs.handler(refreshing.REFRESH)
def refresh(*, provider_id: int, unit_ids: list[int], first: str, last: str, now: datetime) -> None:
    days = Days(date.fromisoformat(first), date.fromisoformat(last)).each()
    refreshing.refresh(provider_id=provider_id, wanted=dict.fromkeys(unit_ids, days), by=_BY, now=now)


@jobs.handler(accuracy.MEASURE)
def measure_accuracy(*, provider_id: int, month: str, now: datetime) -> None:
    accuracy.measure(provider_id=provider_id, month=Month.parse(month), by=_BY, now=now)
