from datetime import date, datetime

from flexledger.baselines.days import Days
from flexledger.baselines.operations import accuracy, due_refreshes, refreshing
from flexledger.core.calendar import Month
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled

_BY = Actor.system("baselines")

follow_baseline_inputs = scheduled("follow_baseline_inputs", due_refreshes.queue_refreshes)


@jobs.handler(refreshing.REFRESH)
def refresh(*, provider_id: int, unit_ids: list[int], first: str, last: str, now: datetime) -> None:
    days = Days(date.fromisoformat(first), date.fromisoformat(last)).each()
    refreshing.refresh(provider_id=provider_id, wanted=dict.fromkeys(unit_ids, days), by=_BY, now=now)


@jobs.handler(accuracy.MEASURE)
def measure_accuracy(*, provider_id: int, month: str, now: datetime) -> None:
    accuracy.measure(provider_id=provider_id, month=Month.parse(month), by=_BY, now=now)
