"""Checking that a month's adjustments are what was approved, and that nothing owed was left without one."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from flexledger.core.calendar import Month, london_date
from flexledger.core.money import pounds
from flexledger.eventlog.schema import Recorded
from flexledger.reports.audit.statements import Finding
from flexledger.settlement.events.billing import AdjustmentMade, BillFinalised
from flexledger.settlement.events.oversight import (
    AmendmentDecided,
    AmendmentProposed,
    RevisionDecided,
    RevisionProposed,
)
from flexledger.settlement.events.statements import AwardHeld, AwardSettled, StatementIssued

KINDS = (AdjustmentMade, BillFinalised, AmendmentProposed, AmendmentDecided, RevisionProposed, RevisionDecided)

Records = Sequence[Recorded[Any]]


def month_of(record: Recorded[Any]) -> str:
    """What names no month is audited with the month in which it was recorded."""
    month: str = record.event.month or f"{london_date(record.recorded_at):%Y-%m}"
    return month


def _approved_amendments(records: Records) -> Iterator[tuple[int, AmendmentProposed]]:
    proposed = {each.event.amendment_id: each.event for each in records if isinstance(each.event, AmendmentProposed)}
    for record in records:
        if isinstance(record.event, AmendmentDecided) and record.event.is_approved:
            yield record.position, proposed[record.event.amendment_id]


def _approved_revisions(records: Records) -> dict[int, RevisionProposed]:
    """By the position of the result that each let in, which comes straight after its approval."""
    proposed = {each.event.revision_id: each.event for each in records if isinstance(each.event, RevisionProposed)}
    return {
        record.position + 1: proposed[record.event.revision_id]
        for record in records
        if isinstance(record.event, RevisionDecided) and record.event.state == "approved"
    }


def _changes_once_final(records: Records) -> dict[int, tuple[AwardSettled | AwardHeld, int]]:
    """By position, each result that changed what an award had earned on a final statement, and by how much."""
    statements, final, changes = set(), set(), {}
    standing: dict[int, int] = defaultdict(int)
    for record in records:
        match event := record.event:
            case StatementIssued():
                statements.add(record.position)
            case BillFinalised() if event.statement_id in statements:
                final.add(event.provider_id)
            case AwardSettled() | AwardHeld():
                total = event.availability_pence + event.utilisation_pence if isinstance(event, AwardSettled) else 0
                if event.provider_id in final and total != standing[event.award_id]:
                    changes[record.position] = (event, total - standing[event.award_id])
                standing[event.award_id] = total
    return changes


def _terms(event: AdjustmentMade | AmendmentProposed) -> tuple[object, ...]:
    return event.provider_id, event.month, event.award_id, event.amount_pence


def check_adjustments(records: Records, month: Month) -> Iterator[Finding]:
    """`records` has the month's results and statements, and every event of `KINDS`, in order."""
    amendments, revisions = list(_approved_amendments(records)), _approved_revisions(records)
    agreed = Counter(_terms(event) for _, event in amendments if event.kind == "adjustment")
    changes = _changes_once_final(records)
    for position, (result, pence) in changes.items():
        if revision := revisions.get(position):
            if (approved := revision.after_pence - revision.before_pence) != pence:
                yield position, f"it changes a final statement by {pounds(pence)}, but {pounds(approved)} was approved"
        elif not any(
            at < position and each.provider_id == result.provider_id and each.kind != "adjustment"
            for at, each in amendments
        ):
            yield position, f"it changes a final statement by {pounds(pence)}, with no approved revision or amendment"
    for record in records:
        if not isinstance(event := record.event, AdjustmentMade):
            continue
        if event.result_id is None:
            agreed[_terms(event)] -= 1
            if agreed[_terms(event)] < 0 and month_of(record) == str(month):
                yield record.position, f"no approved amendment gives its {pounds(event.amount_pence)}"
        elif event.month == str(month):
            changed, pence = changes.pop(event.result_id, (event, 0))
            if (changed.provider_id, event.month, changed.award_id, pence) != _terms(event):
                yield record.position, f"it is {pounds(event.amount_pence)}, but its award is owed {pounds(pence)}"
    for position, (_, pence) in changes.items():
        yield position, f"it changes a final statement by {pounds(pence)}, but no adjustment was made"
