"""The kinds of value that the baselines' operations take."""

from datetime import UTC, datetime
from typing import Annotated

import numpy as np

from flexledger.core.calendar import END_OF_TIME, FIRST_YEAR, MINUTES_PER_DAY, OUTSIDE_YEARS, Span, to_minute
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.inputs import Format
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.core.series import GAP, Ints, Series
from flexledger.rules.baselines.case import MAX_DAYS

MAX_VALUES = 50_000

_EARLIEST = to_minute(datetime(FIRST_YEAR, 1, 1, tzinfo=UTC)) - MINUTES_PER_DAY
"""A day early, since a time's year is judged by its own offset."""


def watts_in(series: Series) -> Ints:
    watts: Ints = np.concatenate([np.zeros(0, np.int64), *(run.watts for run in series.runs)])
    return watts.compress(watts != GAP)


def _parse_series(series: Series) -> Series:
    if series.runs and not (series.runs[0].start >= _EARLIEST and series.runs[-1].end <= END_OF_TIME):
        raise ValueError(OUTSIDE_YEARS)
    if (watts := watts_in(series)).dtype != np.int64:
        raise ValueError("must hold whole watts")
    if not -MAX_WATTS <= watts.min(initial=0) <= watts.max(initial=0) <= MAX_WATTS:
        raise ValueError(f"has a value that {BEYOND_LIMIT}")
    return series


PowerSeries = Annotated[Series, Format(_parse_series)]


def bounded_span(series: Series, place: str) -> Span:
    """From its first value to its last. The limits keep one event, and so the market's lock, short."""
    if not (runs := series.without_gaps().runs):
        raise InvalidInput([Problem(place, "has no values")])
    if sum(len(run.watts) for run in runs) > MAX_VALUES or len(runs) > MAX_VALUES // 10:
        raise InvalidInput([Problem(place, f"has more than {MAX_VALUES:,} values, or {MAX_VALUES // 10:,} runs")])
    if runs[-1].end - runs[0].start > MAX_DAYS * MINUTES_PER_DAY:
        raise InvalidInput([Problem(place, f"covers more than the limit of {MAX_DAYS} days")])
    return Span(runs[0].start, runs[-1].end)
