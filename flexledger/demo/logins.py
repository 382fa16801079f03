"""Who acts in the demo, and how a visitor becomes one of them."""

import secrets
from datetime import datetime

from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import Group, User

from flexledger.access.models import Login
from flexledger.access.roles import ROLES
from flexledger.demo.cast import PROVIDERS
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Provider, ProviderUser
from flexledger.registry.operations.keys import issue_api_key
from flexledger.registry.operations.roles import set_roles
from flexledger.registry.provider_roles import Role

BY = Actor.command("demo")
USERNAME = "demo"
ROLE_USERNAMES = {role: f"{USERNAME}-{role.lower()}" for role in ROLES}


def _holder_of(role: str) -> User:
    user, is_new = User.objects.get_or_create(username=ROLE_USERNAMES[role], defaults={"is_staff": True})
    if is_new:
        user.groups.set(Group.objects.filter(name=role))
    return user


def staff(role: str) -> Actor:
    return Actor.staff(_holder_of(role).pk)


def _superuser() -> User:
    return User.objects.get_or_create(username=USERNAME, defaults={"is_staff": True, "is_superuser": True})[0]


def colleague() -> Actor:
    """For what needs a second member of staff."""
    return Actor.staff(_superuser().pk)


def desk_of(provider_id: int) -> Actor:
    """The provider's first user."""
    return Actor.user(ProviderUser.objects.owned_by(provider_id).earliest("id").id, provider_id=provider_id)


def new_password(*, now: datetime) -> str:
    """One for the superuser, the holder of each role, and each of the invented providers' first users."""
    password = secrets.token_urlsafe(12)
    users = [_superuser(), *map(_holder_of, ROLE_USERNAMES)]
    # Hashing is slow on purpose, so it is done once.
    User.objects.filter(pk__in=[user.pk for user in users]).update(password=(hashed := make_password(password)))
    desks = ProviderUser.objects.filter(is_active=True, person__email__in=[f"{ref}@example.org" for ref in PROVIDERS])
    fresh = {"password": hashed, "is_demo": True, "authenticator_key": "", "made_at": now, "signed_in_at": now}
    for desk in desks:
        set_roles(user=desk, roles=[Role.OWNER], by=BY, now=now)  # An earlier release's demo gave them none.
        Login.objects.update_or_create(user=desk, defaults=fresh)
    return password


def new_key(provider_ref: str, *, now: datetime) -> str:
    return issue_api_key(provider=Provider.objects.get(ref=provider_ref), by=BY, now=now)
