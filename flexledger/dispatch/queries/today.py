"""What one provider must do today and tomorrow."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Q, QuerySet

from flexledger.core.calendar import london_at, london_date, to_minute
from flexledger.dispatch.models import Instruction, ProvingTest, Signal, Unavailability, UnitStop
from flexledger.dispatch.queries import instructions, outages
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import AvailabilityWindow, Award

STOOD_DOWN, REDUCED = "stood-down", "reduced"
_UNANSWERED = Q(needs_receipt=True, receipt_at=None)


class TimeOut(NamedTuple):
    start: int
    end: int
    cause: str
    """An outage's, or `STOOD_DOWN`, or `REDUCED` if some power remains."""


def until_tomorrow_ends(now: datetime) -> Stretch:
    return Stretch(to_minute(now), to_minute(london_at(london_date(now) + timedelta(days=2))))


def _current(provider_id: int, now: datetime) -> QuerySet[Signal]:
    rows = instructions.signals_of(provider_id=provider_id).filter(is_superseded=False, expires_at__gt=now)
    return rows.order_by("starts_at", "id")


def signals_to_acknowledge(*, provider_id: int, now: datetime) -> QuerySet[Signal]:
    """The soonest first. A door that shows what they say must pass them to `note_fetched`; counting them needs none."""
    return _current(provider_id, now).filter(_UNANSWERED)


def other_signals(*, provider_id: int, now: datetime) -> QuerySet[Signal]:
    """Those that still stand and wait for no answer. An event that ended when it was meant to is no news."""
    return _current(provider_id, now).exclude(_UNANSWERED).exclude(cause=Signal.Cause.ENDED, needs_receipt=False)


def unsignalled(*, provider_id: int, now: datetime) -> QuerySet[Instruction]:
    """Events up to tomorrow's end that have no signal, because they came from a book or need none."""
    rows = instructions.standing(until_tomorrow_ends(now)).owned_by(provider_id).filter(version=0)
    return instructions.in_full(rows).order_by("starts_at", "id")


def ended_today(*, provider_id: int, now: datetime) -> QuerySet[Instruction]:
    today = Stretch(to_minute(london_at(london_date(now))), to_minute(now))
    rows = instructions.standing(today).owned_by(provider_id).filter(ends_at__lte=now)
    return instructions.in_full(rows).order_by("-ends_at", "id")


def coming_windows(*, provider_id: int, now: datetime) -> QuerySet[AvailabilityWindow]:
    """The firm ones that are open now, or open by the end of tomorrow."""
    rows = AvailabilityWindow.objects.owned_by(provider_id).filter(
        is_firm=True, ends_at__gt=now, starts_at__lt=until_tomorrow_ends(now).ends_at
    )
    rows = rows.select_related("award__dispatch_group").prefetch_related("award__dispatch_group__units")
    return rows.order_by("starts_at", "id")


def times_out(windows: Sequence[AvailabilityWindow]) -> dict[int, list[TimeOut]]:
    """By window, the parts for which its group is unavailable or its schedule is stood down."""
    if not windows:
        return {}
    awards = list({window.award_id: window.award for window in windows}.values())
    during = Stretch(min(window.start for window in windows), max(window.end for window in windows))
    found = defaultdict(list)
    for group_id, own in outages.outages_by_group(awards, during).items():
        found[group_id] = [TimeOut(n.start, n.end, REDUCED if n.remaining_w else cause) for n, cause, _ in own]
    cut = instructions.touching(during).filter(kind=Instruction.Kind.SCHEDULED).exclude(state=Instruction.State.ISSUED)
    for row in cut.among("group_id", (award.dispatch_group.id for award in awards)):
        start = row.start if row.state == Instruction.State.STOOD_DOWN else row.end
        found[row.group_id or 0].append(TimeOut(start, to_minute(row.first_ends_at or row.ends_at), STOOD_DOWN))
    return {
        window.id: [
            TimeOut(max(start, window.start), min(end, window.end), cause)
            for start, end, cause in sorted(found[window.award.dispatch_group.id])
            if max(start, window.start) < min(end, window.end)
        ]
        for window in windows
    }


def open_awards(*, provider_id: int, now: datetime) -> QuerySet[Award]:
    """Those that are running or to come, the soonest first."""
    rows = Award.objects.owned_by(provider_id).filter(ends_at__gt=now).select_related("zone")
    return rows.prefetch_related("dispatch_group__units").order_by("starts_at", "id")


def stops_in_force(*, provider_id: int) -> QuerySet[UnitStop]:
    return UnitStop.objects.owned_by(provider_id).filter(ends_at=None).select_related("unit").order_by("id")


def notices_of(*, provider_id: int) -> QuerySet[Unavailability]:
    return Unavailability.objects.owned_by(provider_id).select_related("group__award").order_by("-starts_at", "-id")


def notices_owing_a_form(*, provider_id: int) -> QuerySet[Unavailability]:
    """The soonest due first."""
    waiting = notices_of(provider_id=provider_id).filter(state=Unavailability.State.WAITING, form_sent_at=None)
    return waiting.order_by("form_due_at", "id")


def proving_tests_of(*, provider_id: int) -> QuerySet[ProvingTest]:
    rows = ProvingTest.objects.owned_by(provider_id).select_related("instruction__group__award")
    return rows.order_by("-instruction__starts_at", "id")
