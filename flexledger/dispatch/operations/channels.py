"""How a provider takes its signals."""

from datetime import datetime

from flexledger.core.errors import InvalidInput, Problem, Unknown, broken
from flexledger.core.inputs import checked
from flexledger.core.text import not_one_of
from flexledger.dispatch.delivery.base import ChannelChoice
from flexledger.dispatch.delivery.transports import TRANSPORTS
from flexledger.dispatch.events.signals import ChannelSet
from flexledger.dispatch.models import Channel
from flexledger.dispatch.operations import endpoints
from flexledger.dispatch.queries.instructions import channel_of
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.trades.models import Award


@checked
def set_channel(
    *, provider_id: int, award: Award | None = None, choice: ChannelChoice, by: Actor, now: datetime
) -> str | None:
    """Gives the signing secret if it is new. One that is replaced goes on signing for a day.

    An endpoint that was disabled or paused is used again.
    """
    if choice.method not in TRANSPORTS:
        raise InvalidInput([Problem("method", not_one_of(choice.method, TRANSPORTS, "method"))])
    if award and award.provider_id != provider_id:
        raise Unknown("you have no such award")
    for each in TRANSPORTS.values():
        if each.needs and bool(getattr(choice, each.needs)) != (choice.method == each.method):
            raise broken("channel", f"must be given if, and only if, the method is {each.method}", each.needs)
    with log.locked(log.MARKET):
        award_id = award.id if award else None
        channel = channel_of(provider_id=provider_id, award=award) or Channel(provider_id=provider_id)
        channel.award_id, channel.method, channel.url, channel.user = award_id or 0, choice.method, "", None
        secret = TRANSPORTS[choice.method].set_up(channel, choice, now)
        channel.disabled_at = channel.paused_until = None
        channel.save()
        endpoints.sharing(channel).update(disabled_at=None, paused_until=None)
        event = ChannelSet(
            provider_id=provider_id, award_id=award_id, method=choice.method, has_new_secret=bool(secret)
        )
        log.append([event], by=by, at=now)
        return secret


@checked
def remove_channel(*, award: Award, by: Actor, now: datetime) -> None:
    """The award's signals then follow its provider's channel."""
    with log.locked(log.MARKET):
        if Channel.objects.filter(provider_id=award.provider_id, award_id=award.id).delete()[0]:
            event = ChannelSet(provider_id=award.provider_id, award_id=award.id, method=None, has_new_secret=False)
            log.append([event], by=by, at=now)
