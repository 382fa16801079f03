"""Dispatch's tables on the home page. Each is left out when it has nothing to show."""

from django.utils import timezone

from flexledger.console.base.parts import Section, link
from flexledger.console.base.remedies import (
    Alerts,
    alerts_in,
    contact,
    form_for,
)
from flexledger.console.dispatch import remedies
from flexledger.console.dispatch.instructions import events_table
from flexledger.console.dispatch.signals import progress
from flexledger.core.calendar import london_text
from flexledger.dispatch.models import ProvingTest
from flexledger.dispatch.queries import attention, instructions, outages

_MOST_SHOWN = 20


def alerts() -> Alerts | None:
    now = timezone.now()
    signals = instructions.signals().filter(needs_attention=True).select_related("provider").order_by("starts_at")
    rows: list[list[object]] = [
        [link(signal), signal.provider, progress(signal), remedies.of_signal(signal)]
        for signal in signals[:_MOST_SHOWN]
    ]
    for event, is_stopped in attention.events_at_risk(now=now, most=_MOST_SHOWN):
        problem = "A unit has made an emergency stop" if is_stopped else "It is unavailable"
        rows.append([link(event), event.provider, problem, remedies.of_event_at_risk(event, now)])
    for stop in outages.stops_in_awards(now).select_related("unit", "provider")[:_MOST_SHOWN]:
        problem = f"Emergency stop: {stop.reason}" if stop.reason else "Emergency stop"
        rows.append([link(stop), stop.provider, problem, remedies.of_stop(stop)])
    for event in attention.lately_missed_windows(now)[:_MOST_SHOWN]:
        rows.append([link(event), event.provider, remedies.MISSED, remedies.of_missed_window(event)])
    for channel in instructions.disabled_channels()[:_MOST_SHOWN]:
        ask = contact(channel.provider_id, "Ask the provider to set its webhook again")
        rows.append(["Webhook", link(channel.provider), "It answered 410 Gone, so no signals are posted to it", [ask]])
    return alerts_in(Section("Dispatch needs attention", ["What", "Provider", "Problem"], rows))


def live_events() -> Section | None:
    table = events_table("Events running or to come", instructions.live(timezone.now()), most=_MOST_SHOWN)
    return table if table.rows else None


def unproven_awards() -> Alerts | None:
    rows = [
        [
            link(award),
            award.provider,
            london_text(starts_at),
            attempts,
            [form_for(ProvingTest, "arrange", award=award.ref)],
        ]
        for award, starts_at, attempts in attention.unproven_awards(timezone.now())
    ]
    header = ["Award", "Provider", "Starts", "Attempts"]
    return alerts_in(Section("Awards that must pass a proving test", header, rows[:_MOST_SHOWN]))
