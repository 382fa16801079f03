"""Email about staff accounts."""

from datetime import datetime, timedelta

from django.conf import settings
from django.contrib.auth.models import User
from django.urls import reverse
from django.utils import timezone

from flexledger.access import links
from flexledger.access.history import name_of
from flexledger.core.calendar import london_text
from flexledger.outbox import sending
from flexledger.output import mail


def send_link(user: User, link: sending.OneTimeLink, *, may_wait: bool, by: User, now: datetime) -> mail.NotSent | None:
    task = "set up your account" if settings.OIDC_ISSUER else "choose a password and set up an authenticator app"
    text = (
        f"{name_of(by)} has sent you a link to Flexledger, where your username is {user.username}.\n\n"
        f"It works once, until {london_text(now + timedelta(hours=links.HOURS))}. "
        "If you did not expect it, tell an auditor.\n\n"
        f"Open it to {task}:"
    )
    return sending.send_link(user.email, "Set up your Flexledger account", text, link, may_wait=may_wait, now=now)


def has_link_waiting(user: User) -> bool:
    return sending.waiting().filter(to=user.email, link_kind=links.KIND).exists()


def tell_overseers(user: User, what: str, *, by: User | None) -> None:
    """The other administrators and the auditors. Their home pages say the same, so a failure here stops nothing."""
    # By account and not by address, or giving an account an auditor's address would keep its changes from them.
    concerned = [each.pk for each in (user, by) if each]
    _tell(mail.staff_who_can("auth.view_user", except_ids=concerned), user, what, by=by)


def warn_old_address(user: User, old: str, *, by: User) -> None:
    what = "Its email no longer comes to this address. If you did not ask for that, tell an auditor."
    _tell([old] if old else [], user, what, by=by)


def _tell(to: list[str], user: User, what: str, *, by: User | None) -> None:
    if not (to and mail.is_set_up()):
        return
    page = mail.link_to(reverse("admin:auth_user_change", args=[user.pk]))
    text = f"{name_of(by) if by else 'A command on the server'} changed the account of {name_of(user)}.\n\n{what}"
    sending.send(to, f"Staff access changed: {user.username}", f"{text}\n\n{page}", now=timezone.now())
