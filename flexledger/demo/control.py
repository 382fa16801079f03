"""The control room calls for power, and the providers answer."""

from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Q

from flexledger.core.calendar import from_minute, london_at, to_minute
from flexledger.demo import cast
from flexledger.demo.logins import desk_of, staff
from flexledger.demo.script import Script
from flexledger.dispatch.delivery.polling import POLLING
from flexledger.dispatch.models import DispatchRequest, Signal
from flexledger.dispatch.operations import alerts, requests, schedule, signals
from flexledger.dispatch.tasks import BY as BEAT
from flexledger.registry.models import Zone
from flexledger.trades.models import AvailabilityWindow

_WEDNESDAY = 2
_LIVE = "Transformer T2 is out after a fault"
_UNANSWERED = "Planned outage of the Moor 33 kV circuit"
"""The provider never acknowledges the request that has this note."""


class _Habit(NamedTuple):
    """A call at 17:00 on one weekday, in some weeks of each month."""

    zone: str
    product: str
    kw: int
    minutes: int
    weekday: int
    weeks: tuple[int, ...]
    note: str
    notice_minutes: int = 25


_HABITS = [
    _Habit("HARBOUR", "dynamic", 3_000, 90, 1, (2, 4), "Evening peak with one circuit out"),
    _Habit("HARBOUR", "restore", 1_500, 60, 4, (3,), "Restoring supplies after a cable fault", 2),
    _Habit("ABBEY", "", 1_600, 120, 3, (1, 3), "Transformer T1 is near its rating"),
    _Habit("MOOR", "operational-utilisation", 1_200, 60, 0, (2,), "Overhead line inspection"),
    _Habit("MOOR", "variable-availability", 800, 90, 0, (4,), "Forecast demand is above firm capacity"),
    _Habit("MOOR", "dynamic", 400, 120, 1, (3,), "Forecast demand is above firm capacity"),
    _Habit("CASTLE", "dynamic", 400, 60, 5, (2,), "Match day at the stadium"),
    _Habit("LOUGH", "nie-dynamic", 400, 60, 0, (3,), "Fault on the Lough Shore circuit"),
    _Habit("LOUGH", "nie-secure", 400, 120, 3, (2,), "Tomorrow's forecast is above firm capacity", 25 * 60),
]


def answer(*, now: datetime) -> None:
    """The sample providers poll and acknowledge. A visitor's own webhooks and sandbox tests are left to the visitor."""
    waiting = Signal.objects.filter(
        Q(delivered_at=None) | Q(needs_receipt=True, receipt_at=None),
        provider__ref__in=cast.TRADERS,
        method=POLLING.method,
        is_superseded=False,
        expires_at__gt=now,
        instruction__group__isnull=False,
    )
    fetched = defaultdict(list)
    for signal in waiting.select_related("instruction__request", "instruction__group__award").order_by("id"):
        request = signal.instruction.request
        is_overlooked = request and request.note == _UNANSWERED and signal.cause == Signal.Cause.ISSUED
        if signal.needs_receipt and not is_overlooked:
            receipt = signals.Receipt(is_confirmed=True)
            signals.acknowledge(signal=signal, receipt=receipt, by=desk_of(signal.provider_id), now=now)
        elif not signal.delivered_at:
            fetched[signal.provider_id].append(signal)
    for provider_id, own in fetched.items():
        signals.note_fetched(signals=own, by=desk_of(provider_id), now=now)


def start_scheduled(*, now: datetime) -> None:
    schedule.issue_scheduled(by=BEAT, now=now)
    answer(now=now)


def stop_ended(*, now: datetime) -> None:
    signals.raise_due_stops(by=BEAT, now=now)
    answer(now=now)


def advance(*, now: datetime) -> None:
    start_scheduled(now=now)
    stop_ended(now=now)
    alerts.raise_overdue_alerts(by=BEAT, now=now)


def _call(*, zone: str, product: str = "", kw: int, start: int, minutes: int, note: str, now: datetime) -> None:
    offered = AvailabilityWindow.objects.filter(
        award__zone__ref=zone, is_firm=True, starts_at__lte=from_minute(start), ends_at__gt=from_minute(start)
    )
    if not (offered.filter(award__product=product) if product else offered).exists():
        return
    wanted = requests.Wanted(
        zone=Zone.objects.get(ref=zone), watts=kw * 1_000, start=start, end=start + minutes, product=product, note=note
    )
    by = staff("Control")
    requests.confirm(request=requests.propose(wanted=wanted, by=by, now=now), by=by, now=now)
    answer(now=now)


def write_days(script: Script) -> None:
    for day in script.days():
        starts_at = london_at(day, 17 * 60)
        # For the last few hours, one zone is kept free for the visitor and another for the dispatch in progress.
        kept = ("HARBOUR", "ABBEY") if starts_at > script.now - timedelta(hours=4) else ()
        for habit in _HABITS:
            if day.weekday() == habit.weekday and (day.day + 6) // 7 in habit.weeks and habit.zone not in kept:
                terms = {name: getattr(habit, name) for name in ("zone", "product", "kw", "minutes", "note")}
                script.at(
                    starts_at - timedelta(minutes=habit.notice_minutes), _call, start=to_minute(starts_at), **terms
                )
                script.at(starts_at + timedelta(minutes=habit.minutes), stop_ended)
        if day.weekday() == _WEDNESDAY:
            script.at(starts_at - schedule.LEAD, start_scheduled)
            script.at(starts_at + timedelta(hours=2), stop_ended)


def write_today(script: Script) -> None:
    """One dispatch in progress and one to come, unless there still are such."""
    for note, zone, product, kw, asked_ago, notice in (
        (_LIVE, "ABBEY", "", 1_800, 65, 20),
        (_UNANSWERED, "MOOR", "operational-utilisation", 1_200, 12, 190),
    ):
        if not DispatchRequest.objects.filter(note=note, ends_at__gt=script.now).exists():
            asked_at = max(script.now - timedelta(minutes=asked_ago), script.since)
            start = -(-(to_minute(asked_at) + notice) // 5) * 5
            script.near(asked_at, _call, zone=zone, product=product, kw=kw, start=start, minutes=180, note=note)
