"""What a baseline method gives, and the refusals that it gives in place of a guess."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from msgspec import Struct

from flexledger.core.errors import Refusal
from flexledger.core.series import Series

EVENT, MISSING_READINGS = "event", "missing-readings"
CLOCK_CHANGE, BANK_HOLIDAY = "clock-change", "bank-holiday"
HIGH_TOTAL, LOW_TOTAL = "high-total", "low-total"
NOT_IN_UNIT = "not-in-unit"


class DayLeftOut(NamedTuple):
    day: date
    reason: str


class AssetLeftOut(NamedTuple):
    ref: str
    reason: str


class Calculated(Struct, frozen=True):
    series: Series
    """It covers the case's whole span, with no gap."""
    days: Sequence[date] = ()
    days_left_out: Sequence[DayLeftOut] = ()
    assets: Sequence[str] = ()
    assets_left_out: Sequence[AssetLeftOut] = ()


def with_days(series: Series, used: Iterable[date], left_out: Iterable[DayLeftOut]) -> Calculated:
    """Each day once, in order. A day that served any part of the baseline counts as used."""
    days = set(used)
    reasons = {day: reason for day, reason in left_out if day not in days}
    return Calculated(series, tuple(sorted(days)), tuple(DayLeftOut(*item) for item in sorted(reasons.items())))


class NoBaseline(Refusal):
    """The case is well formed, but lacks something that the method needs."""

    code = "no-baseline"


class TooLittleHistory(NoBaseline):
    code = "too-little-history"


class ExpiredProfile(NoBaseline):
    """No planning value or reference profile is in force."""

    code = "expired-profile"


class MissingNomination(NoBaseline):
    code = "missing-nomination"


class NoAssets(NoBaseline):
    code = "no-assets"
