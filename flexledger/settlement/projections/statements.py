from collections.abc import Sequence
from decimal import Decimal

from flexledger.eventlog.readmodels import projects
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, row_of, store_row
from flexledger.eventlog.schema import Recorded
from flexledger.settlement.events.statements import AwardHeld, AwardSettled, MonthClosed, StatementIssued
from flexledger.settlement.models import AwardResult, ClosedMonth, Statement

adds_row(MonthClosed, ClosedMonth, id=POSITION, closed_at=RECORDED_AT)


def _share(text: str) -> Decimal:
    return Decimal(text or -1)


def _add_results(rows: list[AwardResult]) -> None:
    months, providers = {row.month for row in rows}, {row.provider_id for row in rows}
    standing = AwardResult.objects.filter(month__in=months, provider_id__in=providers, superseded_by=None)
    earlier = list(standing.among("award_id", (row.award_id for row in rows)))
    latest = {(row.award_id, row.month): row for row in earlier}
    for row in rows:
        if previous := latest.get((row.award_id, row.month)):
            previous.superseded_by = row.id
        latest[row.award_id, row.month] = row
    AwardResult.objects.overwrite(earlier, "superseded_by")
    AwardResult.objects.insert(rows)


@projects(AwardSettled)
def add_settled(records: Sequence[Recorded[AwardSettled]]) -> None:
    _add_results(
        [
            row_of(
                AwardResult,
                record.event,
                id=record.position,
                missing_minutes=sum(line.missing_minutes for line in record.event.lines),
                silent_share=max((line.silent_share or "" for line in record.event.lines), key=_share, default=""),
                estimated_minutes=sum(line.estimated_minutes or 0 for line in record.event.lines),
                recovery_breaches=sum(bool(each.minutes_over) for each in record.event.rebounds),
            )
            for record in records
        ]
    )


@projects(AwardHeld)
def add_held(records: Sequence[Recorded[AwardHeld]]) -> None:
    _add_results(
        [
            row_of(
                AwardResult,
                record.event,
                id=record.position,
                availability_pence=0,
                utilisation_pence=0,
                missing_minutes=0,
                needs_review=False,
                hold_code=record.event.code,
                hold_reason=record.event.reason,
            )
            for record in records
        ]
    )


@projects(StatementIssued)
def add_statements(records: Sequence[Recorded[StatementIssued]]) -> None:
    for record in records:
        event = record.event
        standing = Statement.objects.filter(provider_id=event.provider_id, month=event.month, superseded_by=None)
        standing.update(superseded_by=record.position)
        store_row(Statement, event, id=record.position, issued_at=record.recorded_at)
