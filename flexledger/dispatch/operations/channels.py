"""How a provider takes its signals."""

import base64
import secrets
from datetime import datetime, timedelta

from flexledger.core.calendar import london_text
from flexledger.core.errors import broken
from flexledger.dispatch.delivery import addresses
from flexledger.dispatch.events.signals import ChannelSet
from flexledger.dispatch.models import Channel, Method
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.models import ProviderUser
from flexledger.trades.models import Award

OLD_SECRET_LASTS = timedelta(hours=24)
MOST_ROTATIONS = 10
"""In that time. Each adds a signature to every webhook."""


def _recipient(provider_id: int, email: str) -> ProviderUser:
    """Only a user's address, or the sandbox could be used to write to anyone."""
    if not mail.is_set_up():
        raise broken("email-unavailable", "the operator has not set up email", "method")
    user = registry.users_of(provider_id=provider_id).filter(person__email__iexact=email).order_by("id").first()
    if user is None:
        raise broken("channel-email", "must be the address of one of your users", "email")
    return user


def _rotate(channel: Channel, now: datetime) -> None:
    """The provider may be using any secret that still signs, as when the answer to a rotation was lost."""
    replaced = channel.replaced_secrets(now)
    if len(replaced) >= MOST_ROTATIONS:
        cause = f"is allowed {MOST_ROTATIONS} times in a day; try again at {london_text(min(replaced.values()))}"
        raise broken("secret-rotations", cause, "rotate_secret")
    channel.older_secrets = {secret: until.isoformat() for secret, until in replaced.items()}
    channel.old_secret = channel.secret
    channel.old_secret_until = now + OLD_SECRET_LASTS if channel.secret else None
    channel.secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def set_channel(
    *,
    provider_id: int,
    award: Award | None = None,
    method: str,
    url: str = "",
    email: str = "",
    rotate_secret: bool = False,
    by: Actor,
    now: datetime,
) -> str | None:
    """Gives the signing secret if it is new. One that is replaced goes on signing for a day."""
    for place, value, needed_by in (("url", url, Method.WEBHOOK), ("email", email, Method.EMAIL)):
        if bool(value) != (method == needed_by):
            raise broken("channel", f"must be given if, and only if, the method is {needed_by}", place)
    if url:
        addresses.check_form(url)
    with log.locked(log.MARKET):
        key = {"provider_id": provider_id, "award_id": award.id if award else 0}
        channel = Channel.objects.filter(**key).first() or Channel(**key)
        channel.method, channel.url = method, url
        channel.user = _recipient(provider_id, email) if email else None
        is_new = method == Method.WEBHOOK and (rotate_secret or not channel.secret)
        if is_new:
            _rotate(channel, now)
        channel.save()
        event = ChannelSet(
            provider_id=provider_id, award_id=award.id if award else None, method=method, has_new_secret=is_new
        )
        log.append([event], by=by, at=now)
        return channel.secret if is_new else None


def remove_channel(*, award: Award, by: Actor, now: datetime) -> None:
    """The award's signals then follow its provider's channel."""
    with log.locked(log.MARKET):
        if Channel.objects.filter(provider_id=award.provider_id, award_id=award.id).delete()[0]:
            event = ChannelSet(provider_id=award.provider_id, award_id=award.id, method=None, has_new_secret=False)
            log.append([event], by=by, at=now)
