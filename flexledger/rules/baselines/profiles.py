"""The methods that add up the operator's dated figures for each asset: `planning-profile` and `fixed-reference`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import TypeVar

import numpy as np

from flexledger.core.calendar import Span, date_text
from flexledger.core.series import Ints, Series
from flexledger.core.working_days import is_working_day
from flexledger.rules import assets
from flexledger.rules.baselines.arithmetic import flat, within_limit
from flexledger.rules.baselines.case import (
    ALL_DAYS,
    NON_WORKING_DAYS,
    SUMMER,
    WINTER,
    WORKING_DAYS,
    Asset,
    BaselineCase,
    PlanningValue,
    ReferenceProfile,
)
from flexledger.rules.baselines.days import by_clock, days_in
from flexledger.rules.baselines.method import Method, number
from flexledger.rules.baselines.result import Calculated, ExpiredProfile
from flexledger.rules.parameters import whole

SITE_DEMAND = "site-demand"

Dated = TypeVar("Dated", PlanningValue, ReferenceProfile)


def _in_force(candidates: Iterable[Dated], day: date, what: str) -> Dated:
    """Of those that cover the day, the one that starts last, and then the one that is listed last."""
    begun = sorted((c for c in candidates if (c.first_date or day) <= day), key=lambda c: c.first_date or date.min)
    if current := [c for c in begun if day <= (c.last_date or day)]:
        return current[-1]
    ends = [c.last_date for c in begun if c.last_date]
    expiry = f": the last expired after {date_text(max(ends))}" if ends else ""
    raise ExpiredProfile(f"no {what} is in force on {date_text(day)}{expiry}")


def _planning_profile(case: BaselineCase, span: Span) -> Calculated:
    counts: Counter[str | None] = Counter()
    for asset in case.assets:
        counts[asset.metering] += asset.count

    def import_w(day: date) -> int:
        week = day.isocalendar().week
        season = SUMMER if number(case, "first_summer_week") <= week <= number(case, "last_summer_week") else WINTER
        total = 0
        for metering, count in counts.items():
            values = (value for value in case.planning_values if (value.metering, value.season) == (metering, season))
            total += count * _in_force(values, day, f"{season} planning profile for {metering} metering").import_w
        return total

    runs = []
    for watts, alike in groupby(days_in(span), key=lambda pair: import_w(pair[0])):
        parts = [part for _, part in alike]
        runs.append(flat(Span(parts[0].start, parts[-1].end), -watts))
    return Calculated(Series(runs))


def _profiles_counted(members: Sequence[Asset]) -> Counter[str]:
    counts: Counter[str] = Counter()
    properties = set()
    for asset in members:
        technology, is_at_connection = asset.technology or "", asset.metering == assets.AT_CONNECTION
        # Behind a point of connection, generation and storage bring only the home's demand to this method.
        if technology != SITE_DEMAND and (assets.TECHNOLOGIES[technology] == assets.DEMAND or not is_at_connection):
            counts[technology] += asset.count
        if is_at_connection or technology == SITE_DEMAND:
            if not asset.property:
                counts[SITE_DEMAND] += asset.count
            elif asset.property not in properties:
                properties.add(asset.property)
                counts[SITE_DEMAND] += 1
    return counts


def _fixed_reference(case: BaselineCase, span: Span) -> Calculated:
    counts = _profiles_counted(case.assets)

    def profile(day: date) -> Ints:
        day_types = (ALL_DAYS, WORKING_DAYS if is_working_day(day, case.holidays) else NON_WORKING_DAYS)
        parts = []
        for technology, count in counts.items():
            candidates = (p for p in case.profiles if p.technology == technology and p.days in day_types)
            chosen = _in_force(candidates, day, f"reference profile for {technology}")
            parts.append([count * watts for watts in chosen.watts])
        return np.array([within_limit(sum(column)) for column in zip(*parts, strict=True)], dtype=np.int64)

    return Calculated(by_clock(span, profile))


PLANNING_PROFILE = Method(
    assets.PLANNING_PROFILE,
    _planning_profile,
    {"first_summer_week": whole(13, least=1, most=53), "last_summer_week": whole(38, least=1, most=53)},
    needs_of_assets=("metering",),
)
FIXED_REFERENCE = Method(assets.FIXED_REFERENCE, _fixed_reference, needs_of_assets=("technology", "metering"))
