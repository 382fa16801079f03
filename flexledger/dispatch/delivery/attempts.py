"""One attempt at delivering a signal, and the next if it fails."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import connection, transaction
from django.utils import timezone

from flexledger.dispatch.delivery import faults, messages, polling, webhooks
from flexledger.dispatch.delivery.faults import Fault
from flexledger.dispatch.models import Attempt, Channel, Method, Signal
from flexledger.dispatch.operations import signals
from flexledger.dispatch.queries import instructions
from flexledger.eventlog.actors import Actor
from flexledger.output import mail

LONGEST_WAIT_SECONDS = 60
SLOW = timedelta(seconds=1)
TEST_ATTEMPTS = 5
DELIVERED = "delivered"

_may_keep_connection = threading.Semaphore(8)


class Result(NamedTuple):
    outcome: str
    fault: Fault | None = None
    """If it was not delivered. Unless the fault is the operator's, the signal counts as sent."""
    is_final: bool = False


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


def _email(signal: Signal, channel: Channel) -> Result:
    if channel.user is None or not channel.user.is_active:
        return Result("the user who takes your signals has been removed", Fault.PROVIDERS)
    try:
        mail.send([channel.user.person.email], messages.title(signal), messages.email_text(signal))
    except mail.AddressRefused:
        # A relay that is set up wrongly can say the same.
        return Result("the mail server refused your address", Fault.UNKNOWN)
    except UnicodeError:
        return Result("your address has a domain that cannot be encoded", Fault.PROVIDERS)
    except mail.NotSent as error:
        return Result(f"the operator's mail server failed ({error})", Fault.OPERATORS)
    return Result(DELIVERED, is_final=True)


@contextmanager
def _sparing_connections() -> Iterator[None]:
    """Many endpoints can be slow at once, and must not hold as many database connections."""
    is_kept = _may_keep_connection.acquire(blocking=False)
    if not is_kept and not connection.in_atomic_block:
        connection.close()
    try:
        yield
    finally:
        if is_kept:
            _may_keep_connection.release()


def _push(signal: Signal, channel: Channel, now: datetime) -> Result:
    if channel.method == Method.POLL:
        is_served = polling.can_be_polled()
        return Result("the channel was changed to polling", Fault.UNKNOWN if is_served else Fault.OPERATORS, is_served)
    if channel.method == Method.EMAIL:
        return _email(signal, channel)
    body, secrets = messages.webhook_body(signal), channel.secrets_at(now)
    headers = webhooks.signed_headers(message_id=f"signal_{signal.id}", body=body, secrets=secrets, now=now)
    with _sparing_connections():
        failure = webhooks.post(channel.url, body, headers)
    if failure is None:
        return Result(DELIVERED, is_final=True)
    if (fault := faults.whose(failure.error, signal)) == Fault.OPERATORS:
        return Result(f"it could not leave the operator's network ({failure.text})", fault)
    return Result(failure.text, fault)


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
    result = _push(signal, channel, sent_at)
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
        if channel.method == Method.WEBHOOK and now - sent_at >= SLOW:
            signals.note_held_up(provider_id=signal.provider_id, since=sent_at, by=by, now=now)
    due_at = now + timedelta(seconds=min(2 ** min(number, 10), LONGEST_WAIT_SECONDS))
    is_spent = signal.instruction.group_id is None and number >= TEST_ATTEMPTS
    with transaction.atomic():
        is_ours = unfinished.update(finished_at=now, outcome=result.outcome)
        if is_ours and not result.is_final and not is_spent and due_at < signal.expires_at:
            signals.queue_attempts(signal.provider_id, [signal.id], number=number + 1, due_at=due_at)
