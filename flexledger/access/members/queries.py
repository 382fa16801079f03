"""Whether each of a provider's users can sign in."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from flexledger.access.models import Login
from flexledger.registry.models import KeyLink, ProviderUser
from flexledger.registry.provider_roles import within


class State(StrEnum):
    ACTIVE = "Can sign in"
    INVITED = "Invited"
    NOT_INVITED = "Needs an invitation"
    NO_ROLE = "Has no role"


class SignIn(NamedTuple):
    state: State
    invited_until: datetime | None = None
    signed_in_at: datetime | None = None
    has_authenticator: bool = False


def _state(user: ProviderUser, login: Login | None, link: KeyLink | None) -> SignIn:
    if not (user.roles and user.is_active):
        return SignIn(State.NO_ROLE)
    if login:
        return SignIn(State.ACTIVE, None, login.signed_in_at, bool(login.authenticator_key))
    # A link that a narrow key made must not let its holder in once the user has a broader role.
    if link and set(user.roles) <= within(link.scopes):
        return SignIn(State.INVITED, link.expires_at)
    return SignIn(State.NOT_INVITED)


def states_of(users: Sequence[ProviderUser], *, now: datetime) -> dict[int, SignIn]:
    logins = Login.objects.in_bulk(ids := [user.id for user in users])
    links = KeyLink.objects.filter(expires_at__gt=now).in_bulk(ids)
    return {user.id: _state(user, logins.get(user.id), links.get(user.id)) for user in users}


def is_invitation(link: KeyLink) -> bool:
    """Whether it can set its user's first password."""
    return _state(link.user, Login.objects.filter(user=link.user).first(), link).state == State.INVITED
