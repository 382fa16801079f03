"""Emailing a provider's notifications to those who may see them and want them."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Annotated, NamedTuple

from django.urls import reverse

from flexledger.core.inputs import checked
from flexledger.core.text import count
from flexledger.core.values import choice
from flexledger.eventlog import restores
from flexledger.notifications import queries
from flexledger.notifications.models import EmailChoice, Emailed
from flexledger.notifications.topics import TOPICS, Topic, for_roles, topic_of
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider, ProviderUser
from flexledger.registry.queries.qualification import supplier_record
from flexledger.settlement.models import Notification

MOST_IN_AN_EMAIL = 20

TopicCode = Annotated[str, choice([topic.code for topic in TOPICS], "topic")]


@checked
def choose_emails(*, user: ProviderUser, wanted: Collection[TopicCode]) -> None:
    """A topic that the person cannot see is left as it was, for any role that they are given later."""
    earlier = queries.choices_of([user.id]).get(user.id, {})
    chosen = {topic.code: topic.code in wanted for topic in for_roles(user.roles or ())}
    EmailChoice.objects.update_or_create(user=user, defaults={"topics": {**earlier, **chosen}})


class _Reader(NamedTuple):
    address: str
    topics: Collection[Topic]
    why: str


def _readers(provider: Provider) -> Iterator[_Reader]:
    """One for each address. A user from before there were roles hears of everything until somebody chooses theirs."""
    users = list(registry.users_of(provider_id=provider.id).order_by("id"))
    choices = queries.choices_of([user.id for user in users])
    record = supplier_record(provider_id=provider.id, in_force=True)
    remittance = record.details.remittance_email if record else ""
    billing, link = {topic for topic in TOPICS if topic.to_remittance}, mail.link_to(reverse("website:emails"))
    for_payments = f"This is the email address for payments that {provider.name} gave with its bank details."
    for user in users:
        if user.roles:
            allowed = set(for_roles(user.roles))
            why = f"You get this because of your role at {provider.name}. Choose your emails: {link}"
        elif user.id in queries.with_roles_chosen(provider_id=provider.id):
            continue
        else:
            allowed = set(TOPICS) - (billing if record else set())
            why = f"You get this as a user at {provider.name}. Once you have a role, you can choose your emails: {link}"
        topics = {topic for topic in allowed if queries.is_wanted(topic, choices.get(user.id, {}))}
        if user.person.email.lower() == remittance.lower():
            topics, why, remittance = topics | (billing - allowed), f"{for_payments} {why}", ""
        yield _Reader(user.person.email, topics, why)
    if remittance:
        yield _Reader(
            remittance, billing, f"{for_payments} Change it: {mail.link_to(reverse('website:supplier-details'))}"
        )


def _message(rows: Sequence[Notification], why: str) -> tuple[str, str]:
    parts = [f"{row.text}\n{mail.link_to(queries.path_of(row))}" for row in rows[:MOST_IN_AN_EMAIL]]
    if rest := len(rows) - len(parts):
        parts.append(f"And {rest:,} more: {mail.link_to(reverse('website:notices'))}")
    others = f", and {count(len(rows) - 1, 'other notice')}" if rows[1:] else ""
    return queries.heading(rows[0]) + others, "\n\n".join([*parts, f"-- \n{why}"])


def email(*, notification_id: int, now: datetime) -> None:
    """Send it with any later ones that the provider has by now, whose own jobs then find nothing to do."""
    if any(notification_id < restore.position for restore in restores.every()):
        return  # It may have gone in the time that was lost.
    provider = Provider.objects.get(id=Notification.objects.get(id=notification_id).provider_id)
    later = Notification.objects.owned_by(provider.id).filter(id__gte=notification_id).order_by("id")
    free = later.exclude(id__in=Emailed.objects.filter(id__gte=notification_id).values("id"))
    claims = [Emailed(id=key, taken_by=notification_id) for key in free.values_list("id", flat=True)]
    Emailed.objects.bulk_create(claims, ignore_conflicts=True)
    taken = Emailed.objects.filter(taken_by=notification_id, is_sent=False)
    if not (rows := list(later.filter(id__in=taken.values("id")))):
        return
    for reader in _readers(provider):
        if own := [row for row in rows if topic_of(row.kind) in reader.topics]:
            sending.send([reader.address], *_message(own, reader.why), now=now)
    taken.update(is_sent=True)
