from collections.abc import Sequence

from flexledger.dispatch.events import InstructionRecorded, UnavailabilityRecorded
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.eventlog.readmodels import projects
from flexledger.eventlog.schema import Recorded


@projects(InstructionRecorded)
def add_instructions(records: Sequence[Recorded[InstructionRecorded]]) -> None:
    Instruction.objects.insert(
        Instruction(
            id=r.event.instruction_id,
            provider_id=r.event.provider_id,
            group_id=r.event.dispatch_group_id,
            starts_at=r.event.starts_at,
            ends_at=r.event.ends_at,
            dispatched_w=r.event.dispatched_w,
            price_e4=r.event.price_e4,
            position=r.position,
        )
        for r in records
    )


@projects(UnavailabilityRecorded)
def add_notices(records: Sequence[Recorded[UnavailabilityRecorded]]) -> None:
    Unavailability.objects.insert(
        Unavailability(
            id=r.event.unavailability_id,
            provider_id=r.event.provider_id,
            group_id=r.event.dispatch_group_id,
            starts_at=r.event.starts_at,
            ends_at=r.event.ends_at,
            remaining_w=r.event.remaining_w,
            position=r.position,
        )
        for r in records
    )
