from datetime import datetime

from flexledger.eventlog.schema import ProviderEvent, event_type


@event_type("unavailability.recorded", version=1)
class UnavailabilityRecorded(ProviderEvent, frozen=True, kw_only=True):
    """A notice that the operator has accepted."""

    unavailability_id: int
    dispatch_group_id: int
    starts_at: datetime
    ends_at: datetime
    remaining_w: int | None
    spares_events: bool = False


@event_type("unavailability.notified", version=1)
class UnavailabilityNotified(UnavailabilityRecorded, frozen=True, kw_only=True):
    """Given by the provider, deemed by staff, or following from the limits that the provider declared."""

    source: str
    state: str
    reason: str
    timing: str = ""
    form_due_at: datetime | None = None


@event_type("unavailability.form-sent", version=1)
class UnavailabilityFormSent(ProviderEvent, frozen=True, kw_only=True):
    """NIE's table 10. The meter points follow from the assets, and the signatory's name is kept outside the log."""

    unavailability_id: int
    asset_ids: list[int]
    reason: str
    mitigation: str
    signatory_id: int


@event_type("unavailability.changed", version=1)
class UnavailabilityChanged(ProviderEvent, frozen=True, kw_only=True):
    """Accepted, rejected, withdrawn or ended early."""

    unavailability_id: int
    state: str
    ends_at: datetime
    decision: str


@event_type("unit.stopped", version=1)
class UnitStopped(ProviderEvent, frozen=True, kw_only=True):
    stop_id: int
    unit_id: int
    starts_at: datetime
    reason: str


@event_type("unit.restored", version=1)
class UnitRestored(ProviderEvent, frozen=True, kw_only=True):
    stop_id: int
    ends_at: datetime


@event_type("proving-test.decided", version=1)
class ProvingTestDecided(ProviderEvent, frozen=True, kw_only=True):
    instruction_id: int
    has_passed: bool
    delivery: str
    event_factor: str
    missing_minutes: int
    market_position: int
    readings_position: int


@event_type("proving-test.cancelled", version=1)
class ProvingTestCancelled(ProviderEvent, frozen=True, kw_only=True):
    instruction_id: int
    reason: str
