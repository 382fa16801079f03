"""One-time links. Only a hash is stored, so neither the database nor a backup holds one that works."""

import secrets
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.urls import reverse

from flexledger.access.models import Link
from flexledger.outbox.sending import OneTimeLink
from flexledger.output import mail
from flexledger.registry.keys import hashed

HOURS = 48
KIND = "staff"


def _new() -> OneTimeLink:
    token = secrets.token_urlsafe(32)
    return OneTimeLink(KIND, hashed(token), mail.link_to(reverse("access:welcome", args=[token])))


def make(user: User, *, now: datetime) -> OneTimeLink:
    """Any earlier link of this person's stops working."""
    link = _new()
    fresh = {"digest": link.digest, "expires_at": now + timedelta(hours=HOURS)}
    Link.objects.update_or_create(user=user, defaults=fresh)
    return link


def with_digest(digest: str, now: datetime) -> QuerySet[Link]:
    return Link.objects.filter(digest=digest, expires_at__gt=now, user__is_active=True, user__is_staff=True)


def live(token: str, *, now: datetime) -> QuerySet[Link]:
    return with_digest(hashed(token), now)


def renew(digest: str, now: datetime) -> OneTimeLink | None:
    link = _new()
    # The digest is tested in the update itself, so a link that is being replaced is left alone.
    still = Link.objects.filter(digest=digest, id__in=list(with_digest(digest, now).values_list("id", flat=True)))
    return link if still.update(digest=link.digest) else None


def withdraw(user: User) -> None:
    Link.objects.filter(user=user).delete()
