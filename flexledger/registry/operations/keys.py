"""API keys, and the one-time links by which users claim them."""

import secrets
from datetime import datetime, timedelta

from flexledger.core.errors import Unknown, broken, quote
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import keys, queries
from flexledger.registry.events import ApiKeyIssued, ApiKeyRevoked, KeyLinkIssued
from flexledger.registry.models import ApiKey, KeyLink, Provider, ProviderUser


def issue_api_key(*, provider: Provider, user_id: int | None = None, by: Actor, now: datetime) -> str:
    """The key itself, which is not kept and so cannot be shown again."""
    prefix = secrets.token_hex(keys.PREFIX_BYTES)
    key = keys.generate(prefix)
    with log.locked(log.MARKET):
        log.append([ApiKeyIssued(provider_id=provider.id, prefix=prefix, user_id=user_id)], by=by, at=now)
        ApiKey.objects.create(prefix=prefix, provider=provider, user_id=user_id, hash=keys.hashed(key), issued_at=now)
    return key


def revoke_api_key(*, prefix: str, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        key = ApiKey.objects.filter(prefix=prefix).first()
        if key is None:
            raise Unknown(f"there is no API key with the prefix {quote(prefix)}")
        if key.revoked_at is None:
            log.append([ApiKeyRevoked(provider_id=key.provider_id, prefix=prefix)], by=by, at=now)
            ApiKey.objects.filter(prefix=prefix).update(revoked_at=now)


def issue_key_link(*, user: ProviderUser, by: Actor, now: datetime) -> str:
    """The link's token. It replaces any earlier link of the user's, and only its hash is kept."""
    token = secrets.token_urlsafe(32)
    with log.locked(log.MARKET):
        if not ProviderUser.objects.get(id=user.id).is_active:
            raise broken("user-removed", "this user has been removed")
        expires_at = now + timedelta(days=queries.parameters().key_link_days)
        log.append([KeyLinkIssued(provider_id=user.provider_id, user_id=user.id, expires_at=expires_at)], by=by, at=now)
        KeyLink.objects.update_or_create(user=user, defaults={"hash": keys.hashed(token), "expires_at": expires_at})
    return token


def usable_link(token: str, *, now: datetime) -> KeyLink:
    link = KeyLink.objects.filter(hash=keys.hashed(token), expires_at__gt=now).select_related("user__provider").first()
    if link is None:
        raise Unknown("this link has been used, has expired or never existed; ask the operator for another")
    return link


def claim_key(*, token: str, now: datetime) -> str:
    usable_link(token, now=now)  # So that guesses never take the market's lock.
    with log.locked(log.MARKET):
        link = usable_link(token, now=now)
        user, by = link.user, Actor(f"user:{link.user_id}", link.user.provider_id)
        link.delete()
        return issue_api_key(provider=user.provider, user_id=user.id, by=by, now=now)
