"""django-axes counts wrong passwords and codes in the database, for real and unknown usernames alike."""

from contextlib import suppress
from datetime import datetime, timedelta
from ipaddress import ip_address, ip_network
from typing import Any
from urllib.parse import urlsplit

from axes.backends import AxesBackend
from axes.handlers.database import AxesDatabaseHandler
from axes.handlers.proxy import AxesProxyHandler
from axes.helpers import get_client_username
from axes.models import AccessAttempt
from django.conf import settings
from django.contrib.auth.backends import ModelBackend
from django.contrib.auth.models import User
from django.contrib.auth.signals import user_login_failed
from django.db.models import QuerySet, Sum
from django.http import HttpRequest, QueryDict
from django.utils import timezone
from django_otp.plugins.otp_totp.models import TOTPDevice
from rest_framework.throttling import BaseThrottle

from flexledger.access import history
from flexledger.access.models import Step
from flexledger.registry.keys import hashed

ADDRESSES = 4
"""A username is locked everywhere at this many times the limit, so one stranger cannot shut out the control room."""
USERNAMES = 10
"""An address that has failed with this many is refused for any other: OWASP's password spraying."""
FAMILIAR_FOR = timedelta(days=30)
"""After a whole sign-in at an address, only that username's own failures there can lock it there."""

_SIGNED_IN = "Signed in"


class Backend(AxesBackend):
    """One backend and not two, because `User.objects.with_perm` refuses to choose between several."""

    def authenticate(
        self, request: HttpRequest | None, username: str | None = None, password: str | None = None, **more: Any
    ) -> User | None:
        if request is not None:
            super().authenticate(request, username, password, **more)
        return ModelBackend.authenticate(self, request, username, password, **more)


class Handler(AxesDatabaseHandler):
    def get_failures(self, request: HttpRequest, credentials: dict[str, str] | None = None) -> int:
        here, anywhere = (
            attempts.aggregate(total=Sum("failures_since_start"))["total"] or 0
            for attempts in self.get_user_attempts(request, credentials)
        )
        address, limit = request.axes_ip_address, settings.AXES_FAILURE_LIMIT  # type: ignore[attr-defined]
        is_spraying = _has_tried_many(address)
        others = limit if is_spraying else anywhere // ADDRESSES
        is_familiar = getattr(request, "is_familiar", False)  # Set for a provider's user, who has no `Step`.
        if others < limit or is_familiar or _is_familiar(get_client_username(request, credentials), address):
            return int(here)
        request.is_address_limited = is_spraying  # type: ignore[attr-defined]
        return int(max(here, others))

    def user_login_failed(self, sender: Any, credentials: dict[str, str], request: Any = None, **signal: Any) -> None:
        if request is None:
            return
        was_locked = request.axes_locked_out
        super().user_login_failed(sender, credentials, request, **signal)
        is_newly_locked = request.axes_locked_out and not was_locked and not is_address_limited(request)
        if is_newly_locked and (user := User.objects.filter(username=credentials.get("username", "")).first()):
            text, place = "Locked out after wrong passwords or codes", f"the last was from {request.axes_ip_address}"
            history.note(user, text, by=user, now=timezone.now(), detail=place, is_routine=True)


def _recent() -> QuerySet[AccessAttempt]:
    recent: QuerySet[AccessAttempt] = AccessAttempt.objects.all()
    return recent.filter(attempt_time__gte=timezone.now() - settings.AXES_COOLOFF_TIME)


def _has_tried_many(address: str) -> bool:
    return _recent().filter(ip_address=address).order_by().values("username").distinct().count() >= USERNAMES


def _is_familiar(username: str | None, address: str) -> bool:
    steps = Step.objects.filter(text__startswith=_SIGNED_IN, taken_at__gte=timezone.now() - FAMILIAR_FOR)
    return steps.filter(user__username=username or "", detail=f"from {address}").exists()


def is_address_limited(request: HttpRequest) -> bool:
    """Whether that is why this request was refused."""
    return getattr(request, "is_address_limited", False)


def client_address(request: Any) -> str:
    """As the API has it: only what the operator's own proxy added is believed. Some proxies add a port."""
    for text in (BaseThrottle().get_ident(request) or "", request.META.get("REMOTE_ADDR", "")):
        with suppress(ValueError):
            has_port = text.startswith("[") or text.count(":") == 1
            address = ip_address((urlsplit(f"//{text}").hostname or "") if has_port else text.partition("%")[0])
            if address.version == 4 or (address := getattr(address, "ipv4_mapped", None) or address).version == 4:
                return str(address)
            # One IPv6 customer has a whole /64 to choose from.
            return str(ip_network((address, 64), strict=False).network_address)
    return "0.0.0.0"


def seconds() -> int:
    return int(settings.AXES_COOLOFF_TIME.total_seconds())


def refuses(request: Any, username: str) -> bool:
    """If so, the middleware of axes replaces the answer."""
    request.axes_locked_out = AxesProxyHandler.is_locked(request, {"username": username})
    return bool(request.axes_locked_out)


def link_name(token: str) -> str:
    return f"link {hashed(token)[:16]}"


def refuses_try(request: Any, name: str | None, *, failures: int = 1) -> bool:
    """Whether the address has tried too many usernames. If it has not, any `name` counts as another."""
    address = client_address(request)
    if _has_tried_many(address):
        request.is_address_limited = not getattr(request, "is_familiar", False)
    elif name:
        AccessAttempt.objects.exclude(id__in=_recent()).delete()
        tried = {"username": name, "ip_address": address, "user_agent": ""}
        AccessAttempt.objects.get_or_create(**tried, defaults={"failures_since_start": failures})
    return is_address_limited(request)


def refuses_link(request: Any, token: str, owner: User | None) -> bool:
    """A link with no owner counts as another username. One that works is never refused for its owner's failures."""
    request.is_familiar = bool(owner and _is_familiar(owner.username, client_address(request)))
    return refuses_try(request, None if owner else link_name(token))


def count_failure(request: Any, username: str) -> None:
    """Without the form, which axes would store, and which may hold a new password."""
    form, request.POST = request.POST, QueryDict()
    try:
        user_login_failed.send(__name__, credentials={"username": username}, request=request)
    finally:
        request.POST = form


def forgive(username: str, address: str | None = None) -> None:
    AxesProxyHandler.reset_attempts(username=username, ip_address=address)


def recent_failures(user: User) -> int:
    return int(_recent().filter(username=user.username).aggregate(total=Sum("failures_since_start"))["total"] or 0)


def note_sign_in(request: HttpRequest, user: User, *, is_sign_on: bool = False, now: datetime) -> None:
    """Only a whole sign-in forgives, and only at its address: a right password must not buy guesses at the code."""
    address = client_address(request)
    forgive(user.username, address)
    text = f"{_SIGNED_IN} with the company account" if is_sign_on else _SIGNED_IN
    history.note(user, text, by=user, now=now, detail=f"from {address}", is_routine=True)


def clear(user: User) -> None:
    forgive(user.username)
    TOTPDevice.objects.filter(user=user).update(throttling_failure_count=0, throttling_failure_timestamp=None)
