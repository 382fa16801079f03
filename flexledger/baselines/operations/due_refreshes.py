"""Finding the days whose baselines may have changed since beat last looked, and queuing their refresh.

A refresh finds out for itself what is stale, so asking for too much costs little and asking twice is harmless.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from django.db.models import Max, Min, Q

from flexledger.baselines.calculation.market_state import LONGEST_REACH_DAYS
from flexledger.baselines.calculation.planning import SAME_DAY
from flexledger.baselines.events import BaselineSet, ProfileLoaded
from flexledger.baselines.models import Assignment, Nomination
from flexledger.baselines.operations import accuracy
from flexledger.baselines.operations.refreshing import refresh_later, run_of
from flexledger.baselines.queries import values
from flexledger.core.calendar import Month, london_at, london_date
from flexledger.core.inputs import checked
from flexledger.dispatch.models import Instruction
from flexledger.eventlog import jobs, schema
from flexledger.eventlog.following import News, follow
from flexledger.metering.changes import changed_by, first_affected
from flexledger.registry import events as registry_events
from flexledger.registry.queries import bank_holidays, parameters
from flexledger.rules.assets import PRIOR_YEAR
from flexledger.rules.baselines.days import clock_span, day_of
from flexledger.rules.baselines.last_observation import LAST_OBSERVATION
from flexledger.rules.baselines.methods import METHODS
from flexledger.trades import events as trade_events
from flexledger.trades.models import GroupMember

FIRST_LOOK_BACK = timedelta(days=62)
_REACH = timedelta(days=LONGEST_REACH_DAYS)

_FROM_HISTORY = [name for name, method in METHODS.items() if method.history_needed and name != PRIOR_YEAR]
_KINDS = (
    *(trade_events.AwardMade, trade_events.WeekDecided, BaselineSet, ProfileLoaded, registry_events.ParametersSet),
    *(trade_events.AwardEnded, registry_events.UnitChangeApproved, registry_events.AssetEnded),
    *(registry_events.AssetsSubmitted, registry_events.AssetsReviewed, registry_events.UnitChangeMade),
    *(registry_events.HolidayChanged, registry_events.HolidayChangeWithdrawn),
    *(registry_events.AssetChangeBroughtForward, registry_events.UnitChangeBroughtForward),
)


class Change(NamedTuple):
    """With no units it is all of the provider's, and with no last day it runs on to the horizon."""

    unit_ids: Sequence[int] | None
    first: date
    last: date | None = None


@checked
def queue_refreshes(*, now: datetime) -> None:
    def plan(news: News) -> Callable[[], None]:
        today = london_date(now)
        last_look = london_date(news.looked_at) if news.looked_at else today
        new_days = [] if last_look == today else [Change(None, min(last_look, today))]
        first_look = [] if news.looked_at else [Change(None, today - FIRST_LOOK_BACK)]
        changes = {
            key: [*first_look, *new_days, *_market_changes(news, key), *_readings_changes(news, key, today)]
            for key in news.provider_ids
        }

        def write_jobs() -> None:
            for provider_id, own in changes.items():
                _queue(provider_id, own, since=last_look if new_days or first_look else None, now=now)

        return write_jobs

    follow("baselines", plan, now=now)


def _queue(provider_id: int, changes: Sequence[Change], *, since: date | None, now: datetime) -> None:
    """`since` is the day of the last look, if the calendar has moved on."""
    reach: dict[int, tuple[date, date]] = {}
    everyone = min((change.first for change in changes if change.unit_ids is None), default=None)
    named = [change for change in changes if change.unit_ids is not None]
    for change in [*named, *([Change(_in_awards(provider_id, everyone), everyone)] if everyone else [])]:
        for unit_id in change.unit_ids or ():
            first, last = reach.get(unit_id, (date.max, date.min))
            reach[unit_id] = min(first, change.first), max(last, change.last or date.max)
    alike = defaultdict(list)
    for unit_id, own in reach.items():
        alike[own].append(unit_id)
    for (first, last), unit_ids in alike.items():
        refresh_later(provider_id=provider_id, unit_ids=unit_ids, first=first, last=last, now=now)
    if since and Nomination.objects.owned_by(provider_id).exists():
        each = [{"provider_id": provider_id, "month": str(month)} for month in _months_to_report(since, now)]
        # After the refreshes, since a report measures the baselines that they record.
        jobs.enqueue(accuracy.MEASURE, each, run=run_of(provider_id, now), stage=1, due_at=now)


