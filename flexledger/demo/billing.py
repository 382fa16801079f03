"""Month ends: closes, a query, invoices and payment runs. And the budgets that they count against."""

from collections import Counter
from datetime import date, datetime, timedelta

from flexledger.baselines.operations.due_refreshes import queue_refreshes
from flexledger.core.calendar import Month, london_date
from flexledger.curtailment import tasks as curtailment
from flexledger.curtailment.operations.charges import advance_charges
from flexledger.demo import cast
from flexledger.demo.logins import colleague, desk_of, staff
from flexledger.demo.script import Script, work
from flexledger.eventlog.actors import Actor
from flexledger.insight.operations.budgets import set_budget
from flexledger.insight.periods import year_of
from flexledger.registry import queries as registry
from flexledger.reports.operations.due_reports import queue_reports
from flexledger.rules.billing import SALES
from flexledger.settlement.models import Bill, Invoice, Query, Remittance
from flexledger.settlement.operations import billing_queries, cycle, invoices, payment_runs
from flexledger.settlement.operations.close import start_close, start_due_closes
from flexledger.settlement.operations.finance_codes import NewCodes, set_codes
from flexledger.settlement.operations.payments import NewPayment, record_payment
from flexledger.settlement.queries.bills import blockers
from flexledger.settlement.queries.payment_runs import due, earliest_pay_date
from flexledger.settlement.queries.statements import is_closed

_BUDGET_PENCE_A_DAY = 75_000


def set_up(*, days: tuple[date, date], now: datetime) -> None:
    """Finance codes, and a budget for each regulatory year in proportion to its days of contracts."""
    by = staff("Settlement")
    for number, ref in enumerate(cast.TRADERS, 1):
        codes = NewCodes(supplier_number=f"S{number:05d}", purchase_order=f"PO-45{number:04d}")
        set_codes(provider=registry.provider(ref), codes=codes, by=by, now=now)
    years = Counter(year_of(days[0] + timedelta(days=offset)) for offset in range((days[1] - days[0]).days + 1))
    for year, length in years.items():
        pence = round(length * _BUDGET_PENCE_A_DAY, -5)
        set_budget(year=year, amount_pence=pence, reason="The business plan", by=by, now=now)


def assess(*, now: datetime) -> None:
    """Baselines, and then the reports that need them."""
    for look in (queue_refreshes, queue_reports):
        look(now=now)
        work(now=now)


def advance(*, now: datetime) -> None:
    """As beat does, but without settling every bill again, which it will do as soon as the demo serves."""
    start_due_closes(by=Actor.system("close"), now=now)
    work(now=now)
    for bill in Bill.objects.filter(finalised_at=None, final_due_at__lte=now).order_by("id"):
        if not blockers(bill):
            invoices.finalise(bill=bill, by=cycle.BY, now=now)
    for _ in ("assess", "invoice"):
        advance_charges(by=curtailment.BY, now=now)
        work(now=now)


def _close_early(*, month: Month, now: datetime) -> None:
    """In the small hours of the 1st, before the close is due."""
    if not is_closed(month):
        start_close(month=month, by=staff("Settlement"), now=now)
        work(now=now)


def _make_run(*, now: datetime) -> None:
    today = london_date(now)
    due_by_date = today + timedelta(days=registry.parameters().payment_days)
    if due(due_by_date=due_by_date).payable:
        pay_date, by = earliest_pay_date(today), staff("Settlement")
        run = payment_runs.make_run(pay_date=pay_date, due_by_date=due_by_date, by=by, now=now)
        payment_runs.approve_run(run=run, by=colleague(), now=now)


def _pay(*, now: datetime) -> None:
    """The bank has paid the run, and providers have paid their charges."""
    today = london_date(now)
    for each in Remittance.objects.filter(state=Remittance.State.APPROVED, run__pay_date__lte=today).order_by("id"):
        payment_runs.record_paid(remittance=each, paid_date=each.run.pay_date, by=staff("Settlement"), now=now)
    charges = Invoice.objects.filter(mode=SALES, is_paid=False, issue_date__lt=today - timedelta(days=21))
    for invoice in charges.order_by("id"):
        payment = NewPayment(paid_date=today, reference=f"BACS {today:%y%m%d}-{invoice.id:03d}")
        record_payment(invoice=invoice, payment=payment, by=staff("Settlement"), now=now)


def _raise_query(*, month: Month, now: datetime) -> None:
    bill = Bill.objects.filter(provider__ref=cast.INDUSTRY, month=str(month), finalised_at=None).first()
    if bill and not Query.objects.filter(state=Query.State.OPEN).exists():
        text = (
            "The cold store lost money in the first event of the month. Our own logs show the chillers off "
            "throughout. Please send us the minutes that were marked down."
        )
        award = cast.unit_of(cast.COLD_STORE.name).dispatch_groups.earliest("id").award
        query = billing_queries.raise_query(
            bill=bill, text=text, award=award.ref, by=desk_of(bill.provider_id), now=now
        )
        reply = "The meter shows demand coming back 50 minutes in, for 35 minutes. Can you send the chillers' log?"
        billing_queries.add_message(query=query, text=reply, by=staff("Settlement"), now=now)


def write(script: Script, *, first_date: date) -> None:
    for month in sorted({Month(day.year, day.month) for day in script.days() if day >= first_date}):
        script.at(month.at(day=1, hour=5), assess)
        for day in (1, 15):
            script.at(month.at(day=day, hour=6), advance)
        if not script.is_first or month.at(day=15, hour=6) <= script.now:  # A newcomer is left some invoices to pay.
            script.at(month.at(day=5, hour=11), _make_run)
        script.at(month.at(day=12, hour=11), _pay)


def write_today(script: Script) -> None:
    """Last month is closed and has a query, however young this one is."""
    month = Month.containing(script.now)
    script.near(script.now, assess)
    script.near(script.now, _close_early, month=month.plus(-1))
    script.near(script.now, advance)
    asked_at = min(max(script.days_ago(2, 14), month.at(day=1, hour=9)), month.at(day=14, hour=14))
    if script.since < asked_at:
        script.near(asked_at, _raise_query, month=month.plus(-1))
