from datetime import datetime
from typing import Any

from flexledger.eventlog.schema import ProviderEvent, event_type
from flexledger.rules.formats.result import LineDocument
from flexledger.settlement.events.statements import CaseUnit


@event_type("report.made", version=1)
class ReportMade(ProviderEvent, frozen=True, kw_only=True):
    """One version of the report on an instruction. As in a result, the positions stand in for its series."""

    instruction_id: int
    award_id: int
    version: int
    month: str
    market_position: int
    readings_position: int
    starts_at: datetime
    ends_at: datetime
    terms: dict[str, Any]
    units: list[CaseUnit]
    trace_hash: str
    """So that a new reading or baseline makes a new version even if it changes only the chart."""
    state: str
    instructed_watt_minutes: int
    missing_minutes: int
    in_full_pence: int
    caveat: str = ""
    hold_reason: str = ""
    lines: list[LineDocument] = []
    delivery: str | None = None
    delivered_watt_minutes: int | None = None
    earned_pence: int | None = None
    lost_to_gaps_pence: int | None = None
    needs_review: bool = False
    finding: str = ""
    late_after: int | None = None
    corrections_left_out: list[int] = []
    """With `late_after`, the readings for this event that staff had not approved, as in a result."""
    late_from: datetime | None = None


class FollowUpEvent(ProviderEvent, frozen=True, kw_only=True):
    instruction_id: int


@event_type("follow-up.opened", version=1)
class FollowUpOpened(FollowUpEvent, frozen=True, kw_only=True):
    """The event's performance factor is zero. This also reopens a follow-up that had lapsed."""

    award_id: int
    form_due_at: datetime


@event_type("follow-up.form-sent", version=1)
class FollowUpFormSent(FollowUpEvent, frozen=True, kw_only=True):
    """NIE's table 10. The signatory's name is kept outside the log."""

    asset_ids: list[int]
    reason: str
    mitigation: str
    signatory_id: int


@event_type("follow-up.decided", version=1)
class FollowUpDecided(FollowUpEvent, frozen=True, kw_only=True):
    """A repeat test was called, staff closed it, or it lapsed because the factor is no longer zero."""

    state: str
    decision: str
    proving_test_id: int | None = None
