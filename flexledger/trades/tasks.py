from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.trades.operations import opportunities, proposals, weeks

BY = Actor.system("trades")


@shared_task(name="flexledger.advance_trades")
def advance_trades() -> None:
    opportunities.advance_opportunities(by=BY, now=timezone.now())
    weeks.advance_weeks(by=BY, now=timezone.now())


@jobs.handler(opportunities.PROPOSE)
def propose(*, opportunity_id: int, now: datetime) -> None:
    proposals.propose_first(opportunity_id=opportunity_id, by=BY, now=now)
