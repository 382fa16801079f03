from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.dispatch.delivery.attempts import attempt_delivery
from flexledger.dispatch.operations import alerts, schedule, signals
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.output import mail

BY = Actor.system("dispatch")


@shared_task(name="flexledger.issue_scheduled")
def issue_scheduled() -> None:
    schedule.issue_scheduled(by=BY, now=timezone.now())


@shared_task(name="flexledger.advance_signals")
def advance_signals() -> None:
    signals.note_pollable(by=BY, now=timezone.now())
    signals.raise_due_stops(by=BY, now=timezone.now())
    alerts.raise_overdue_alerts(by=BY, now=timezone.now())


@jobs.handler(signals.DELIVER)
def deliver(*, signal_id: int, number: int, now: datetime) -> None:
    attempt_delivery(signal_id=signal_id, number=number, by=BY, now=now)


@jobs.handler(alerts.TELL_STAFF)
def tell_staff(*, subject: str, lines: list[str], now: datetime) -> None:
    text = "\n".join([*lines, "", mail.link_to("/admin/")])
    mail.send(mail.staff_who_can("dispatch.change_instruction"), subject, text)
