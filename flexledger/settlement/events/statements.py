from datetime import datetime
from typing import Any

import msgspec

from flexledger.baselines.recipes import BaselineRun
from flexledger.eventlog.schema import Event, ProviderEvent, event_type
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.payments.case import SILENT_REVIEW_PERCENT, Silence
from flexledger.rules.payments.recovery import Rebound

RULES_VERSION = 3
"""Raise it when a ruling changes how events become a case, so that earlier results are audited as they were made."""


class CaseUnit(msgspec.Struct, frozen=True, omit_defaults=True):
    """The lists are its `Substitutes`, and its `readings` stand over those that are stored for the unit."""

    id: int
    ref: str
    readings: list[BaselineRun] = []
    silences: list[Silence] = []
    estimates: list[BaselineRun] = []


class MonthFact(ProviderEvent, frozen=True, kw_only=True):
    """The two positions are the heads of the market's and the provider's chains when the inputs were read."""

    month: str
    market_position: int
    readings_position: int


@event_type("award.settled", version=1)
class AwardSettled(MonthFact, frozen=True, kw_only=True):
    """`terms` and `units` are the settlement case, with the positions standing in for its series."""

    award_id: int
    terms: dict[str, Any]
    units: list[CaseUnit]
    lines: list[LineDocument]
    availability_pence: int
    utilisation_pence: int
    needs_review: bool
    rebounds: list[Rebound] = []
    late_after: int | None = None
    corrections_left_out: list[int] = []
    """With `late_after` and `late_from`, the readings that waited for approval: see `metering.backfills.LeftOut`."""
    late_from: datetime | None = None
    silent_review_percent: int = SILENT_REVIEW_PERCENT
    rules_version: int = 1


@event_type("award.held", version=1)
class AwardHeld(MonthFact, frozen=True, kw_only=True):
    award_id: int
    code: str
    reason: str


@event_type("statement.issued", version=1)
class StatementIssued(MonthFact, frozen=True, kw_only=True):
    """A statement, made of the awards settled or held at the market positions in `results`."""

    version: int
    results: list[int]
    availability_pence: int
    utilisation_pence: int
    held_awards: int
    missing_minutes: int
    needs_review: bool
    recovery_breaches: int = 0
    status: str = "provisional"


@event_type("month.closed", version=1)
class MonthClosed(Event, frozen=True, kw_only=True):
    """Every provider has a statement. A close before the month's due time is followed by a second."""

    month: str
