"""Emailing the one-time link at which a provider's user claims a key."""

import secrets
from datetime import datetime

from django.urls import reverse

from flexledger.core.calendar import london_text
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry.keys import hashed
from flexledger.registry.models import KeyLink
from flexledger.registry.queries.providers import usable_link

KIND = "provider"


def _link(token: str) -> sending.OneTimeLink:
    return sending.OneTimeLink(KIND, hashed(token), mail.link_to(reverse("api:key-link", args=[token])))


def send(token: str, *, to: str, now: datetime) -> mail.NotSent | None:
    stored = usable_link(token, now=now)
    text = (
        f"This link gives one API key to Flexledger, for {stored.user.provider.name}. It works once, until "
        f"{london_text(stored.expires_at)}. Whoever has it can act for you, so pass it to nobody.\n\n"
        "Open it to see how to claim the key:"
    )
    return sending.send_link(to, "Claim your Flexledger API key", text, _link(token), now=now)


def renew(digest: str, now: datetime) -> sending.OneTimeLink | None:
    link = _link(secrets.token_urlsafe(32))
    return link if KeyLink.objects.filter(hash=digest, expires_at__gt=now).update(hash=link.digest) else None
