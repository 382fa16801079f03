from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.statements import StatementIssued
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.operations.bills import follow_statement
from flexledger.settlement.queries.bills import find_bill
from flexledger.settlement.queries.statements import statement_of, statements_of

_FIGURES = ("availability_pence", "utilisation_pence", "missing_minutes", "needs_review", "recovery_breaches")


def issue_statement(*, provider_id: int, month: Month, by: Actor, now: datetime) -> None:
    """Add up the provider's award results as a statement, unless none has changed since its last."""
    latest = AwardResult.objects.owned_by(provider_id).filter(month=str(month), superseded_by=None).order_by("id")
    figures = latest.values_list("id", "hold_code", "market_position", "readings_position", *_FIGURES, named=True)
    rows = list(figures)  # There may be tens of thousands, so they are read again under the lock only if they move.
    with log.locked(log.MARKET):
        if latest.filter(id__gt=rows[-1].id if rows else 0).exists():
            rows = list(figures.all())
        previous = statements_of(provider_id=provider_id, month=month).first()
        if not rows or (previous and rows[-1].id < previous.id):
            return
        bill = find_bill(provider_id=provider_id, month=month)
        statement = StatementIssued(
            status=Statement.ADJUSTED if bill and bill.finalised_at else Statement.PROVISIONAL,
            provider_id=provider_id,
            month=str(month),
            version=previous.version + 1 if previous else 1,
            results=[row.id for row in rows],
            market_position=max(row.market_position for row in rows),
            readings_position=max(row.readings_position for row in rows),
            availability_pence=sum(row.availability_pence for row in rows),
            utilisation_pence=sum(row.utilisation_pence for row in rows),
            held_awards=sum(bool(row.hold_code) for row in rows),
            missing_minutes=sum(row.missing_minutes for row in rows),
            needs_review=any(row.needs_review for row in rows),
            recovery_breaches=sum(row.recovery_breaches for row in rows),
        )
        log.append([statement], by=by, at=now)
        follow_statement(statement_of(provider_id=provider_id, month=month), previous, bill, by=by, now=now)
