from datetime import datetime

from flexledger.eventlog.schema import ProviderEvent, event_type


@event_type("instruction.recorded", version=1)
class InstructionRecorded(ProviderEvent, frozen=True, kw_only=True):
    """An instruction that reached the provider by other means, such as the system that a book came from."""

    instruction_id: int
    dispatch_group_id: int
    starts_at: datetime
    ends_at: datetime
    dispatched_w: int
    price_e4: int


@event_type("unavailability.recorded", version=1)
class UnavailabilityRecorded(ProviderEvent, frozen=True, kw_only=True):
    """A notice that the operator has accepted."""

    unavailability_id: int
    dispatch_group_id: int
    starts_at: datetime
    ends_at: datetime
    remaining_w: int | None
