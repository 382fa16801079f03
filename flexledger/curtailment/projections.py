import msgspec
from msgspec.structs import asdict

from flexledger.core.calendar import to_minute
from flexledger.curtailment import events
from flexledger.curtailment.models import Allotment, Charges, Connection, Constraint, Order, Period, Sensitivity
from flexledger.eventlog.readmodels import child_id, projects_each
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, changes_row, store_row
from flexledger.eventlog.schema import Recorded

adds_row(events.SensitivitySet, Sensitivity, id=POSITION)
adds_row(events.OrderPlaced, Order, id=POSITION, placed_at=RECORDED_AT)
changes_row(events.ReinforcementAnswered, Connection, "connection_id", "opts_out")


@projects_each(events.ConstraintSet)
def set_constraint(event: events.ConstraintSet, record: Recorded) -> None:
    row = Constraint.objects.filter(id=event.constraint_id).first() or Constraint(id=event.constraint_id, history=[])
    row.ref, row.name, row.zone_id = event.ref, event.name, event.zone_id
    row.history.append([to_minute(record.recorded_at), msgspec.to_builtins(event.terms)])
    row.save()


@projects_each(events.ConnectionSet)
def set_connection(event: events.ConnectionSet, record: Recorded) -> None:
    values = asdict(event)
    key = values.pop("connection_id")
    if not Connection.objects.filter(id=key).update(**values):
        Connection.objects.create(id=key, award_id=key, **values)


@projects_each(events.PeriodCleared)
def add_period(event: events.PeriodCleared, record: Recorded) -> None:
    store_row(
        Period,
        event,
        id=event.period_id,
        penalty_price_e4=event.terms.penalty_price_e4,
        trade_fee_pence=event.terms.trade_fee_pence,
        position=record.position,
    )
    minutes = to_minute(event.ends_at) - to_minute(event.starts_at)
    Allotment.objects.insert(
        Allotment(id=child_id(event.period_id, index), period_id=event.period_id, minutes=minutes, **asdict(each))
        for index, each in enumerate(event.allotted)
    )


@projects_each(events.ChargesAssessed)
def add_charges(event: events.ChargesAssessed, record: Recorded) -> None:
    latest = Charges.objects.filter(connection_id=event.connection_id, month=event.month, is_latest=True)
    invoiced = latest.values_list("invoiced", flat=True).first() or {}
    latest.update(is_latest=False)
    store_row(
        Charges,
        event,
        id=record.position,
        invoiced=invoiced,
        is_invoiced=invoiced == event.amounts,
        assessed_at=record.recorded_at,
    )


@projects_each(events.ChargesInvoiced)
def note_invoiced(event: events.ChargesInvoiced, record: Recorded) -> None:
    rows = list(Charges.objects.among("id", event.charges_ids))
    for row in rows:
        row.invoiced, row.is_invoiced = row.amounts, True
    Charges.objects.overwrite(rows, "invoiced", "is_invoiced")


@projects_each(events.ReinforcementProposed)
def propose_reinforcement(event: events.ReinforcementProposed, record: Recorded) -> None:
    Constraint.objects.filter(id=event.constraint_id).update(reinforcement=msgspec.to_builtins(event))
    Connection.objects.filter(constraint_id=event.constraint_id).update(opts_out=False)
