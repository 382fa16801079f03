"""The link with which someone who has forgotten their password chooses another. Only its hash is stored."""

import secrets
from datetime import datetime, timedelta

from django.db.models import QuerySet
from django.urls import reverse

from flexledger.access.members import sessions
from flexledger.access.models import Login
from flexledger.core.calendar import london_text
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry.keys import hashed

KIND = "password-reset"
SEND = "access.send-password-reset"
LIFE = timedelta(hours=1)
AT_MOST_EVERY = timedelta(minutes=5)


def _new() -> sending.OneTimeLink:
    token = secrets.token_urlsafe(32)
    return sending.OneTimeLink(KIND, hashed(token), mail.link_to(reverse("website:new-password", args=[token])))


def _recent(now: datetime) -> QuerySet[Login]:
    return sessions.logins().filter(reset_asked_at__gt=now - LIFE)


def live(token: str, *, now: datetime) -> Login | None:
    return _recent(now).filter(reset_digest=hashed(token)).first()


def send(*, user_id: int, now: datetime) -> None:
    """A job, so that the page takes no longer for an address that is known."""
    if (login := _recent(now).filter(pk=user_id).first()) is None or login.reset_asked_at is None:
        return
    link = _new()
    Login.objects.filter(pk=user_id).update(reset_digest=link.digest)
    text = (
        f"Someone asked to reset your password for {login.user.provider.name}. If it was not you, do nothing: your "
        f"password has not changed.\n\nThis link works once, until {london_text(login.reset_asked_at + LIFE)}:"
    )
    sending.send_link(login.user.person.email, "Choose a new password", text, link, now=now)


def renew(digest: str, now: datetime) -> sending.OneTimeLink | None:
    link, waiting = _new(), Login.objects.filter(reset_digest=digest, reset_asked_at__gt=now - LIFE)
    return link if waiting.update(reset_digest=link.digest) else None
