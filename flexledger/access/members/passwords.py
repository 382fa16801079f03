"""Checking a provider's user's password, under the same lock-out as staff's."""

from datetime import datetime
from typing import Any

from django.contrib.auth import hashers, password_validation
from django.core.exceptions import ValidationError
from django.db.models import QuerySet

from flexledger.access import lock_out
from flexledger.access.members import sessions
from flexledger.access.models import Login
from flexledger.core.errors import InvalidInput, Problem, TooMany
from flexledger.registry.keys import hashed

MOST_ADDRESSES = 20


def username_for(email: str) -> str:
    """What the lock-out counts by. It is a hash, since people do type their password in the wrong box."""
    return f"provider {hashed(email.lower())[:32]}"


def logins_at(email: str) -> QuerySet[Login]:
    return sessions.logins().filter(user__person__email__iexact=email).order_by("user_id")


def hash_of_new(password: str, place: str = "password") -> str:
    """It is slow on purpose, so call it under no lock."""
    try:
        password_validation.validate_password(password)
    except ValidationError as error:
        raise InvalidInput(Problem(place, message) for message in error.messages) from None
    return hashers.make_password(password)


def locked_out(request: Any) -> TooMany:
    """The same for every email address, known or not."""
    request.axes_locked_out = False  # Or axes would put staff's page in place of the answer.
    seconds = lock_out.seconds()
    if lock_out.is_address_limited(request):
        cause = "too many email addresses or links have been tried from your network. Wait"
    else:
        cause = "there have been too many wrong passwords or codes for this email address. Wait"
    return TooMany(f"{cause} {seconds // 60} minutes, and then try again", wait_seconds=seconds)


def note_if_familiar(request: Any, logins: list[Login], *, now: datetime) -> None:
    address, since = lock_out.client_address(request), (now - lock_out.FAMILIAR_FOR).timestamp()
    request.is_familiar = any(login.addresses.get(address, 0) >= since for login in logins)


def require_unlocked(request: Any, email: str, logins: list[Login], *, now: datetime) -> None:
    note_if_familiar(request, logins, now=now)
    if lock_out.refuses(request, username_for(email)):
        raise locked_out(request)


def count_failure(request: Any, email: str) -> None:
    lock_out.count_failure(request, username_for(email))
    if request.axes_locked_out:
        raise locked_out(request)


def opened_by(request: Any, email: str, password: str, logins: list[Login], *, now: datetime) -> list[Login]:
    """Those of the logins at this email address that have this password. If none has, that is counted."""
    require_unlocked(request, email, logins, now=now)
    if not logins:
        hashers.make_password(password)  # So that an unknown address takes as long.
    if not (opened := [login for login in logins if hashers.check_password(password, login.password)]):
        count_failure(request, email)
    return opened


def note_sign_in(request: Any, login: Login, *, now: datetime) -> None:
    """It forgives nothing at a shared email address, or another provider could add it and so buy more guesses."""
    email, address = login.user.person.email, lock_out.client_address(request)
    if logins_at(email).count() == 1:
        lock_out.forgive(username_for(email), address)
    latest = sorted((login.addresses | {address: now.timestamp()}).items(), key=lambda each: each[1])
    Login.objects.filter(pk=login.pk).update(signed_in_at=now, addresses=dict(latest[-MOST_ADDRESSES:]))
