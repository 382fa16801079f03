"""API keys, and the one-time links by which users claim them."""

import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta

from flexledger.core.errors import NotAllowed, Unknown, broken, quote
from flexledger.core.inputs import checked
from flexledger.core.values import Name
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import keys, queries
from flexledger.registry.events import ApiKeyIssued, ApiKeyRevoked, ApiKeyRotated, ApiKeyScoped, KeyLinkIssued
from flexledger.registry.models import ApiKey, KeyLink, Provider, ProviderUser
from flexledger.registry.queries.providers import usable_link, working_keys
from flexledger.registry.scopes import granted
from flexledger.registry.values import Blank, OverlapHours, Scopes, Token

MAX_KEYS = 200
OVERLAP_HOURS = 24


def acting_key(by: Actor, now: datetime) -> ApiKey | None:
    """Read under the lock, so that a key cannot make another while it is being revoked."""
    kind, _, prefix = by.name.partition(":")
    key = ApiKey.objects.filter(prefix=prefix).first() if kind == "key" else None
    if key and not key.works_at(now):
        raise NotAllowed("your key has just stopped working")
    return key


def _refuse_if_broader(scopes: list[str] | None, acting: ApiKey | None) -> None:
    if acting is None or acting.scopes is None:
        return
    if lacking := sorted(granted(scopes) - granted(acting.scopes)):
        raise NotAllowed(f"a key cannot act on or make a broader one, and yours lacks {', '.join(lacking)}")
    if scopes is None:
        raise NotAllowed("only a key with no limit of scope can act on another such key")


def _stored(prefix: str, by: Actor) -> ApiKey:
    key = ApiKey.objects.filter(prefix=prefix).first()
    if key is None or by.provider_id not in (None, key.provider_id):
        raise Unknown(f"there is no API key with the prefix {quote(prefix)}")
    return key


@checked
def issue_api_key(
    *,
    provider: Provider,
    user_id: int | None = None,
    name: Blank | Name = "",
    scopes: Scopes | None = None,
    by: Actor,
    now: datetime,
) -> str:
    """The key itself, which is not kept and so cannot be shown again. Given no scopes, it has all that its maker has.

    One that another key makes belongs to that key's user, if it has one, so removing the user revokes both.
    """
    prefix, allowed = secrets.token_hex(keys.PREFIX_BYTES), None if scopes is None else list(scopes)
    key = keys.generate(prefix)
    with log.locked(log.MARKET):
        if user_id is not None and not queries.users_of(provider_id=provider.id).filter(id=user_id).exists():
            raise Unknown("the provider has no such user")
        if acting := acting_key(by, now):
            user_id, allowed = acting.user_id or user_id, allowed or acting.scopes
            _refuse_if_broader(allowed, acting)
        if by.provider_id is not None and working_keys(provider_id=provider.id, now=now).count() >= MAX_KEYS:
            raise broken("key-limit", f"a provider may have up to {MAX_KEYS} working keys; revoke one first")
        log.append([ApiKeyIssued(provider_id=provider.id, prefix=prefix, user_id=user_id)], by=by, at=now)
        if allowed:
            log.append([ApiKeyScoped(provider_id=provider.id, prefix=prefix, scopes=allowed)], by=by, at=now)
        ApiKey.objects.create(
            prefix=prefix,
            provider=provider,
            user_id=user_id,
            name=name,
            scopes=allowed,
            hash=keys.hashed(key),
            issued_at=now,
        )
    return key


@checked
def rotate_api_key(*, prefix: Token, overlap_hours: OverlapHours = OVERLAP_HOURS, by: Actor, now: datetime) -> str:
    """A new key with the old one's name and scopes. The old one works through the overlap, which can only shorten.

    One that a person makes is theirs, since it is they who see it.
    """
    with log.locked(log.MARKET):
        old = _stored(prefix, by)
        _refuse_if_broader(old.scopes, acting_key(by, now))
        if not old.works_at(now):
            raise broken("key-ended", f"the key is {old.state_at(now)}; issue a new one")
        user_id = by.user_id or old.user_id
        key = issue_api_key(provider=old.provider, user_id=user_id, name=old.name, scopes=old.scopes, by=by, now=now)
        expires_at = min(filter(None, (old.expires_at, now + timedelta(hours=overlap_hours))))
        event = ApiKeyRotated(
            provider_id=old.provider_id, prefix=prefix, successor=keys.prefix_of(key) or "", expires_at=expires_at
        )
        log.append([event], by=by, at=now)
        ApiKey.objects.filter(prefix=prefix).update(expires_at=expires_at)
    return key


@checked
def revoke_api_key(*, prefix: Token, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        revoke_all([_stored(prefix, by)], by=by, now=now)


def revoke_all(stored: Iterable[ApiKey], *, by: Actor, now: datetime) -> None:
    """Read them under the market's lock. The acting key may be among them."""
    acting = acting_key(by, now)
    for key in stored:
        if key.revoked_at is None:
            _refuse_if_broader(key.scopes, acting)
            log.append([ApiKeyRevoked(provider_id=key.provider_id, prefix=key.prefix)], by=by, at=now)
            ApiKey.objects.filter(prefix=key.prefix).update(revoked_at=now)


@checked
def issue_key_link(*, user: ProviderUser, gives_key: bool = True, by: Actor, now: datetime) -> str:
    """The link's token. It replaces any earlier link of the user's, and only its hash is kept.

    A link that a key makes gives no more scopes than that key has.
    """
    token = secrets.token_urlsafe(32)
    with log.locked(log.MARKET):
        if not ProviderUser.objects.get(id=user.id).is_active:
            raise broken("user-removed", "this user has been removed")
        expires_at = now + timedelta(days=queries.parameters().key_link_days)
        issued = KeyLinkIssued(
            provider_id=user.provider_id, user_id=user.id, expires_at=expires_at, gives_key=gives_key
        )
        log.append([issued], by=by, at=now)
        scopes = acting.scopes if (acting := acting_key(by, now)) else None
        facts = {"hash": keys.hashed(token), "expires_at": expires_at, "scopes": scopes, "gives_key": gives_key}
        KeyLink.objects.update_or_create(user=user, defaults=facts)
    return token


@checked
def claim_key(*, token: Token, now: datetime) -> str:
    usable_link(token, now=now)  # So that guesses never take the market's lock.
    with log.locked(log.MARKET):
        link = usable_link(token, now=now)
        if not link.gives_key:
            raise broken("no-key", "this link is an invitation to the website, and gives no key; open it in a browser")
        user, by = link.user, Actor.user(link.user_id, provider_id=link.user.provider_id)
        link.delete()
        return issue_api_key(provider=user.provider, user_id=user.id, scopes=link.scopes, by=by, now=now)
