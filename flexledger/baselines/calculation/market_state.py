"""What the market's read models say about some of one provider's units, over some days."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import cached_property
from typing import TypeVar

from django.db.models import Q

from flexledger.baselines.calculation import schedule
from flexledger.baselines.calculation.leavers import Leavers
from flexledger.baselines.calculation.unit_assets import assets_by_unit
from flexledger.baselines.days import Days
from flexledger.baselines.models import Assignment, Nomination, Profile, Review
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import ServiceWindow
from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute, london_date
from flexledger.core.working_days import Holidays
from flexledger.registry import queries as registry
from flexledger.registry.models import HolidayChange, ParameterChange
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries.holidays import changed
from flexledger.trades.models import Award

USUAL_REACH_DAYS = 100
LONGEST_REACH_DAYS = 430
"""How far back an event can bear on a baseline, with a method's default parameters and with any."""

Row = TypeVar("Row", Assignment, Nomination, Review)


def _by_unit(rows: Iterable[Row]) -> dict[int, list[Row]]:
    found = defaultdict(list)
    for row in rows:
        found[row.unit_id].append(row)
    return found


class MarketState:
    """Make and use this inside one `log.snapshot()`."""

    def __init__(self, unit_ids: Sequence[int], days: Days, *, now: datetime) -> None:
        self.unit_ids, self.span, self.today = unit_ids, days.span, london_date(now)
        self.assignments = _by_unit(Assignment.objects.order_by("-id").among("unit_id", unit_ids))
        every = [row for own in self.assignments.values() for row in own]
        reach = LONGEST_REACH_DAYS if any(row.parameters for row in every) else USUAL_REACH_DAYS if every else 0
        self.calls = schedule.calls_by_unit(unit_ids, Span(self.span.start - reach * MINUTES_PER_DAY, self.span.end))
        self.windows = schedule.windows_by_unit(unit_ids, self.span)
        self.assets = assets_by_unit(unit_ids, self.span)
        self.given = values.given(unit_ids, during=self.span)
        self.leavers = Leavers(unit_ids)
        self.days_ahead = registry.parameters().baseline_days_ahead
        self._service_windows: dict[int, list[ServiceWindow]] = {}
        self._parameters: dict[datetime, OperatorParameters] = {}

    @cached_property
    def awards(self) -> dict[int, Award]:
        ids = {call.award_id for own in self.calls.values() for call in own if call.end > self.span.start}
        ids |= {window.award_id for own in self.windows.values() for window in own}
        return {award.id: award for award in Award.objects.among("id", ids)}

    @property
    def has_asset_readings(self) -> bool:
        """If not, the days of every asset of a large unit need not be looked for."""
        return bool(self.leavers.with_reporting_members)

    @cached_property
    def nominations(self) -> dict[int, list[Nomination]]:
        """Newest first."""
        lasts = Q(ends_at=None) | Q(ends_at__gt=from_minute(self.span.start))
        rows = Nomination.objects.filter(lasts, starts_at__lt=from_minute(self.span.end))
        return _by_unit(rows.order_by("-id").among("unit_id", self.unit_ids))

    @cached_property
    def approvals(self) -> dict[int, list[Review]]:
        corrections = Q(kind=Review.Kind.CORRECTION, day__range=Days.touching(self.span))
        rows = Review.objects.filter(corrections | Q(kind=Review.Kind.RECALCULATION), state=Review.State.APPROVED)
        return _by_unit(rows.defer("in_force", "proposed").among("unit_id", self.unit_ids))

    @cached_property
    def _profiles(self) -> list[Profile]:
        return list(Profile.objects.defer("watts").order_by("id"))

    def profile_ids(self, methods: Sequence[str], day: date) -> tuple[int, ...]:
        """Those that cover the day or, for a kind of asset that has none, the one that expired last."""
        begun = defaultdict(list)
        for profile in self._profiles:
            if profile.method in methods and profile.first_date <= day:
                begun[profile.method, profile.applies_to].append(profile)
        chosen = (
            [profile for profile in alike if day <= profile.last_date] or [max(alike, key=lambda p: p.last_date)]
            for alike in begun.values()
        )
        return tuple(sorted(profile.id for own in chosen for profile in own))

    def assignment(self, unit_id: int, day: date) -> Assignment | None:
        latest = next((row for row in self.assignments.get(unit_id, ()) if row.from_date <= day), None)
        return latest if latest and latest.method else None

    def parameters(self, award: Award) -> OperatorParameters:
        """An award keeps the operator's table and holiday region as they were when it was made."""
        if award.recorded_at not in self._parameters:
            changes = ParameterChange.objects.filter(set_at__lte=award.recorded_at).order_by("id")
            merged = {name: value for change in changes for name, value in change.changes.items()}
            self._parameters[award.recorded_at] = OperatorParameters(**merged)
        return self._parameters[award.recorded_at]

    @cached_property
    def _holiday_changes(self) -> list[HolidayChange]:
        return list(HolidayChange.objects.all())

    def holidays(self, region: str, *, until: date) -> Holidays:
        return changed(region, (row for row in self._holiday_changes if not row.withdrawn_at and row.day <= until))

    def service_windows(self, award: Award) -> list[ServiceWindow]:
        if award.id not in self._service_windows:
            # A holiday that was proclaimed later shows nothing about whether the award's windows include them.
            known = (row for row in self._holiday_changes if row.stood_at(award.recorded_at))
            holidays = changed(self.parameters(award).holiday_region, known)
            self._service_windows[award.id] = schedule.service_windows(award, holidays)
        return self._service_windows[award.id]
