"""Who is signed in. The cookie is not Django's, so staff and providers can neither use nor end each other's."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django_otp.plugins.otp_totp.models import default_key

from flexledger.access.models import Login, MemberSession
from flexledger.eventlog.actors import Actor
from flexledger.registry.keys import hashed
from flexledger.registry.models import Provider
from flexledger.registry.provider_roles import Role, need_authenticator

COOKIE = "provider_session"
LENGTH = timedelta(hours=14)
IDLE = timedelta(hours=1)
TIME_FOR_CODE = timedelta(minutes=15)
"""From giving the password. So an open screen is not enough to set up an authenticator for a role gained later."""
_NOTED_EVERY = timedelta(minutes=1)


@dataclass(frozen=True)
class Member:
    user_id: int
    provider_id: int
    name: str
    email: str
    roles: frozenset[Role]
    signed_in_at: datetime
    company: str

    @property
    def actor(self) -> Actor:
        return Actor.user(self.user_id, provider_id=self.provider_id)

    def may(self, roles: Iterable[Role]) -> bool:
        return Role.OWNER in self.roles or not self.roles.isdisjoint(roles)


class Owed(Enum):
    """What someone who has given their password must still do."""

    CODE = auto()
    SET_UP = auto()


def logins() -> QuerySet[Login]:
    return Login.objects.filter(user__is_active=True).select_related("user__person", "user__provider")


def owed(session: MemberSession) -> Owed | None:
    """Asked at every request, so a new role needs a code at once."""
    if session.login.authenticator_key:
        return None if session.has_given_code else Owed.CODE
    is_excused = session.login.is_demo and not settings.PRODUCTION
    return Owed.SET_UP if need_authenticator(session.login.user.roles or ()) and not is_excused else None


def _is_terminated(login: Login) -> bool:
    return login.user.provider.status == Provider.Status.TERMINATED


def start(login: Login, *, has_given_code: bool = False, now: datetime) -> str:
    """The cookie's value, of which only a hash is kept."""
    token = secrets.token_hex(32)
    MemberSession.objects.filter(idle_at__lte=now).delete()
    MemberSession.objects.create(
        digest=hashed(token),
        login=login,
        has_given_code=has_given_code,
        is_after_termination=_is_terminated(login),
        started_at=now,
        ends_at=now + LENGTH,
        idle_at=now + IDLE,
    )
    return token


def live(token: str, *, now: datetime) -> MemberSession | None:
    """It may still owe a code."""
    stored = MemberSession.objects.filter(digest=hashed(token), ends_at__gt=now, idle_at__gt=now)
    session = stored.select_related("login__user__person", "login__user__provider").first() if token else None
    if session is None or not (session.login.user.is_active and session.login.user.roles):
        return None
    if _is_terminated(session.login) and not session.is_after_termination:
        return None
    return None if owed(session) and now >= session.started_at + TIME_FOR_CODE else session


def session_of(request: Any) -> MemberSession | None:
    if not hasattr(request, "member_session"):
        now = timezone.now()
        request.member_session = found = live(request.COOKIES.get(COOKIE, ""), now=now)
        if found and found.idle_at <= now + IDLE - _NOTED_EVERY:
            MemberSession.objects.filter(pk=found.pk).update(idle_at=now + IDLE)
    session: MemberSession | None = request.member_session
    return session


def end(request: HttpRequest) -> None:
    if token := request.COOKIES.get(COOKIE):
        MemberSession.objects.filter(digest=hashed(token)).delete()


def proposed_key(session: MemberSession) -> str:
    """For an authenticator that is being set up. It stays the same through a mistyped code."""
    if not session.proposed_key:
        session.proposed_key = default_key()
        MemberSession.objects.filter(pk=session.pk).update(proposed_key=session.proposed_key)
    return session.proposed_key


def _member(login: Login, signed_in_at: datetime) -> Member:
    user = login.user
    person, roles = user.person, frozenset(map(Role, user.roles or ()))
    return Member(user.id, user.provider_id, person.name, person.email, roles, signed_in_at, user.provider.name)


def member_of(request: HttpRequest) -> Member | None:
    """Only someone who has given all that they owe."""
    session = session_of(request)
    return _member(session.login, session.started_at) if session and not owed(session) else None


def member_for(actor: Actor | str) -> Member | None:
    """For a worker that carries on a person's request, with the roles that they have now."""
    user_id = (Actor(actor) if isinstance(actor, str) else actor).user_id
    login = logins().filter(user_id=user_id).first() if user_id else None
    return _member(login, login.signed_in_at) if login and login.user.roles else None
