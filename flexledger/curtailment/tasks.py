from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.curtailment.operations import charges
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor

BY = Actor.system("curtailment")


@shared_task(name="flexledger.advance_charges")
def advance_charges() -> None:
    charges.advance_charges(by=BY, now=timezone.now())


@jobs.handler(charges.ASSESS)
def assess(*, constraint_id: int, month: str, now: datetime) -> None:
    charges.assess(constraint_id=constraint_id, month=Month.parse(month), by=BY, now=now)
