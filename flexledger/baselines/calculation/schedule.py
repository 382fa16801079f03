"""When units need a baseline: in their awards' windows and in their events."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from django.db.models import Min

from flexledger.baselines.recipes import ServiceWindow
from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, Span, aligned, from_minute, london_date, merge, to_minute
from flexledger.core.working_days import Holidays, is_bank_holiday
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.rules.baselines.case import HALF_HOUR
from flexledger.rules.baselines.days import day_of, days_in
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.requirements import DAYS
from flexledger.trades.models import AvailabilityWindow, Award, GroupMember
from flexledger.trades.models.awards import AS_AWARDED

_BETWEEN_SEASONS = timedelta(days=28)
_YEAR = timedelta(days=364)


class UnitInstruction(NamedTuple):
    """An instruction, as it bears on one unit."""

    start: int
    end: int
    award_id: int
    id: int
    instructed_at: datetime
    dispatched_w: int
    is_restore: bool


class Window(NamedTuple):
    start: int
    end: int
    award_id: int
    capacity_w: int


def calls_by_unit(unit_ids: Sequence[int], during: Span) -> dict[int, list[UnitInstruction]]:
    """Events and proving tests, in order of time. One from a book counts as instructed at its start."""
    rows = (
        instructions.standing(Stretch(*during))
        .filter(is_ruled_unsent=False, group__members__unit_id__among=unit_ids)
        .order_by("starts_at", "id")
        .values_list(
            *("group__members__unit_id", "starts_at", "ends_at", "group__award_id", "id"),
            *("issued_at", "sent_at", "observed_at", "dispatched_w", "is_restore"),
        )
    )
    found = defaultdict(list)
    for unit_id, starts_at, ends_at, award_id, key, *times, watts, is_restore in rows:
        # One that was telephoned is recorded after it was given.
        given_at = min(at for at in (*times, starts_at) if at)
        found[unit_id].append(
            UnitInstruction(to_minute(starts_at), to_minute(ends_at), award_id, key, given_at, watts, is_restore)
        )
    return found


def windows_by_unit(unit_ids: Sequence[int], during: Span) -> dict[int, list[Window]]:
    """The firm ones, in order of time."""
    rows = (
        AvailabilityWindow.objects.filter(
            is_firm=True,
            starts_at__lt=from_minute(during.end),
            ends_at__gt=from_minute(during.start),
            award__dispatch_group__members__unit_id__among=unit_ids,
        )
        .order_by("starts_at", "id")
        .values_list("award__dispatch_group__members__unit_id", "starts_at", "ends_at", "award_id", "capacity_w")
    )
    found = defaultdict(list)
    for unit_id, starts_at, ends_at, award_id, capacity_w in rows:
        found[unit_id].append(Window(to_minute(starts_at), to_minute(ends_at), award_id, capacity_w))
    return found


def first_day(unit_ids: Sequence[int]) -> date | None:
    """Before this, none of the units ever needed a baseline."""
    groups = GroupMember.objects.filter(unit_id__among=unit_ids).values("group_id")
    found = (
        Instruction.objects.filter(group_id__in=groups).aggregate(at=Min("starts_at"))["at"],
        AvailabilityWindow.objects.filter(award__dispatch_group__in=groups).aggregate(at=Min("starts_at"))["at"],
    )
    return min((london_date(at) for at in found if at), default=None)


def clock_times(span: Span) -> tuple[int, int]:
    """For a span inside one London day."""
    start, end = (from_minute(edge).astimezone(LONDON) for edge in span)
    return start.hour * 60 + start.minute, end.hour * 60 + end.minute or MINUTES_PER_DAY


def service_windows(award: Award, holidays: Holidays) -> list[ServiceWindow]:
    """An award's windows as NIE states them. Only the first season of each counts, as its baseline then persists."""
    awarded = award.windows.filter(AS_AWARDED).values_list("starts_at", "ends_at")
    spans = [(to_minute(first), to_minute(last)) for first, last in awarded]
    return as_service_windows(spans, holidays, is_traded=award.opportunity_id is not None)


def as_service_windows(spans: Sequence[tuple[int, int]], holidays: Holidays, *, is_traded: bool) -> list[ServiceWindow]:
    dates: dict[tuple[int, int], list[date]] = defaultdict(list)
    for start, end in merge(spans):
        for day, part in days_in(Span(*aligned([(start, end)], HALF_HOUR)[0])):
            dates[clock_times(part)].append(day)
    found = []
    for (start, end), days in dates.items():
        season = days[:1]
        for day in days[1:]:
            if day - season[-1] > _BETWEEN_SEASONS or day - season[0] > _YEAR:
                break
            season.append(day)
        # A trade's windows fall on bank holidays like any other day; a book's show whether they do.
        has_holidays = is_traded or any(is_bank_holiday(day, holidays) for day in season)
        weekdays = tuple(DAYS[index] for index in sorted({day.weekday() for day in season}))
        found.append(ServiceWindow(season[0], season[-1], weekdays, start, end, has_holidays))
    return found


def nearest(windows: Sequence[ServiceWindow], span: Span) -> ServiceWindow | None:
    """The window that a span lies in, or, for a proving test or an overrun, is closest to by the clock."""
    start, end = clock_times(span)
    day = day_of(span.start)

    def fit(window: ServiceWindow) -> tuple[bool, bool, bool, int, int]:
        shared = min(end, window.end) - max(start, window.start)
        in_season = (day - window.first).days % 365 <= (window.last - window.first).days
        return shared > 0, in_season, DAYS[day.weekday()] in window.days, shared, -window.first.toordinal()

    return max(windows, key=fit, default=None)
