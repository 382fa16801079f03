"""Whose share a request counts against, from its headers alone. This grants nothing: each view checks for itself."""

import time
from collections.abc import Callable
from enum import StrEnum
from types import SimpleNamespace
from typing import NamedTuple
from wsgiref.types import WSGIEnvironment

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.backends.db import SessionStore
from django.http import parse_cookie
from django.utils import timezone

from flexledger.access.lock_out import client_address
from flexledger.access.members import sessions
from flexledger.dispatch.delivery.messages import signal_id_in
from flexledger.dispatch.models import Signal
from flexledger.registry import keys
from flexledger.registry.queries.providers import key_in_force
from flexledger.web.authentication import operator_key_in_force

RECHECK_SECONDS = 600
MOST_REMEMBERED = 50_000


class Kind(StrEnum):
    PROVIDER = "provider"
    STAFF = "staff"
    STRANGER = "address"


class Caller(NamedTuple):
    kind: Kind
    name: str


class Credential(NamedTuple):
    look_up: Callable[[str], Caller | None]
    secret: str


def stranger(environ: WSGIEnvironment) -> Caller:
    headers = {"x-forwarded-for": environ.get("HTTP_X_FORWARDED_FOR")}
    return Caller(Kind.STRANGER, client_address(SimpleNamespace(META=environ, headers=headers)))


def credential_in(environ: WSGIEnvironment) -> Credential | None:
    path = environ.get("PATH_INFO", "")
    if path.startswith("/receipts/"):
        token = path.split("/")[2]
        return Credential(_by_receipt_link, token) if signal_id_in(token) else None
    key = environ.get("HTTP_AUTHORIZATION", "").strip().partition(" ")[2].strip()
    if keys.prefix_of(key):
        return Credential(_by_key, key)
    cookies = parse_cookie(environ.get("HTTP_COOKIE", ""))
    staff, member = cookies.get(settings.SESSION_COOKIE_NAME, ""), cookies.get(sessions.COOKIE, "")
    # One browser may hold both, and the control room's pages and their styles must keep their own lane.
    if member.isalnum() and not (staff and path.startswith(("/admin/", "/static/"))):
        return Credential(_by_member_session, member)
    return Credential(_by_session, staff) if staff.isalnum() else None


def _by_key(key: str) -> Caller | None:
    if stored := key_in_force(key, now=timezone.now()):
        return Caller(Kind.PROVIDER, str(stored.provider_id))
    return Caller(Kind.STAFF, f"key {own.prefix}") if (own := operator_key_in_force(key)) else None


def _by_session(session_key: str) -> Caller | None:
    user_id = SessionStore(session_key).get(SESSION_KEY)
    is_staff = user_id and User.objects.filter(id=user_id, is_active=True, is_staff=True).exists()
    return Caller(Kind.STAFF, str(user_id)) if is_staff else None


def _by_member_session(token: str) -> Caller | None:
    if (session := sessions.live(token, now=timezone.now())) is None or sessions.owed(session):
        return None
    return Caller(Kind.PROVIDER, str(session.login.user.provider_id))


def _by_receipt_link(token: str) -> Caller | None:
    signal = Signal.objects.filter(id=signal_id_in(token) or 0, expires_at__gt=timezone.now()).first()
    return Caller(Kind.PROVIDER, str(signal.provider_id)) if signal else None


class Known:
    """The credentials that this process has found good, by their hashes, so that a request costs no further query."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[Caller, float]] = {}

    def get(self, credential: Credential) -> tuple[Caller | None, bool]:
        """Its holder, and whether it is time to look that up again."""
        caller, until = self._found.get(keys.hashed(credential.secret), (None, 0))
        return caller, time.monotonic() >= until

    def look_up(self, credential: Credential) -> Caller | None:
        if (caller := credential.look_up(credential.secret)) is None:
            self.forget(credential)
            return None
        if len(self._found) >= MOST_REMEMBERED:
            self._found.clear()
        self._found[keys.hashed(credential.secret)] = caller, time.monotonic() + RECHECK_SECONDS
        return caller

    def forget(self, credential: Credential) -> None:
        self._found.pop(keys.hashed(credential.secret), None)
