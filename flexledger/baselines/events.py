from datetime import date, datetime

from flexledger.baselines.recipes import BaselineRun, Nominated, Part
from flexledger.eventlog.schema import Event, ProviderEvent, event_type


@event_type("baseline.set", version=1)
class BaselineSet(ProviderEvent, frozen=True, kw_only=True):
    """For the minutes that it covers, this is the unit's baseline from now on."""

    unit_id: int
    source: str
    runs: list[BaselineRun]


@event_type("baseline.calculated", version=1)
class BaselineCalculated(ProviderEvent, frozen=True, kw_only=True):
    """A version of a unit's baseline for one London day. Nothing of the version that it replaces stays in force."""

    unit_id: int
    day: date
    number: int
    replaces: int | None
    market_position: int
    parts: list[Part]
    runs: list[BaselineRun]
    assets_left_out: dict[int, str]
    """The reason, by asset id."""


@event_type("baseline.overridden", version=1)
class BaselineOverridden(ProviderEvent, frozen=True, kw_only=True):
    unit_id: int
    runs: list[BaselineRun]
    reason: str


@event_type("baseline-override.withdrawn", version=1)
class OverrideWithdrawn(ProviderEvent, frozen=True, kw_only=True):
    override_id: int
    reason: str


@event_type("baseline-method.assigned", version=1)
class MethodAssigned(ProviderEvent, frozen=True, kw_only=True):
    """With no method, the unit goes back to the operator's table."""

    unit_id: int
    from_date: date
    method: str
    parameters: dict[str, str | int | bool]
    reason: str


@event_type("baseline-profile.loaded", version=1)
class ProfileLoaded(Event, frozen=True, kw_only=True):
    """What one asset is taken to import or export."""

    method: str
    applies_to: str
    first_date: date
    last_date: date
    watts: dict[str, list[int]]
    """By season, one value of import; or by type of day, 48 with export positive."""
    reason: str


@event_type("baseline.nominated", version=1)
class BaselineNominated(ProviderEvent, frozen=True, kw_only=True):
    unit_id: int
    starts_at: datetime
    ends_at: datetime | None
    terms: Nominated
    too_late_for: list[int]
    """The instructions that had already been given."""


@event_type("nomination-accuracy.measured", version=1)
class AccuracyMeasured(ProviderEvent, frozen=True, kw_only=True):
    unit_id: int
    month: str
    market_position: int
    readings_position: int
    minutes: int
    unmetered_minutes: int
    net_error: str | None
    absolute_error: str | None
    needs_review: bool


@event_type("baseline-review.opened", version=1)
class ReviewOpened(ProviderEvent, frozen=True, kw_only=True):
    unit_id: int
    kind: str
    day: date
    summary: str
    reason: str = ""
    readings_position: int = 0
    """Approval lets corrections count up to here, and no further."""
    in_force: list[BaselineRun] = []
    proposed: list[BaselineRun] = []


@event_type("baseline-review.closed", version=1)
class ReviewClosed(ProviderEvent, frozen=True, kw_only=True):
    review_id: int
    state: str
    day: date
    """Staff may approve a request from another day than was asked."""
    decision: str
