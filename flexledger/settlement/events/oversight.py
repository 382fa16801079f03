"""What staff must approve before it moves money."""

from datetime import datetime

from msgspec import Struct

from flexledger.eventlog.schema import ProviderEvent, event_type


class LineChange(Struct, frozen=True, kw_only=True):
    kind: str
    start: str
    end: str
    before: str | None
    after: str | None


@event_type("revision.proposed", version=1)
class RevisionProposed(ProviderEvent, frozen=True, kw_only=True):
    """What an award's month would come to with everything that is now stored. It replaces any that was waiting."""

    revision_id: int
    award_id: int
    month: str
    cause: str
    before_pence: int
    after_pence: int
    lines: list[LineChange]
    corrections: list[int]
    """The positions of the provider's corrections that it would let in."""
    fingerprint: str = ""
    """Unused: a revision is known by its amounts, which no later release can spell differently."""
    why: list[str] = []


@event_type("revision.decided", version=1)
class RevisionDecided(ProviderEvent, frozen=True, kw_only=True):
    revision_id: int
    state: str
    reason: str
    accepted_through: int | None = None
    """The position in the provider's chain up to which its readings now count."""


@event_type("gaps.accepted", version=1)
class GapsAccepted(ProviderEvent, frozen=True, kw_only=True):
    result_id: int
    reason: str


@event_type("readings.estimated", version=1)
class ReadingsEstimated(ProviderEvent, frozen=True, kw_only=True):
    """One value, which stands in for whichever of the unit's readings are missing in the period."""

    unit_id: int
    starts_at: datetime
    ends_at: datetime
    watts: int
    readings: int
    reason: str
    is_stored_as_readings: bool = True
    """As in format 1, where this event only explains a batch of readings."""


@event_type("estimate.withdrawn", version=1)
class EstimateWithdrawn(ProviderEvent, frozen=True, kw_only=True):
    estimate_id: int
    unit_id: int
    reason: str


@event_type("amendment.proposed", version=1)
class AmendmentProposed(ProviderEvent, frozen=True, kw_only=True):
    amendment_id: int
    kind: str
    reason: str
    award_id: int | None = None
    instruction_id: int | None = None
    starts_at: datetime | None = None
    ends_at: datetime | None = None
    month: str | None = None
    amount_pence: int | None = None


@event_type("amendment.decided", version=1)
class AmendmentDecided(ProviderEvent, frozen=True, kw_only=True):
    amendment_id: int
    is_approved: bool
    decision: str
