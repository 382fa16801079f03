from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.eventlog import idempotency, jobs
from flexledger.eventlog.actors import Actor
from flexledger.registry.operations import asset_review, parameters
from flexledger.registry.operations.zones import ASSIGN_ZONES


@jobs.handler(ASSIGN_ZONES)
def assign_zones(*, actor: str, now: datetime) -> None:
    asset_review.assign_zones(by=Actor(actor), now=now)


@jobs.handler(parameters.APPLY_PLAN)
def apply_plans(*, now: datetime) -> None:
    parameters.apply_due_plans(by=Actor.system("parameters"), now=now)


@shared_task(name="flexledger.forget_old_answers")
def forget_old_answers() -> None:
    idempotency.forget_old_answers(now=timezone.now())
