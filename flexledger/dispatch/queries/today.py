"""What one provider must do today and tomorrow."""

from datetime import datetime, timedelta

from django.db.models import Q, QuerySet

from flexledger.core.calendar import london_at, london_date, to_minute
from flexledger.dispatch.models import Instruction, ProvingTest, Signal, Unavailability, UnitStop
from flexledger.dispatch.queries import instructions
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import AvailabilityWindow, Award

_UNANSWERED = Q(needs_receipt=True, receipt_at=None)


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
    return rows.select_related("award__dispatch_group", "award__zone").order_by("starts_at", "id")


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
