from datetime import datetime

from msgspec import Struct

from flexledger.eventlog.schema import Event, ProviderEvent, event_type


@event_type("instruction.recorded", version=1)
class InstructionRecorded(ProviderEvent, frozen=True, kw_only=True):
    """An instruction that reached the provider by other means, such as the system that a book came from."""

    instruction_id: int
    dispatch_group_id: int
    starts_at: datetime
    ends_at: datetime
    dispatched_w: int
    price_e4: int


class Power(Struct, frozen=True):
    starts_at: datetime
    ends_at: datetime
    watts: int


class Considered(Struct, frozen=True, kw_only=True):
    """One award in a proposal, and why it is or is not called."""

    award_id: int
    price_e4: int | None
    call: Power | None
    code: str
    reason: str


class DispatchTerms(Struct, frozen=True, kw_only=True):
    considered: list[Considered]
    shortfall: list[Power]
    cost_pence: int
    """If every call is delivered in full."""
    is_juc_order: bool

    @property
    def groups_called(self) -> int:
        return sum(bool(each.call) for each in self.considered)

    @property
    def worst_shortfall_w(self) -> int:
        return max((each.watts for each in self.shortfall), default=0)


@event_type("dispatch.proposed", version=1)
class DispatchProposed(Event, frozen=True, kw_only=True):
    """It concerns several providers, so it belongs to none."""

    request_id: int
    zone_id: int
    direction: str
    product: str
    starts_at: datetime
    ends_at: datetime | None
    watts: int
    note: str
    expires_at: datetime
    terms: DispatchTerms


@event_type("dispatch.confirmed", version=1)
class DispatchConfirmed(Event, frozen=True, kw_only=True):
    request_id: int


@event_type("instruction.issued", version=1)
class InstructionIssued(ProviderEvent, frozen=True, kw_only=True):
    """A test in the sandbox has units in place of a dispatch group, so no award can ever be paid for it."""

    instruction_id: int
    kind: str
    dispatch_group_id: int | None
    starts_at: datetime
    ends_at: datetime
    dispatched_w: int
    price_e4: int
    state: str = "issued"
    is_open_ended: bool = False
    is_restore: bool = False
    notice_minutes: int | None = None
    """If given, it is assessed only from this long after it is sent."""
    sent_at: datetime | None = None
    """When it was given by telephone."""
    request_id: int | None = None
    test_units: list[str] = []
    reason: str = ""
    unpaid_w: int = 0
    set_point_w: int | None = None
    """Under curtailment, the most that it may export."""
    observed_at: datetime | None = None
    """Under curtailment, when the unit was last left alone. A run of periods shares the first one's."""


@event_type("instruction.changed", version=1)
class InstructionChanged(ProviderEvent, frozen=True, kw_only=True):
    """Extended, stopped early or stood down."""

    instruction_id: int
    state: str
    ends_at: datetime
    reason: str


@event_type("instruction.ruled-unsent", version=1)
class InstructionRuledUnsent(ProviderEvent, frozen=True, kw_only=True):
    """It never arrived, and staff have found that the fault was the operator's."""

    instruction_id: int
    reason: str
    sent_until: datetime | None = None
    """If only an extension never arrived, the end of the part that did."""


@event_type("instruction.upheld", version=1)
class InstructionUpheld(ProviderEvent, frozen=True, kw_only=True):
    """Its start signal was never known to arrive, and staff have found that the fault was not the operator's."""

    instruction_id: int
    reason: str


@event_type("operator-key.issued", version=1)
class OperatorKeyIssued(Event, frozen=True, kw_only=True):
    prefix: str
    staff_id: int


@event_type("operator-key.revoked", version=1)
class OperatorKeyRevoked(Event, frozen=True, kw_only=True):
    prefix: str
