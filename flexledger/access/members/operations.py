"""Giving a provider's user a password and an authenticator, and taking them away."""

from datetime import datetime, timedelta
from typing import Annotated

from django.db import transaction
from django.db.models import Q

from flexledger.access import authenticators, lock_out
from flexledger.access.members import passwords, resets
from flexledger.access.members.queries import is_invitation
from flexledger.access.models import Login, MemberSession
from flexledger.access.operations import Password
from flexledger.core.calendar import london_text
from flexledger.core.errors import Unknown, broken
from flexledger.core.inputs import Format, checked
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry.models import ProviderUser
from flexledger.registry.operations.keys import issue_key_link
from flexledger.registry.operations.roles import require_control
from flexledger.registry.queries.providers import usable_link
from flexledger.registry.values import Email, Token

MOST_DOUBLINGS = 20

Code = Annotated[str, Format(authenticators.parse_code)]


def _tell(login: Login, what: str, now: datetime) -> None:
    if mail.is_set_up():
        text = (
            f"{what} for your sign-in at {login.user.provider.name}, at {london_text(now)}.\n\n"
            "If that was not you, ask an owner of the account, or the operator, to reset your sign-in at once."
        )
        sending.send([login.user.person.email], what, text, now=now)


@checked
def invite_again(*, user: ProviderUser, by: Actor, now: datetime) -> str:
    """The link's token. Any password, authenticator and session ends at once, so its owner cannot fail to notice."""
    with log.locked(log.MARKET):
        user = require_control(user, by, now)
        if user.id == by.user_id:
            raise broken("own-access", "another owner, or the operator, must reset your sign-in")
        if not user.roles:
            raise broken("no-role", "this user has no role, so could not sign in; give them one first")
        Login.objects.filter(user=user).delete()
        return issue_key_link(user=user, gives_key=False, by=by, now=now)


@checked
def accept_invitation(*, token: Token, password: Password, now: datetime) -> Login:
    usable_link(token, now=now)
    hashed_password = passwords.hash_of_new(password)
    with log.locked(log.MARKET):
        if not is_invitation(link := usable_link(token, now=now)):
            raise Unknown("this link cannot set a password")
        user = link.user
        link.delete()
        return Login.objects.create(user=user, password=hashed_password, made_at=now, signed_in_at=now)


@checked
@transaction.atomic
def ask_for_reset(*, email: Email, now: datetime) -> None:
    """The caller learns nothing of whether the address is known."""
    is_due = Q(reset_asked_at=None) | Q(reset_asked_at__lte=now - resets.AT_MOST_EVERY)
    for login in passwords.logins_at(email):
        if Login.objects.filter(is_due, pk=login.pk).update(reset_asked_at=now, reset_digest=""):
            # Urgent, since someone may need to get in to stop a unit while a month is being closed.
            jobs.enqueue(resets.SEND, [{"user_id": login.pk}], run="password resets", due_at=now, queue=jobs.URGENT)


@checked
def reset_password(*, token: Token, password: Password, now: datetime) -> Login:
    """The authenticator stays, and so does any wait for it: a mailbox alone must not be enough."""
    if login := resets.live(token, now=now):
        changes = {"password": passwords.hash_of_new(password), "reset_digest": "", "reset_asked_at": None}
        with transaction.atomic():
            if is_changed := Login.objects.filter(pk=login.pk, reset_digest=login.reset_digest).update(**changes):
                login.sessions.all().delete()
                lock_out.forgive(passwords.username_for(login.user.person.email))
        if is_changed:
            _tell(login, "A new password was chosen", now)
            return login
    raise Unknown("this link has been used, has expired or was replaced")


def _held(session: MemberSession) -> MemberSession:
    """As it is now, with its login locked, so that two requests can neither share a code nor slip past a wait."""
    login = Login.objects.select_for_update().filter(pk=session.login_id).first()
    if login is None or (held := login.sessions.filter(pk=session.pk).first()) is None:
        raise broken("signed-out", "you have been signed out; sign in again")
    return held


@checked
def change_password(*, session: MemberSession, password: Password, now: datetime) -> None:
    """Every other session ends. The caller has checked the old password."""
    hashed_password = passwords.hash_of_new(password, "new_password")
    with transaction.atomic():
        login = _held(session).login
        login.password, login.reset_digest, login.reset_asked_at = hashed_password, "", None
        login.save()
        login.sessions.exclude(pk=session.pk).delete()
    _tell(login, "A new password was chosen", now)


@checked
def set_up_authenticator(*, session: MemberSession, code: Code, now: datetime) -> None:
    """The one that this session was shown, in place of any other. Every other session ends."""
    with transaction.atomic():
        held = _held(session)
        login, key = held.login, held.proposed_key
        if not key and session.proposed_key == login.authenticator_key != "":
            return  # The first of two clicks has done it.
        if not key or (step := authenticators.step_of(key, code, now=now)) is None:
            raise broken("wrong-code", "that code is wrong; check that the app has this key, and try its next", "code")
        login.authenticator_key, login.last_step, login.wrong_codes = key, step, 0
        login.save()
        login.sessions.exclude(pk=held.pk).delete()
        login.sessions.update(has_given_code=True, proposed_key="")
    _tell(login, "An authenticator app was set up", now)


@checked
@transaction.atomic
def give_code(*, session: MemberSession, code: Code, now: datetime) -> bool:
    """Whether it was right. Each works once. The wait after a wrong one is a second, and doubles with each."""
    if (held := _held(session)).has_given_code:
        return True
    login = held.login
    if login.wrong_codes and login.wrong_code_at:
        until = login.wrong_code_at + timedelta(seconds=2 ** min(login.wrong_codes - 1, MOST_DOUBLINGS))
        if now < until:
            when = "for the app's next code" if (until - now).total_seconds() < 60 else f"until {london_text(until)}"
            raise broken("too-soon", f"this came too soon after a wrong code; wait {when}", "code")
    step = authenticators.step_of(login.authenticator_key, code, after=login.last_step, now=now)
    if step is None:
        login.wrong_codes, login.wrong_code_at = login.wrong_codes + 1, now
    else:
        login.wrong_codes, login.last_step = 0, step
        login.sessions.filter(pk=held.pk).update(has_given_code=True)
    login.save()
    return step is not None
