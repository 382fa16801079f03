from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations import (
    amendments,
    awards,
    close,
    cycle,
    invoices,
    notifications,
    self_billing,
    statements,
)
from flexledger.settlement.operations.close import FINISH_CLOSE, ISSUE_STATEMENT, SETTLE_AWARDS
from flexledger.settlement.operations.proving import decide_complete_tests


@shared_task(name="flexledger.start_due_closes")
def start_due_closes() -> None:
    close.start_due_closes(by=Actor.system("close"), now=timezone.now())


@shared_task(name="flexledger.decide_proving_tests")
def decide_proving_tests() -> None:
    decide_complete_tests(by=Actor.system("proving"), now=timezone.now())


@jobs.handler(SETTLE_AWARDS)
def settle_awards(*, provider_id: int, award_ids: list[int], month: str, actor: str, now: datetime) -> None:
    awards.settle_awards(
        provider_id=provider_id, award_ids=award_ids, month=Month.parse(month), by=Actor(actor), now=now
    )


@jobs.handler(ISSUE_STATEMENT)
def issue_statement(*, provider_id: int, month: str, actor: str, now: datetime) -> None:
    statements.issue_statement(provider_id=provider_id, month=Month.parse(month), by=Actor(actor), now=now)


@jobs.handler(FINISH_CLOSE)
def finish_close(*, month: str, actor: str, now: datetime) -> None:
    close.finish_close(month=Month.parse(month), by=Actor(actor), now=now)


@shared_task(name="flexledger.advance_billing")
def advance_billing() -> None:
    self_billing.watch_agreements(by=cycle.BY, now=timezone.now())
    cycle.advance_billing(by=cycle.BY, now=timezone.now())


@jobs.handler(cycle.ADVANCE)
def advance_bill(*, bill_id: int, now: datetime) -> None:
    cycle.advance_bill(bill_id=bill_id, by=cycle.BY, now=now)


@jobs.handler(amendments.FOLLOW)
def follow_amendment(*, amendment_id: int, now: datetime) -> None:
    amendments.follow(amendment_id=amendment_id, by=cycle.BY, now=now)


@jobs.handler(invoices.PRINT)
def print_invoice(*, invoice_id: int, now: datetime) -> None:
    invoices.printed(invoice=Invoice.objects.get(id=invoice_id), by=cycle.BY, now=now)


@jobs.handler(notifications.EMAIL)
def email_provider(*, notification_id: int, now: datetime) -> None:
    notifications.email(notification_id=notification_id)


@jobs.handler(self_billing.EMAIL_STAFF)
def email_staff(*, now: datetime) -> None:
    self_billing.email_staff(now=now)
