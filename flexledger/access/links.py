"""One-time links. Only a hash is stored, so neither the database nor a backup holds one that works."""

import secrets
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.urls import reverse

from flexledger.access.models import Link
from flexledger.output import mail
from flexledger.registry.keys import hashed

HOURS = 48


def make(user: User, *, now: datetime) -> str:
    """Any earlier link of this person's stops working."""
    token = secrets.token_urlsafe(32)
    fresh = {"digest": hashed(token), "expires_at": now + timedelta(hours=HOURS)}
    Link.objects.update_or_create(user=user, defaults=fresh)
    return mail.link_to(reverse("access:welcome", args=[token]))


def live(token: str, *, now: datetime) -> QuerySet[Link]:
    return Link.objects.filter(digest=hashed(token), expires_at__gt=now, user__is_active=True, user__is_staff=True)


def withdraw(user: User) -> None:
    Link.objects.filter(user=user).delete()
