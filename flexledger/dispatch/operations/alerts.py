"""Telling staff when a signal has not got through."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.db.models import Q, QuerySet

from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.values import Reason
from flexledger.dispatch.events.signals import AlertDismissed, AlertRaised
from flexledger.dispatch.models import Signal
from flexledger.dispatch.queries.instructions import unanswered
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.output import mail
from flexledger.registry import queries as registry

TELL_STAFF = "dispatch.tell-staff"
ALERTS_AT_ONCE = 50

Alert = Signal.Alert


def tell_staff(subject: str, lines: Sequence[str], *, now: datetime) -> None:
    """Email those who may change instructions. The admin's home page shows the same with or without email."""
    if mail.is_set_up():
        each = [{"subject": subject, "lines": list(lines)}]
        jobs.enqueue(TELL_STAFF, each, run="alerts to staff", due_at=now, queue=jobs.URGENT)


def raise_alerts(found: Sequence[tuple[Signal, Signal.Alert]], *, by: Actor, now: datetime) -> None:
    """Hold the market's lock."""
    if found:
        events = [AlertRaised(provider_id=s.provider_id, signal_id=s.id, alert=alert.value) for s, alert in found]
        log.append(events, by=by, at=now)
        tell_staff("Dispatch needs attention", [f"{alert.label}: {signal}" for signal, alert in found], now=now)


def raise_undelivered(*, signal_id: int, by: Actor, now: datetime) -> None:
    """At once, for a signal that is known not to be going soon."""
    held = unanswered(now).filter(id=signal_id, delivered_at=None, alert="")
    if held.exists():
        with log.locked(log.MARKET):
            raise_alerts([(signal, Alert.UNDELIVERED) for signal in held], by=by, now=now)


def _overdue(now: datetime) -> QuerySet[Signal]:
    parameters = registry.parameters()
    undelivered = Q(
        delivered_at=None, alert="", raised_at__lte=now - timedelta(seconds=parameters.undelivered_alert_seconds)
    )
    unacknowledged = ~Q(alert=Alert.UNACKNOWLEDGED) & Q(
        delivered_at__isnull=False, raised_at__lte=now - timedelta(seconds=parameters.unacknowledged_alert_seconds)
    )
    return unanswered(now).filter(undelivered | unacknowledged).select_related("instruction__group__award")


def raise_overdue_alerts(*, by: Actor, now: datetime) -> None:
    overdue = _overdue(now)
    # Sorted here: asked for the order of ids, a database may walk all history in place of its index.
    for some in chunks(sorted(overdue.values_list("id", flat=True)), ALERTS_AT_ONCE):
        with log.locked(log.MARKET):
            rows = overdue.filter(id__in=some).order_by("id")
            raise_alerts(
                [(s, Alert.UNACKNOWLEDGED if s.delivered_at else Alert.UNDELIVERED) for s in rows], by=by, now=now
            )


@checked
def dismiss_alert(*, signal: Signal, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if Signal.objects.get(id=signal.id).needs_attention:
            log.append(
                [AlertDismissed(provider_id=signal.provider_id, signal_id=signal.id, reason=reason)], by=by, at=now
            )
