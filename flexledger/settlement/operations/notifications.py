"""Telling a provider of each step in its billing."""

from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.queries.qualification import supplier_record
from flexledger.settlement.events.billing import ProviderNotified
from flexledger.settlement.models import Notification

EMAIL = "billing.email"


def notify(*, provider_id: int, kind: str, month: Month | None, text: str, by: Actor, now: datetime) -> None:
    """It can be read in the API, and is emailed if the operator has set that up. Hold the market's lock."""
    event = ProviderNotified(provider_id=provider_id, kind=kind, month=str(month) if month else None, text=text)
    log.append([event], by=by, at=now)
    if mail.is_set_up():
        [position] = log.heads(log.MARKET)
        jobs.enqueue(EMAIL, [{"notification_id": position}], run=f"notification {position}", due_at=now)


def email(*, notification_id: int) -> None:
    """To the provider's remittance address or, if it has given none, to its users."""
    row = Notification.objects.get(id=notification_id)
    record = supplier_record(provider_id=row.provider_id, in_force=True)
    users = registry.users_of(provider_id=row.provider_id)
    to = [record.details.remittance_email] if record else sorted({user.person.email for user in users})
    subject = row.kind.replace("-", " ").capitalize() + (f": {Month.parse(row.month).name}" if row.month else "")
    mail.send(to, subject, f"{row.text}\n\n{mail.link_to('/api/docs/')}")
