"""One attempt at delivering a signal, and the next if it fails."""

import time
from datetime import datetime, timedelta

from django.db import transaction
from django.utils import timezone

from flexledger.dispatch.delivery import webhooks
from flexledger.dispatch.delivery.base import Fault, Result
from flexledger.dispatch.delivery.transports import TRANSPORTS
from flexledger.dispatch.models import Attempt, Channel, Signal
from flexledger.dispatch.operations import alerts, endpoints, signals
from flexledger.dispatch.queries import instructions
from flexledger.eventlog.actors import Actor

LONGEST_WAIT_SECONDS = 60
SLOW = timedelta(seconds=1)
TEST_ATTEMPTS = 5
BRIEF_PAUSE = timedelta(seconds=10)
"""Staff hear at once of a signal that must wait any longer for its endpoint."""


def _wait_for_earlier_versions(signal: Signal, now: datetime) -> None:
    """So that a stop cannot overtake its own start on the way to a slow endpoint."""
    longest = webhooks.DEADLINE_SECONDS + 1
    earlier = Attempt.objects.filter(
        signal__instruction_id=signal.instruction_id,
        signal__version__lt=signal.version,
        finished_at=None,
        started_at__gt=now - timedelta(seconds=longest),
    )
    deadline = time.monotonic() + longest
    while signal.version > 1 and earlier.exists() and time.monotonic() < deadline:
        time.sleep(0.1)


def _wait_after(number: int) -> timedelta:
    return timedelta(seconds=min(2 ** min(number, 10), LONGEST_WAIT_SECONDS))


def _heed(result: Result, signal: Signal, channel: Channel, number: int, by: Actor, now: datetime) -> timedelta:
    """Do as the endpoint's answer asks, and give the wait before the next attempt.

    Attempts go on while an endpoint is left alone, without posting to it, so that a change of channel applies.
    """
    pause = channel.pause_left(now)
    if result.is_gone:
        endpoints.disable(channel, answered=signal, by=by, now=now)
    elif asked := result.retry_after or (_wait_after(number + 1) if result.is_overloaded else None):
        pause = asked
        endpoints.pause(channel, until=now + pause, now=now)
    is_stuck = result.is_gone or channel.disabled_at or pause > BRIEF_PAUSE or result.is_final
    if result.fault and is_stuck and not TRANSPORTS[channel.method].is_fetched:
        alerts.raise_undelivered(signal_id=signal.id, by=by, now=now)
    if result.retry_after:  # A wait of a second must not bring an attempt every second.
        pause = max(pause, _wait_after(number))
    return min(pause, timedelta(seconds=LONGEST_WAIT_SECONDS)) or _wait_after(number)


def attempt_delivery(*, signal_id: int, number: int, by: Actor, now: datetime) -> None:
    """Safe to run twice: the provider may get the signal twice, under one id, but only one next attempt is queued."""
    attempt, is_new = Attempt.objects.get_or_create(signal_id=signal_id, number=number, defaults={"started_at": now})
    unfinished = Attempt.objects.filter(id=attempt.id, finished_at=None)
    if not is_new and not unfinished.update(started_at=now):
        return
    _wait_for_earlier_versions(Signal.objects.get(id=signal_id), now)
    # Read after the attempt is stored: a later version either is seen here, or sees this attempt and waits for it.
    signal, sent_at = instructions.signals().get(id=signal_id), timezone.now()
    if signal.delivered_at or not signal.is_current(sent_at):
        why = "already delivered" if signal.delivered_at else "superseded" if signal.is_superseded else "expired"
        unfinished.update(finished_at=sent_at, outcome=f"not sent: {why}")
        return
    channel = instructions.channels_for([signal.instruction])[signal.instruction_id]
    transport = TRANSPORTS[channel.method]
    result = transport.attempt(signal, channel, sent_at)
    now = timezone.now()
    if result.fault != Fault.OPERATORS:
        signals.note_sent(
            signal_ids=[signal.id],
            method=channel.method,
            sent_at=sent_at,
            is_delivered=result.fault is None,
            finding=Signal.Finding.PROVIDERS_FAULT if result.fault == Fault.PROVIDERS else "",
            by=by,
            now=now,
        )
        if transport.waits_on_provider and now - sent_at >= SLOW:
            signals.note_held_up(provider_id=signal.provider_id, method=channel.method, since=sent_at, by=by, now=now)
    due_at = now + _heed(result, signal, channel, number, by, now)
    is_spent = signal.instruction.group_id is None and number >= TEST_ATTEMPTS
    with transaction.atomic():
        is_ours = unfinished.update(finished_at=now, outcome=result.outcome)
        if is_ours and not result.is_final and not is_spent and due_at < signal.expires_at:
            signals.queue_attempts(signal.provider_id, [signal.id], number=number + 1, due_at=due_at)
