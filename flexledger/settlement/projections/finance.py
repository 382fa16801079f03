from collections.abc import Sequence

import msgspec

from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.rows import row_of, store_row
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events import finance as events
from flexledger.settlement.models import FinanceCodes, PaymentRun, Remittance, RemittanceLine

State = Remittance.State


@projects_each(events.FinanceCodesSet)
def set_codes(event: events.FinanceCodesSet, record: Recorded) -> None:
    row_of(FinanceCodes, event, id=event.provider_id).save()


@projects_each(events.PaymentRunMade)
def add_run(event: events.PaymentRunMade, record: Recorded) -> None:
    remittances = [
        row_of(
            Remittance,
            each,
            id=each.remittance_id,
            run_id=event.run_id,
            amount_pence=sum(part.amount_pence for part in each.allocations),
        )
        for each in event.remittances
    ]
    store_row(
        PaymentRun,
        event,
        id=event.run_id,
        total_pence=sum(each.amount_pence for each in remittances),
        left_out=msgspec.to_builtins(event.left_out),
        made_by=record.actor,
        made_at=record.recorded_at,
    )
    Remittance.objects.insert(remittances)
    RemittanceLine.objects.insert(
        row_of(RemittanceLine, part, id=child_id(each.remittance_id, index), remittance_id=each.remittance_id)
        for each in event.remittances
        for index, part in enumerate(each.allocations)
    )


@projects_each(events.PaymentRunApproved)
def approve(event: events.PaymentRunApproved, record: Recorded) -> None:
    PaymentRun.objects.filter(id=event.run_id).update(
        state=PaymentRun.State.APPROVED, approved_by=record.actor, approved_at=record.recorded_at
    )
    Remittance.objects.filter(run_id=event.run_id).update(state=State.APPROVED)


@projects_each(events.PaymentRunCancelled)
def cancel(event: events.PaymentRunCancelled, record: Recorded) -> None:
    PaymentRun.objects.filter(id=event.run_id).update(state=PaymentRun.State.CANCELLED, reason=event.reason)
    Remittance.objects.filter(run_id=event.run_id, state__in=Remittance.OPEN).update(state=State.CANCELLED)


def _finish_if_done(run_id: int) -> None:
    if not Remittance.objects.filter(run_id=run_id, state__in=Remittance.OPEN).exists():
        PaymentRun.objects.filter(id=run_id).update(state=PaymentRun.State.FINISHED)


@projects(events.RemittanceSettled)
def settle(records: Sequence[Recorded[events.RemittanceSettled]]) -> None:
    days = {each.event.remittance_id: each.event.paid_date for each in records}
    remittances = list(Remittance.objects.among("id", days))
    for each in remittances:
        each.state, each.paid_date = State.PAID if each.amount_pence else State.SET_OFF, days[each.id]
    Remittance.objects.overwrite(remittances, "state", "paid_date")
    for run_id in {each.run_id for each in remittances}:
        _finish_if_done(run_id)


@projects_each(events.RemittanceReturned)
def send_back(event: events.RemittanceReturned, record: Recorded) -> None:
    remittance = Remittance.objects.filter(id=event.remittance_id)
    remittance.update(state=State.RETURNED, returned_date=event.returned_date, reason=event.reason)
    _finish_if_done(remittance.get().run_id)
