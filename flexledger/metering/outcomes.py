"""What a sender is told. Idempotency keys and uploads keep these as JSON, so a new field needs a default."""

from collections.abc import Iterator
from datetime import datetime

import msgspec

from flexledger.core.calendar import format_instant, to_minute
from flexledger.core.errors import Problem
from flexledger.core.tables.column_uses import ColumnGuess, ColumnUse
from flexledger.core.text import count
from flexledger.metering.previews import Preview

MOST_LISTED = 100


class Awaited(msgspec.Struct):
    """An asset whose readings would complete some sums."""

    asset: str
    unit: str | None
    """None if what waits is the asset's own sum, for another of its meter points."""
    periods: int
    first_start: datetime


class Sums(msgspec.Struct):
    """What some assets' readings did for their units. A period is one unit's minute or half hour."""

    summed: int = 0
    waiting: int = 0
    overruled: int = 0
    """Periods in which every member reported, but the unit has a reading of its own."""
    outside_units: int = 0
    """Readings from times when their asset was in no unit."""
    waiting_for: list[Awaited] = []
    unlisted: int = 0

    def sentences(self) -> Iterator[str]:
        yield f"{count(self.summed, 'period')} summed into units, {self.waiting:,} waiting for other members"
        for each in self.waiting_for:
            since = f"{count(each.periods, 'period')} from {format_instant(to_minute(each.first_start))}"
            if each.unit is None:
                yield f"asset {each.asset} waits for another of its meter points: {since}"
            else:
                yield f"unit {each.unit} waits for asset {each.asset}: {since}"
        if self.unlisted:
            yield f"and {count(self.unlisted, 'more asset')}"
        if self.overruled:
            yield f"{count(self.overruled, 'period')} kept the reading that was sent for the unit itself"
        if self.outside_units:
            yield f"{count(self.outside_units, 'reading')} kept for the asset alone, as it was in no unit at the time"


class Outcome(msgspec.Struct, omit_defaults=True):
    """What became of one submission's readings."""

    stored: int = 0
    """Readings for instants that had none."""
    corrected: int = 0
    repeated: int = 0
    """Readings that are already stored, or that the submission gave twice."""
    superseded: int = 0
    """Readings whose later values stand: the submission is a retry, or they came while it was queued."""
    gaps: int = 0
    held: int = 0
    """Impossible values, which do not count unless staff confirm them."""
    warnings: list[Problem] = []
    sums: Sums | None = None
    """If assets' readings were sent. Submissions that are stored together are summed once, and the last has this."""


class Receipt(Outcome):
    """The same for an uploaded file."""

    skipped: int = 0
    problems: list[Problem] = []
    notes: list[str] = []
    columns: list[ColumnUse] = []


class Rejection(msgspec.Struct):
    """Why an upload stored nothing."""

    code: str
    problems: list[Problem]
    unlisted: int = 0


class SampleReading(msgspec.Struct):
    meter: str
    start: int
    minutes: int
    watts: int


class Sample(msgspec.Struct):
    """Some of what a file holds, for whoever must go on with it. Its cells may hold anything, so it is kept briefly."""

    columns: list[ColumnGuess] = []
    readings: list[SampleReading] = []
    preview: Preview = msgspec.field(default_factory=Preview)
