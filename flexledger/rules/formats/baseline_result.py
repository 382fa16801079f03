"""A calculated baseline as a document, and as people read it."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from flexledger.core.calendar import date_text, from_minute, london_text
from flexledger.core.power import format_mw
from flexledger.core.series import Series
from flexledger.core.text import table
from flexledger.rules.baselines import result
from flexledger.rules.baselines.result import Calculated
from flexledger.rules.formats.series import write_series

REASONS = {
    result.EVENT: "An event touched it",
    result.MISSING_READINGS: "Readings are missing",
    result.CLOCK_CHANGE: "The clocks changed",
    result.BANK_HOLIDAY: "Bank holiday",
    result.HIGH_TOTAL: "Its total is above the middle days'",
    result.LOW_TOTAL: "Its total is below the middle days'",
    result.NOT_IN_UNIT: "Not in the unit at the time",
}


def write_calculated(calculated: Calculated) -> dict[str, Any]:
    return {
        "baseline": write_series(calculated.series),
        "days": [day.isoformat() for day in calculated.days],
        "days_left_out": [{"date": day.isoformat(), "reason": reason} for day, reason in calculated.days_left_out],
        "assets": list(calculated.assets),
        "assets_left_out": [{"ref": ref, "reason": reason} for ref, reason in calculated.assets_left_out],
    }


def _rows(series: Series) -> Iterator[list[str]]:
    """One for each stretch of equal power."""
    steps = (
        (run.start + index * run.minutes, run.start + (index + 1) * run.minutes, watts)
        for run in series.runs
        for index, watts in enumerate(run.watts.tolist())
    )
    for watts, alike in groupby(steps, key=lambda step: step[2]):
        stretch = list(alike)
        yield [london_text(from_minute(stretch[0][0])), london_text(from_minute(stretch[-1][1])), format_mw(watts)]


def calculated_text(calculated: Calculated) -> str:
    parts = [table(["From", "To", "Baseline MW"], _rows(calculated.series), left=2)]
    days = sorted([*((day, "") for day in calculated.days), *calculated.days_left_out])
    assets = [*((ref, "") for ref in calculated.assets), *calculated.assets_left_out]
    for heading, items in (("Day", [(f"{day:%a} {date_text(day)}", why) for day, why in days]), ("Asset", assets)):
        rows = [[name, "no" if reason else "yes", REASONS.get(reason, reason)] for name, reason in items]
        parts += [table([heading, "Used", "Why not"], rows, left=3)] if rows else []
    return "\n\n".join(parts)
