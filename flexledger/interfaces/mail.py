"""Plain-text email through the operator's mail server."""

import smtplib
from collections.abc import Sequence

from django.conf import settings
from django.contrib.auth.models import User
from django.core.mail import send_mail


class NotSent(Exception):
    """The operator's side failed."""


class AddressRefused(NotSent):
    pass


def is_set_up() -> bool:
    return bool(settings.EMAIL_URL)


def link_to(path: str) -> str:
    return f"{settings.PUBLIC_URL}{path}"


def staff_who_can(permission: str, *, except_ids: Sequence[int] = ()) -> list[str]:
    users = User.objects.with_perm(permission).filter(is_staff=True).exclude(email="").exclude(pk__in=except_ids)
    return sorted(set(users.values_list("email", flat=True)))


def send(to: Sequence[str], subject: str, text: str) -> None:
    if not is_set_up():
        raise NotSent("email is not set up")
    try:
        send_mail(" ".join(subject.split()), text, None, list(to))
    except smtplib.SMTPRecipientsRefused as error:
        # Only 550 to 553 blame the mailbox. A refusal to relay can share them, which staff can rule on.
        is_theirs = all(550 <= code <= 553 for code, _ in error.recipients.values())
        raise (AddressRefused if is_theirs else NotSent)(type(error).__name__) from error
    except OSError as error:
        raise NotSent(type(error).__name__) from error
