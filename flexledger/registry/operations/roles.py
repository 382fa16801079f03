"""Giving roles to a provider's users. Nobody can give, or take over, more than they have themselves."""

from collections.abc import Collection
from datetime import datetime

from flexledger.core.errors import NotAllowed, Unknown, broken
from flexledger.core.inputs import checked
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import UserRolesSet
from flexledger.registry.models import ApiKey, KeyLink, ProviderUser
from flexledger.registry.operations.keys import acting_key, revoke_all
from flexledger.registry.provider_roles import Role, in_order, scopes_of, within
from flexledger.registry.scopes import granted
from flexledger.registry.values import Roles

CARRIED_OVER_AT_ONCE = 20


def grantable(by: Actor, now: datetime) -> frozenset[Role]:
    """Read under the lock, so that an owner cannot act while losing that role."""
    if by.user_id is not None:
        acting = ProviderUser.objects.get(id=by.user_id)
        if not (acting.is_active and Role.OWNER in (acting.roles or ())):
            raise NotAllowed("only an owner can do this")
    return within(key.scopes if (key := acting_key(by, now)) else None)


def may_read(scope: str, by: Actor, now: datetime) -> bool:
    """For a refusal that would otherwise tell of something outside the actor's roles or scopes."""
    if by.user_id is not None:
        return scope in scopes_of(ProviderUser.objects.get(id=by.user_id).roles or ())
    return scope in granted(key.scopes if (key := acting_key(by, now)) else None)


def require_grantable(roles: Collection[str], by: Actor, now: datetime) -> None:
    if beyond := in_order(set(roles) - grantable(by, now)):
        raise NotAllowed(f"a key cannot give or act on a role that can do more than it can: {', '.join(beyond)}")


def _implied(user: ProviderUser, now: datetime) -> list[str]:
    """The roles that can do no more than one of their keys, or than the key that waits for them."""
    held = [key.scopes for key in ApiKey.objects.filter(user=user) if key.works_at(now)]
    held += KeyLink.objects.filter(user=user, expires_at__gt=now).values_list("scopes", flat=True)
    return in_order({role for scopes in held for role in within(scopes)})


def require_control(user: ProviderUser, by: Actor, now: datetime) -> ProviderUser:
    """The user as they are now, if this actor may change their access. Call it under the lock."""
    if by.provider_id not in (None, user.provider_id):
        raise Unknown("the provider has no such user")
    user = ProviderUser.objects.get(id=user.id)
    if not user.is_active:
        raise broken("user-removed", "this user has been removed")
    require_grantable(_implied(user, now) if user.roles is None else user.roles, by, now)
    return user


def keep_an_owner(leaving: ProviderUser, by: Actor) -> None:
    """Staff are not held to it, since they must be able to shut out an owner whose account is misused."""
    others = queries.users_of(provider_id=leaving.provider_id).exclude(id=leaving.id)
    is_last = Role.OWNER in (leaving.roles or ()) and not any(Role.OWNER in (each.roles or ()) for each in others)
    if is_last and by.provider_id is not None:
        raise broken("last-owner", "this is the only owner; make someone else an owner first")


@checked
def set_roles(*, user: ProviderUser, roles: Roles, by: Actor, now: datetime) -> None:
    """With none, they cannot sign in. If they lose one, any key of theirs that opens more than the rest is revoked."""
    with log.locked(log.MARKET):
        user = require_control(user, by, now)
        require_grantable(roles, by, now)
        if Role.OWNER not in roles:
            keep_an_owner(user, by)
        if user.roles != list(roles):
            had = _implied(user, now) if user.roles is None else user.roles
            log.append([UserRolesSet(provider_id=user.provider_id, user_id=user.id, roles=list(roles))], by=by, at=now)
            if set(had) - set(roles) and Role.OWNER not in roles:
                KeyLink.objects.filter(user=user).update(gives_key=False)
                own = [key for key in ApiKey.objects.filter(user=user).order_by("prefix") if key.works_at(now)]
                revoke_all([key for key in own if granted(key.scopes) - scopes_of(roles)], by=by, now=now)


@checked
def carry_over_roles(*, by: Actor, now: datetime) -> None:
    """For users that an earlier release stored. None of them can sign in until they are invited."""
    without = ProviderUser.objects.filter(is_active=True, roles__isnull=True).order_by("id")
    while without.exists():
        with log.locked(log.MARKET):
            events = [
                UserRolesSet(provider_id=user.provider_id, user_id=user.id, roles=_implied(user, now))
                for user in without[:CARRIED_OVER_AT_ONCE]
            ]
            log.append(events, by=by, at=now)
