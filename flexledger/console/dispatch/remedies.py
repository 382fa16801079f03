"""What control can do about an event that is at risk, or that was never signalled."""

from datetime import datetime

from flexledger.console.base.columns import MOST_CHILDREN, state_badge
from flexledger.console.base.parts import Section, link
from flexledger.console.base.remedies import (
    Alerts,
    Remedy,
    alerts_in,
    buttons_of,
    contact,
    form_for,
    page_of,
    typed_period,
    typed_time,
)
from flexledger.core.calendar import Span, london_text
from flexledger.core.power import format_mw
from flexledger.dispatch.models import DispatchRequest, Instruction, Signal, Unavailability, UnitStop
from flexledger.dispatch.queries import attention, outages
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP
from flexledger.rules.payments.scope import Stretch

MISSED = "Its scheduled time passed with no signal"


def of_signal(signal: Signal) -> list[Remedy]:
    return [page_of(signal, "See whom to ring"), *buttons_of(signal, "telephoned", "dismiss")]


def _replacement(event: Instruction, now: datetime) -> Remedy:
    return form_for(
        DispatchRequest,
        "propose",
        "Ask for power in its place",
        zone=event.zone_ref,
        watts=format_mw(event.size_w),
        start=typed_time(event.starts_at) if now < event.starts_at else "",
        end=typed_time(event.ends_at),
        direction=DEMAND_DOWN if event.dispatched_w > 0 else DEMAND_UP,
    )


def of_event_at_risk(event: Instruction, now: datetime) -> list[Remedy]:
    if event.is_over(now):
        return []
    if event.kind in Instruction.UNPAID or not event.dispatched_w:
        return buttons_of(event, "stand_down", "stop")[:1] or [contact(event.provider_id)]
    return [_replacement(event, now), *buttons_of(event, "stand_down", "stop")[:1]]


def of_stop(stop: UnitStop) -> list[Remedy]:
    return [contact(stop.provider_id), *buttons_of(stop, "restore")]


def of_missed_window(event: Instruction) -> list[Remedy]:
    values = {"award": event.unit_id, "watts": format_mw(event.size_w), **typed_period(Span(event.start, event.end))}
    return [
        contact(event.provider_id),
        form_for(Instruction, "telephone", "If it was told by telephone, record that", **values),
    ]


def _notice_row(notice: Unavailability, remedies: list[Remedy]) -> list[object]:
    decide = [page_of(notice, "Decide the notice")] if notice.state == Unavailability.State.WAITING else []
    what = f"Only {format_mw(notice.remaining_w)} MW is available" if notice.remaining_w else "It is unavailable"
    times = map(london_text, (notice.starts_at, notice.ends_at))
    return [link(notice, what), state_badge(notice.state), *times, notice.reason, [*remedies, *decide]]


def _stop_row(stop: UnitStop, remedies: list[Remedy]) -> list[object]:
    return [
        link(stop, f"Emergency stop of unit {stop.unit}"),
        state_badge("restored" if stop.ends_at else "stopped"),
        london_text(stop.starts_at),
        london_text(stop.ends_at) if stop.ends_at else "Until it is restored",
        stop.reason,
        [] if stop.ends_at else [*remedies, *buttons_of(stop, "restore")],
    ]


def outages_of(event: Instruction, now: datetime) -> Alerts | None:
    """For its page. A stop that is still in force bears on every event that is yet to end."""
    during, remedies = Stretch(event.start, event.end), of_event_at_risk(event, now)
    notices = outages.notices_touching(during).filter(group_id=event.group_id, state__in=Unavailability.STANDING)
    stops = outages.stops_touching(during).filter(unit__dispatch_groups=event.group_id).select_related("unit")
    rows = [
        *(_notice_row(each, remedies) for each in notices[:MOST_CHILDREN]),
        *(_stop_row(each, remedies) for each in stops.order_by("-id")[:MOST_CHILDREN]),
    ]
    return alerts_in(Section("Outages during this event", ["What", "State", "From", "To", "Reason"], rows))


def missed_window_of(event: Instruction, now: datetime) -> Alerts | None:
    is_missed = attention.lately_missed_windows(now).filter(id=event.id).exists()
    return alerts_in(Section("Never sent", ["Problem"], [[MISSED, of_missed_window(event)]] if is_missed else []))
