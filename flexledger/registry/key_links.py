"""Emailing the one-time link at which a provider's user sets up their sign-in or claims a key."""

import secrets
from datetime import datetime

from django.urls import reverse

from flexledger.core.calendar import london_text
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry.keys import hashed
from flexledger.registry.models import KeyLink
from flexledger.registry.queries.providers import parameters, usable_link

KIND = "provider"


def _link(token: str, *, gives_key: bool) -> sending.OneTimeLink:
    address = mail.link_to(reverse("website:welcome", args=[token]))
    if gives_key:
        for_programs = mail.link_to(reverse("api:key-link", args=[token]))
        address += f"\n\nIf you use only the API, a developer can claim a key instead, at:\n{for_programs}"
    return sending.OneTimeLink(KIND, hashed(token), address)


def send(token: str, *, to: str, is_for_key: bool = False, now: datetime) -> mail.NotSent | None:
    stored = usable_link(token, now=now)
    company, portal = stored.user.provider.name, f"{parameters().legal_name or 'The operator'}'s flexibility portal"
    if is_for_key:
        subject, opening = "Claim your Flexledger API key", f"This link gives one API key, for {company}."
    else:
        subject, opening = "Set up your Flexledger sign-in", f"{portal} has a sign-in ready for you, for {company}."
    text = (
        f"{opening}\n\nThe link works once, until {london_text(stored.expires_at)}. Whoever has it can act for you, so "
        f"pass it to nobody. Open it to {'take the key' if is_for_key else 'choose your password'}:"
    )
    return sending.send_link(to, subject, text, _link(token, gives_key=stored.gives_key), now=now)


def renew(digest: str, now: datetime) -> sending.OneTimeLink | None:
    stored = KeyLink.objects.filter(hash=digest, expires_at__gt=now)
    link = _link(secrets.token_urlsafe(32), gives_key=stored.filter(gives_key=True).exists())
    return link if stored.update(hash=link.digest) else None
