"""A payment run: one member of staff makes it, another approves it, and only word from the bank pays its invoices."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

from flexledger.core.calendar import date_text, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.money import pounds
from flexledger.core.values import Reason
from flexledger.core.working_days import is_working_day
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.settlement.events import finance as events
from flexledger.settlement.events.billing import PaymentRecorded
from flexledger.settlement.models import Payment, PaymentRun, Remittance
from flexledger.settlement.operations.notifications import notify, notify_each
from flexledger.settlement.queries import payment_runs as runs

State = Remittance.State
FURTHEST = timedelta(days=30)
"""Bacs takes a file no further ahead."""


def _problems_of_a_new_run(pay_date: date, today: date) -> Iterator[Problem]:
    parameters, earliest = registry.parameters(), runs.earliest_pay_date(today)
    if not (parameters.legal_name and parameters.sort_code and parameters.account_number):
        cause = (
            "an administrator must first set the operator's legal name, sort code and account number, under Parameters"
        )
        yield Problem("", cause, "operator-account")
    if not earliest <= pay_date <= today + FURTHEST or not is_working_day(pay_date, runs.bacs_holidays()):
        cause = f"must be a working day from {date_text(earliest)} to {date_text(today + FURTHEST)}, for Bacs"
        yield Problem("pay_date", cause, "pay-date")
    if waiting := PaymentRun.objects.filter(state=PaymentRun.State.WAITING).first():
        yield Problem("", f"{waiting} is waiting for approval; approve or cancel it first", "run-waiting")
    yield from runs.restore_hold()


def _nothing_due(found: runs.Due, due_by_date: date) -> Iterator[Problem]:
    yield Problem("", f"nothing that is due by {date_text(due_by_date)} can be paid", "nothing-due")
    if later := runs.next_due_date(after=due_by_date):
        yield Problem("due_by_date", f"give {date_text(later)} or later to pay the next invoice", "nothing-due")
    for each in found.left_out:
        provider = Provider.objects.get(id=each.provider_id)
        yield Problem("", f"{provider}, {pounds(each.amount_pence)}: {each.reason}", "nothing-due")


@checked
def make_run(*, pay_date: date, due_by_date: date | None = None, by: Actor, now: datetime) -> PaymentRun:
    """Of what is due by `due_by_date`, or else by the day of payment. Under the lock, so no invoice is in two runs."""
    due_by_date = due_by_date or pay_date
    with log.locked(log.MARKET):
        refuse_if_any(_problems_of_a_new_run(pay_date, london_date(now)))
        found, parameters = runs.due(due_by_date=due_by_date), registry.parameters()
        if not found.payable:
            refuse_if_any(_nothing_due(found, due_by_date))
        run_id, first_id = PaymentRun.objects.next_id(), Remittance.objects.next_id()
        reference = f"PR{run_id:06d}"
        event = events.PaymentRunMade(
            run_id=run_id,
            reference=reference,
            pay_date=pay_date,
            due_by_date=due_by_date,
            payer_name=parameters.legal_name,
            sort_code=parameters.sort_code,
            account_number=parameters.account_number,
            service_user_number=parameters.service_user_number,
            remittances=[
                events.PlannedRemittance(
                    remittance_id=first_id + index,
                    provider_id=each.provider.id,
                    reference=f"{reference}-{index + 1:03d}",
                    details_id=each.details_id,
                    allocations=each.allocations,
                )
                for index, each in enumerate(found.payable)
            ],
            left_out=found.left_out,
        )
        log.append([event], by=by, at=now)
        return PaymentRun.objects.get(id=run_id)


def _reference(remittance: Remittance, *, is_return: bool) -> str:
    if is_return:
        return f"{remittance} returned"
    return remittance.reference if remittance.amount_pence else f"Set off in {remittance}"


def _payments(remittances: Sequence[Remittance], day: date, *, is_return: bool = False) -> list[Event]:
    lines = [(remittance, line) for remittance in remittances for line in remittance.lines.all()]
    return [
        PaymentRecorded(
            provider_id=remittance.provider_id,
            payment_id=payment_id,
            invoice_id=line.invoice_id,
            amount_pence=-line.amount_pence if is_return else line.amount_pence,
            paid_date=day,
            reference=_reference(remittance, is_return=is_return),
        )
        for payment_id, (remittance, line) in enumerate(lines, Payment.objects.next_id())
    ]


def _settle(remittances: Sequence[Remittance], day: date, by: Actor, now: datetime) -> None:
    """Events of one type are kept together, so that they are stored together and the lock is soon free."""
    settled = [
        events.RemittanceSettled(provider_id=each.provider_id, remittance_id=each.id, paid_date=day)
        for each in remittances
    ]
    log.append([*_payments(remittances, day), *settled], by=by, at=now)


def _documents(remittance: Remittance) -> str:
    return ", ".join(line.invoice.number for line in remittance.lines.all())


def _advice(remittance: Remittance) -> str:
    if not remittance.amount_pence:
        return f"{_documents(remittance)} were set off against each other, so no money is sent ({remittance})."
    return (
        f"A payment of {pounds(remittance.amount_pence)} for {_documents(remittance)} is planned for "
        f"{date_text(remittance.run.pay_date)}, with the reference {remittance}. The portal has its advice."
    )


@checked
def approve_run(*, run: PaymentRun, by: Actor, now: datetime) -> None:
    """It approves exactly what was made, or nothing. Documents that cancel out are settled at once."""
    with log.locked(log.MARKET):
        run, today = PaymentRun.objects.get(id=run.id), london_date(now)
        if run.state != PaymentRun.State.WAITING:
            raise broken("already-decided", f"{run} is already {run.state}")
        if run.made_by == by.name:
            raise broken("second-approver", "you made this run, so a different member of staff must approve it")
        refuse_if_any(runs.restore_hold())
        problems = runs.changes_since(run)
        if run.total_pence and run.pay_date < runs.earliest_pay_date(today):
            problems.append(Problem("", f"it is too late for Bacs to pay on {date_text(run.pay_date)}", "pay-date"))
        if problems:
            refuse_if_any([*problems, Problem("", "cancel this run, and make another", problems[0].rule)])
        log.append([events.PaymentRunApproved(run_id=run.id)], by=by, at=now)
        remittances = list(runs.with_lines(run.remittances.all()))
        _settle([each for each in remittances if not each.amount_pence], today, by, now)
        texts = {each.provider_id: _advice(each) for each in remittances}
        notify_each(texts, kind="remittance-advice", month=None, by=by, now=now)


@checked
def cancel_run(
    *, run: PaymentRun, reason: Reason, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    """Its invoices are free for another run. Any set-off stands, as it needed no bank."""
    with log.locked(log.MARKET):
        run = PaymentRun.objects.get(id=run.id)
        if run.state not in (PaymentRun.State.WAITING, PaymentRun.State.APPROVED):
            raise broken("already-decided", f"{run} is already {run.state}")
        if runs.has_reached_the_bank(run):
            raise broken("run-paid", "the bank has paid some of it; record each of the rest as paid or as returned")
        if run.approved_at:
            cause = f"if the file of {run} has gone to the bank and was not recalled, its invoices will be paid twice"
            confirmed.require([Problem("", cause, "run-sent")])
        texts = {
            each.provider_id: f"The payment of {pounds(each.amount_pence)} that was planned ({each}) is cancelled. "
            "Its invoices are still owed to you."
            for each in run.remittances.filter(state=State.APPROVED).order_by("id")
        }
        log.append([events.PaymentRunCancelled(run_id=run.id, reason=reason)], by=by, at=now)
        if texts:
            notify_each(texts, kind="payment-cancelled", month=None, by=by, now=now)


def date_problems(remittance: Remittance, day: date, today: date, place: str = "") -> list[Problem]:
    """Nothing can happen to a payment before it is approved, and it cannot come back before it went."""
    earliest = remittance.paid_date or london_date(remittance.run.approved_at or remittance.run.made_at)
    cause = f"must be from {date_text(earliest)} to today"
    return [] if earliest <= day <= today else [Problem(place, cause, "payment-date")]


def _fresh(remittance: Remittance, *states: str) -> Remittance:
    remittance = runs.with_lines(Remittance.objects.all()).get(id=remittance.id)
    if remittance.state not in states:
        raise broken("remittance-state", f"{remittance} is {remittance.get_state_display().lower()}")
    return remittance


@checked
def record_paid(*, remittance: Remittance, paid_date: date, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        remittance = _fresh(remittance, State.APPROVED)
        refuse_if_any(date_problems(remittance, paid_date, london_date(now), "paid_date"))
        _settle([remittance], paid_date, by, now)
        paid = f"{pounds(remittance.amount_pence)} was paid against {_documents(remittance)}"
        text = f"{paid} on {date_text(paid_date)} ({remittance})."
        notify(provider_id=remittance.provider_id, kind="payment-recorded", month=None, text=text, by=by, now=now)


@checked
def record_returned(*, remittance: Remittance, returned_date: date, reason: Reason, by: Actor, now: datetime) -> None:
    """Its invoices and credit notes are outstanding again, and so go in the next run."""
    with log.locked(log.MARKET):
        remittance = _fresh(remittance, State.APPROVED, State.PAID)
        refuse_if_any(date_problems(remittance, returned_date, london_date(now), "returned_date"))
        was_paid, provider_id = remittance.state == State.PAID, remittance.provider_id
        reversals = _payments([remittance], returned_date, is_return=True) if was_paid else []
        returned = events.RemittanceReturned(
            provider_id=provider_id, remittance_id=remittance.id, returned_date=returned_date, reason=reason
        )
        log.append([*reversals, returned], by=by, at=now)
        text = (
            f"The payment of {pounds(remittance.amount_pence)} ({remittance}) did not reach you: {reason.rstrip('.')}. "
            "Its invoices are still owed to you. Check your bank details in the portal."
        )
        notify(provider_id=provider_id, kind="payment-returned", month=None, text=text, by=by, now=now)
