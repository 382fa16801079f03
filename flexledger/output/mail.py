"""Plain-text email through the operator's mail server."""

import re
import smtplib
from collections.abc import Sequence

from django.conf import settings
from django.contrib.auth.models import User
from django.core.mail import send_mail

_BAD_MAILBOX = re.compile(rb"5\.1\.(1|2|3|6|10)\b")
"""The enhanced status codes that blame the recipient's address (RFC 3463 and RFC 7505)."""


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
        # A refusal to relay has the same basic code, 550, as an unknown mailbox.
        is_theirs = all(_BAD_MAILBOX.match(text) for _, text in error.recipients.values())
        raise (AddressRefused if is_theirs else NotSent)(type(error).__name__) from error
    except OSError as error:
        raise NotSent(type(error).__name__) from error
