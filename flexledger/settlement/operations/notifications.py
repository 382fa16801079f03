"""Telling a provider of each step in its billing."""

from collections.abc import Mapping
from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.queries.qualification import supplier_record
from flexledger.settlement.events.billing import ProviderNotified
from flexledger.settlement.models import Notification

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


def email(*, notification_id: int, now: datetime) -> None:
    """To the provider's remittance address or, if it has given none, to its users."""
    row = Notification.objects.get(id=notification_id)
    record = supplier_record(provider_id=row.provider_id, in_force=True)
    users = registry.users_of(provider_id=row.provider_id)
    to = [record.details.remittance_email] if record else sorted({user.person.email for user in users})
    subject = row.kind.replace("-", " ").capitalize() + (f": {Month.parse(row.month).name}" if row.month else "")
    sending.send(to, subject, f"{row.text}\n\n{mail.link_to('/api/docs/')}", now=now)
