from collections.abc import Sequence
from typing import Any

import msgspec

from flexledger.core.calendar import from_minute
from flexledger.dispatch.events import instructions as events
from flexledger.dispatch.events.availability import ProvingTestCancelled
from flexledger.dispatch.events.imported import DispatchesImported
from flexledger.dispatch.models import DispatchRequest, ImportedDispatch, Instruction, ProvingTest
from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, as_json, changes_row, field, row_of
from flexledger.eventlog.schema import Recorded

changes_row(events.InstructionUpheld, Instruction, "instruction_id", "reason", is_upheld=True)
adds_row(
    events.DispatchProposed,
    DispatchRequest,
    id=field("request_id"),
    stored_terms=as_json("terms"),
    proposed_at=RECORDED_AT,
    position=POSITION,
)
changes_row(events.DispatchConfirmed, DispatchRequest, "request_id", confirmed_at=RECORDED_AT)


def _columns(record: Recorded[Any]) -> dict[str, Any]:
    values = msgspec.structs.asdict(record.event)
    keys = {"id": values.pop("instruction_id"), "group_id": values.pop("dispatch_group_id")}
    return {**values, **keys, "position": record.position}


@projects(events.InstructionRecorded)
def add_recorded(records: Sequence[Recorded[events.InstructionRecorded]]) -> None:
    Instruction.objects.insert(Instruction(**_columns(record)) for record in records)


@projects(DispatchesImported)
def add_imported(records: Sequence[Recorded[DispatchesImported]]) -> None:
    ImportedDispatch.objects.insert(
        row_of(
            ImportedDispatch,
            row,
            id=child_id(record.position, index),
            provider_id=record.event.provider_id,
            award_id=record.event.award_id,
            unit_id=record.event.unit_id,
            starts_at=from_minute(row.start),
            ends_at=from_minute(row.end),
        )
        for record in records
        for index, row in enumerate(record.event.rows)
    )


@projects(events.InstructionIssued)
def add_issued(records: Sequence[Recorded[events.InstructionIssued]]) -> None:
    rows = [
        Instruction(
            **_columns(r),
            issued_at=r.recorded_at,
            first_ends_at=r.event.ends_at,
            sent_until=r.event.sent_at and r.event.ends_at,
        )
        for r in records
    ]
    Instruction.objects.insert(rows)
    ProvingTest.objects.insert(
        ProvingTest(id=i.id, provider_id=i.provider_id, instruction_id=i.id, group_id=i.group_id, position=i.position)
        for i in rows
        if i.group_id and i.kind == Instruction.Kind.PROVING
    )


def _cancel_any_test(instruction_id: int, position: int) -> None:
    waiting = ProvingTest.objects.filter(id=instruction_id, outcome=ProvingTest.Outcome.WAITING)
    waiting.update(outcome=ProvingTest.Outcome.CANCELLED, position=position)


@projects_each(events.InstructionChanged)
def change(event: events.InstructionChanged, record: Recorded) -> None:
    Instruction.objects.filter(id=event.instruction_id).update(
        state=event.state, ends_at=event.ends_at, is_open_ended=False, reason=event.reason, position=record.position
    )
    if event.state == Instruction.State.STOOD_DOWN:
        _cancel_any_test(event.instruction_id, record.position)


@projects_each(events.InstructionRuledUnsent)
def rule_unsent(event: events.InstructionRuledUnsent, record: Recorded) -> None:
    ruling = {"sent_until": event.sent_until} if event.sent_until else {"is_ruled_unsent": True}
    Instruction.objects.filter(id=event.instruction_id).update(**ruling, reason=event.reason, position=record.position)
    _cancel_any_test(event.instruction_id, record.position)


@projects_each(ProvingTestCancelled)
def cancel_test(event: ProvingTestCancelled, record: Recorded) -> None:
    _cancel_any_test(event.instruction_id, record.position)
