"""Telling a provider of something. The `notifications` app decides who may see each kind, and emails it."""

from collections.abc import Mapping
from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.output import mail
from flexledger.settlement.events.billing import ProviderNotified

EMAIL = "billing.email"


def notify_each(texts: Mapping[int, str], *, kind: str, month: Month | None, by: Actor, now: datetime) -> None:
    """By provider. Each can be read in the API, and is emailed if that is set up. Hold the market's lock."""
    about = str(month) if month else None
    events = [ProviderNotified(provider_id=key, kind=kind, month=about, text=text) for key, text in texts.items()]
    log.append(events, by=by, at=now)
    if mail.is_set_up():
        [last] = log.heads(log.MARKET)
        each = ({"notification_id": position} for position in range(last - len(events) + 1, last + 1))
        jobs.enqueue(EMAIL, each, run=f"notification {last}", due_at=now)


def notify(*, provider_id: int, kind: str, month: Month | None, text: str, by: Actor, now: datetime) -> None:
    notify_each({provider_id: text}, kind=kind, month=month, by=by, now=now)