def _months_to_report(since: date, now: datetime) -> Iterator[Month]:
    month = Month.containing(london_at(since)).plus(-1)
    while parameters().readings_due_at(month.ends_at - datetime.resolution, bank_holidays()) <= now:
        yield month
        month = month.plus(1)


def _in_awards(provider_id: int, first: date) -> list[int]:
    lasts = Q(group__award__ends_at=None) | Q(group__award__ends_at__gt=london_at(first - timedelta(days=1)))
    return list(GroupMember.objects.owned_by(provider_id).filter(lasts).values_list("unit_id", flat=True).distinct())


def _market_changes(news: News, provider_id: int) -> Iterator[Change]:
    if not news.has_any():
        return
    about_events = Q(type__startswith="instruction.") | Q(type__startswith="proving-test.")
    records = news.records().filter(
        Q(provider_id=provider_id) | Q(provider_id=None),
        about_events | Q(type__in=[schema.type_of(kind).name for kind in _KINDS]),
    )
    instruction_ids = []
    for record in records.iterator():
        event, day = record.decoded().event, london_date(record.recorded_at)
        if isinstance(event, ProfileLoaded):
            yield Change(None, event.first_date)
        elif isinstance(event, registry_events.HolidayChanged | registry_events.HolidayChangeWithdrawn):
            yield Change(None, event.day)
        elif isinstance(event, BaselineSet):
            yield Change([event.unit_id], london_date(event.runs[0].starts_at))
        elif isinstance(event, trade_events.AwardMade):
            yield Change(event.unit_ids, day)
        elif isinstance(event, registry_events.AssetEnded | trade_events.AwardEnded):
            yield Change(None, min(day, london_date(event.ends_at)))
        elif instruction_id := getattr(event, "instruction_id", None):
            instruction_ids.append(instruction_id)
        else:
            yield Change(None, day)
    if instruction_ids:
        rows = Instruction.objects.filter(id__among=instruction_ids).exclude(group=None)
        spans = rows.values_list("group__members__unit_id").annotate(Min("starts_at"), Max("ends_at"))
        yield from (Change([key], london_date(first), london_date(last) + _REACH) for key, first, last in spans)


def _readings_changes(news: News, provider_id: int, today: date) -> Iterator[Change]:
    """A provider whose baselines use no readings pays nothing for sending them."""
    if not news.has_any(provider_id):
        return
    assigned = list(Assignment.objects.owned_by(provider_id).filter(method__in=_FROM_HISTORY))
    # A prior-year baseline persists once it has a value, so readings can only supply one that is missing.
    waiting = values.versions().owned_by(provider_id).filter(is_missing=True, methods__contains=PRIOR_YEAR)
    lacking = list(waiting.order_by().values_list("unit_id").annotate(Min("day"), Max("day")))
    if not (assigned or lacking):
        return
    touched = {
        key: (day_of(start), day_of(end - 1)) for key, (start, end) in changed_by(news.records(provider_id)).items()
    }
    yesterday = today - timedelta(days=1)
    has_old = assigned and any(first < yesterday for first, _ in touched.values())
    affected = first_affected(news.records(provider_id), recent_from=clock_span(yesterday).start) if has_old else {}
    for row in assigned:
        if row.unit_id in touched:
            first, last = touched[row.unit_id]
            if first < today or row.method == LAST_OBSERVATION.name or row.parameters.get(SAME_DAY):
                first = day_of(affected[row.unit_id]) if row.unit_id in affected else first
                yield Change([row.unit_id], max(first, row.from_date), last + _REACH)
    for unit_id, first, last in lacking:
        if unit_id in touched and touched[unit_id][0] < today:
            yield Change([unit_id], first, last)
