"""Giving, taking and regaining access. Each step is written to the person's history in the same commit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, NamedTuple

from django.contrib.auth import password_validation
from django.contrib.auth.models import Group, User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import CharField
from django_otp.plugins.otp_totp.models import TOTPDevice

from flexledger.access import authenticators, credentials, emails, history, links, lock_out
from flexledger.access.models import CompanyAccount
from flexledger.access.roles import ADMINISTRATOR
from flexledger.core.errors import InvalidInput, Problem, Unknown, broken
from flexledger.core.inputs import Format, Input, checked
from flexledger.core.values import Name, Reason, Remark, text
from flexledger.outbox.sending import OneTimeLink
from flexledger.output import mail
from flexledger.registry.values import Blank, Email, Token, as_stored_in

MAX_PASSWORD_LENGTH = 1_000

PersonalName = Annotated[str, text(150)]
Password = Annotated[str, as_stored_in(CharField(max_length=MAX_PASSWORD_LENGTH))]
Username = Annotated[str, Format(User.normalize_username), as_stored_in(User._meta.get_field("username"))]


@dataclass(frozen=True)
class Handover:
    """How a link reaches its owner. `link` is empty if it goes by email, so that nobody else sees it."""

    user: User
    link: str = ""
    problem: str = ""
    """Why the email has not gone. With no `link`, it is being tried again."""


class Invitation(Input):
    first_name: PersonalName
    last_name: PersonalName
    email: Email
    username: Username
    roles: Sequence[Group]

    def problems(self) -> Iterator[Problem]:
        if not self.roles:
            yield Problem("roles", "must name at least one role")


@checked
def invite(*, invitation: Invitation, by: User, now: datetime) -> Handover:
    person, roles = dict(vars(invitation)), invitation.roles
    del person["roles"]
    with transaction.atomic():
        if used := [name for name in ("email", "username") if User.objects.filter(**{f"{name}__iexact": person[name]})]:
            cause = "A member of staff already has this. Each person has one account."
            raise InvalidInput(Problem(name, cause) for name in used)
        user = User(**person, is_staff=True)
        user.set_unusable_password()
        user.save()
        user.groups.set(roles)
        what = f"Invited as {', '.join(sorted(role.name for role in roles))}"
        history.note(user, what, by=by, now=now)
        link = links.make(user, now=now)
    return _hand_over(user, link, what=what, by=by, now=now)


@checked
def reset_access(*, user: User, reason: Reason, by: User, now: datetime) -> Handover:
    """The password, the authenticator, every session and every key end at once, so the owner cannot fail to notice."""
    if user == by:
        raise broken("own-access", "another administrator must reset your access")
    if not (user.is_active and user.is_staff):
        raise broken("account-closed", "this account is closed; make it active first")
    with transaction.atomic():
        user.set_unusable_password()
        user.save(update_fields=["password"])
        authenticators.remove(user)
        history.note(user, what := "Access reset", by=by, now=now, detail=reason)
        credentials.end_all(user, by=by, now=now)
        link = links.make(user, now=now)
    return _hand_over(user, link, what=what, by=by, now=now)


def _hand_over(user: User, link: OneTimeLink, *, what: str, by: User, now: datetime) -> Handover:
    handover = Handover(user, link.url)
    if mail.is_set_up() and user.email:
        # Asking again shows the link, so that a mail outage cannot keep a control engineer out.
        may_wait = not emails.has_link_waiting(user)
        if failure := emails.send_link(user, link, may_wait=may_wait, by=by, now=now):
            handover = Handover(user, "" if may_wait and not failure.is_permanent else link.url, failure.explanation)
        else:
            handover = Handover(user)
    if handover.link:
        history.note(user, how := "The link was shown on screen, to be passed on", by=by, now=now)
    elif handover.problem:
        history.note(user, "The link was queued to be emailed", by=by, now=now, detail=user.email)
        how = f"The link was queued to be emailed to {user.email}"
    else:
        history.note(user, "The link was emailed", by=by, now=now, detail=user.email)
        how = f"The link was emailed to {user.email}"
    emails.tell_overseers(user, f"{what}. {how}.", by=by)
    return handover


class Admission(NamedTuple):
    user: User
    link: str
    is_new: bool


@checked
def let_administrator_in(*, username: Username, email: Blank | Email = "", now: datetime) -> Admission:
    """For whoever runs the server. The old password works until the link is used, so a repeated run does no harm."""
    role, alike = Group.objects.get(name=ADMINISTRATOR.name), User.objects.filter(username__iexact=username)
    with transaction.atomic():
        user = alike.filter(username=username).first() or alike.order_by("id").first() or User(username=username)
        user.email = email or user.email
        if is_new := user.pk is None:
            user.set_unusable_password()
        elif not (user.is_superuser or user.groups.contains(role)):
            raise broken("not-administrator", f"{user} is a member of staff but not an administrator; use another name")
        elif not (user.is_active and user.is_staff):
            credentials.end_all(user, by=None, now=now)
        user.is_staff = user.is_active = True
        user.save()
        user.groups.add(role)
        lock_out.clear(user)
        what = "Made an administrator, with a link" if is_new else "Unlocked, made active and given a new link"
        history.note(user, what, by=None, now=now)
        link = links.make(user, now=now)
    emails.tell_overseers(user, f"{what}.", by=None)
    return Admission(user, link.url, is_new)


@checked
@transaction.atomic
def accept_link(*, token: Token, password: Password, device: TOTPDevice, address: Name, now: datetime) -> User:
    if (link := links.live(token, now=now).select_for_update().select_related("user").first()) is None:
        raise Unknown("this link has been used, has expired or was replaced")
    user = link.user
    try:
        password_validation.validate_password(password, user)
    except ValidationError as error:
        raise InvalidInput(Problem("password", message) for message in error.messages) from None
    link.delete()
    # If so, the link is from `create_admin`, which ends nothing until now.
    if user.has_usable_password() or CompanyAccount.objects.filter(user=user).exists():
        credentials.end_all(user, by=user, now=now)
    user.set_password(password)
    user.save(update_fields=["password"])
    authenticators.keep(device)
    lock_out.clear(user)
    history.note(
        user, "Used the link to set a password and an authenticator", by=user, now=now, detail=f"from {address}"
    )
    return user


@checked
@transaction.atomic
def enrol(*, device: TOTPDevice, now: datetime) -> None:
    authenticators.keep(device)
    history.note(device.user, "Set up a new authenticator", by=device.user, now=now)


@checked
@transaction.atomic
def unlock(*, user: User, by: User, now: datetime) -> None:
    lock_out.clear(user)
    history.note(user, "Unlocked", by=by, now=now, is_routine=True)


@checked
def note_new_email(*, user: User, old: Remark, by: User, now: datetime) -> None:
    """The next link would go to the new address, so the old one is told."""
    links.withdraw(user)
    change = f"from {old or 'none'} to {user.email or 'none'}"
    history.note(user, "Email address changed", by=by, now=now, detail=change)
    transaction.on_commit(lambda: emails.warn_old_address(user, old, by=by))
