from datetime import datetime
from functools import partial

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations import (
    amendments,
    awards,
    close,
    cycle,
    invoices,
    self_billing,
    statements,
    warnings,
)
from flexledger.settlement.operations.close import FINISH_CLOSE, ISSUE_STATEMENT, SETTLE_AWARDS
from flexledger.settlement.operations.proving import decide_complete_tests

start_due_closes = scheduled("start_due_closes", close.start_due_closes, by=Actor.system("close"))
decide_proving_tests = scheduled("decide_proving_tests", decide_complete_tests, by=Actor.system("proving"))
advance_billing = scheduled(
    "advance_billing", self_billing.watch_agreements, cycle.advance_billing, warnings.queue_warnings, by=cycle.BY
)
jobs.handler(cycle.ADVANCE)(partial(cycle.advance_bill, by=cycle.BY))
jobs.handler(amendments.FOLLOW)(partial(amendments.follow, by=cycle.BY))
jobs.handler(warnings.WARN)(partial(warnings.warn, by=Actor.system("warnings")))
jobs.handler(self_billing.EMAIL_STAFF)(self_billing.email_staff)


@jobs.handler(SETTLE_AWARDS)
def settle_awards(*, provider_id: int, award_ids: list[int], month: str, actor: str, now: datetime) -> None:
    awards.settle_awards(
        provider_id=provider_id, award_ids=award_ids, month=Month.parse(month), by=Actor(actor), now=now
    )


@jobs.handler(ISSUE_STATEMENT)
def issue_statements(*, provider_ids: list[int], month: str, actor: str, now: datetime) -> None:
    statements.issue_statements(provider_ids=provider_ids, month=Month.parse(month), by=Actor(actor), now=now)


@jobs.handler(FINISH_CLOSE)
def finish_close(*, month: str, actor: str, now: datetime) -> None:
    close.finish_close(month=Month.parse(month), by=Actor(actor), now=now)


@jobs.handler(invoices.PRINT)
def print_invoice(*, invoice_id: int, now: datetime) -> None:
    invoices.printed(invoice=Invoice.objects.get(id=invoice_id), by=cycle.BY, now=now)
