"""Dispatch's tables on the home page. Each is left out when it has nothing to show."""

from django.utils import timezone

from flexledger.console.base.parts import Section, link
from flexledger.console.dispatch.instructions import events_table
from flexledger.console.dispatch.signals import progress
from flexledger.core.calendar import london_text
from flexledger.dispatch.queries import attention, instructions, outages

_MOST_SHOWN = 20


def alerts() -> Section | None:
    signals = instructions.signals().filter(needs_attention=True).select_related("provider").order_by("starts_at")
    rows = [[link(signal), signal.provider, progress(signal)] for signal in signals[:_MOST_SHOWN]]
    rows += [
        [link(event), event.provider, "A unit has made an emergency stop" if is_stopped else "It is unavailable"]
        for event, is_stopped in attention.events_at_risk(now=timezone.now(), most=_MOST_SHOWN)
    ]
    rows += [
        [link(stop), stop.provider, f"Emergency stop: {stop.reason}" if stop.reason else "Emergency stop"]
        for stop in outages.stops_in_awards(timezone.now()).select_related("unit", "provider")[:_MOST_SHOWN]
    ]
    rows += [
        [link(event), event.provider, "Its scheduled time passed with no signal"]
        for event in attention.lately_missed_windows(timezone.now())[:_MOST_SHOWN]
    ]
    rows += [
        [link(channel.provider, "Webhook"), channel.provider, "It answered 410 Gone, so no signals are posted to it"]
        for channel in instructions.disabled_channels()[:_MOST_SHOWN]
    ]
    return Section("Dispatch needs attention", ["What", "Provider", "Problem"], rows, left=3) if rows else None


def live_events() -> Section | None:
    table = events_table("Events running or to come", instructions.live(timezone.now()), most=_MOST_SHOWN)
    return table if table.rows else None


def unproven_awards() -> Section | None:
    rows = [
        [link(award), award.provider, london_text(starts_at), attempts]
        for award, starts_at, attempts in attention.unproven_awards(timezone.now())
    ]
    header = ["Award", "Provider", "Starts", "Attempts"]
    return Section("Awards that must pass a proving test", header, rows[:_MOST_SHOWN], left=3) if rows else None
