"""Leaving a webhook's endpoint alone when it asks. Several of a provider's channels may share one."""

from datetime import datetime

from django.db.models import QuerySet

from flexledger.dispatch.events.signals import ChannelDisabled
from flexledger.dispatch.models import Channel, Signal
from flexledger.dispatch.models.signals import LONGEST_PAUSE
from flexledger.dispatch.operations import alerts
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor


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
