"""Leaving a webhook's endpoint alone when it asks. Several of a provider's channels may share one."""

from datetime import datetime

from django.db.models import QuerySet

from flexledger.dispatch.events.signals import ChannelDisabled
from flexledger.dispatch.models import Channel, Signal
from flexledger.dispatch.models.signals import LONGEST_PAUSE
from flexledger.dispatch.operations import alerts
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry import queries as registry

TELL_PROVIDER = "dispatch.tell-provider"


def sharing(channel: Channel) -> QuerySet[Channel]:
    """None, if the provider has since moved to another address."""
    return Channel.objects.filter(provider_id=channel.provider_id, url=channel.url).exclude(url="")


def pause(channel: Channel, *, until: datetime, now: datetime) -> None:
    """Of answers that come together, the longest wait stands."""
    sharing(channel).exclude(paused_until__range=(until, now + LONGEST_PAUSE)).update(paused_until=until)


def disable(channel: Channel, *, answered: Signal, by: Actor, now: datetime) -> None:
    provider_id = channel.provider_id
    with log.locked(log.MARKET):
        working = sharing(channel).filter(disabled_at=None)
        if not (award_ids := sorted(working.values_list("award_id", flat=True))):
            return
        working.update(disabled_at=now)
        events = [ChannelDisabled(provider_id=provider_id, award_id=award_id or None) for award_id in award_ids]
        log.append(events, by=by, at=now)
        if answered.instruction.group_id:  # Or a provider could fill staff's mail from the sandbox.
            line = f"{answered.provider}'s webhook answered 410 Gone, and gets no signals until it sets it again."
            alerts.tell_staff("A provider's webhook is disabled", [line], now=now)
        if mail.is_set_up():
            jobs.enqueue(TELL_PROVIDER, [{"provider_id": provider_id}], run=f"webhook of {provider_id}", due_at=now)


def tell_provider(*, provider_id: int, now: datetime) -> None:
    disabled = Channel.objects.filter(provider_id=provider_id).exclude(disabled_at=None)
    if not disabled.exists():
        return
    text = (
        "One of your webhooks answered 410 Gone, so no more signals are posted to it. You are still assessed on "
        "every event.\n\nFetch your signals from signals/. To turn the webhook on again, PUT its channel again."
        f"\n\n{mail.link_to('/api/docs/')}"
    )
    to = sorted({user.person.email for user in registry.users_of(provider_id=provider_id)})
    sending.send(to, "Your dispatch webhook is disabled", text, now=now)
