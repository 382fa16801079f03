"""django-axes counts wrong passwords and codes in the database, for real and unknown usernames alike."""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from typing import Any
from urllib.parse import urlsplit

from axes.backends import AxesBackend
from axes.handlers.database import AxesDatabaseHandler
from axes.handlers.proxy import AxesProxyHandler
from axes.models import AccessAttempt
from django.conf import settings
from django.contrib.auth.backends import ModelBackend
from django.contrib.auth.models import User
from django.contrib.auth.signals import user_login_failed
from django.db.models import Sum
from django.http import HttpRequest
from django.utils import timezone
from django_otp.plugins.otp_totp.models import TOTPDevice
from rest_framework.throttling import BaseThrottle

from flexledger.access import history

ADDRESSES = 4
"""A username is locked everywhere at this many times the limit, so one stranger cannot shut out the control room."""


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
        return int(max(here, anywhere // ADDRESSES))

    def user_login_failed(self, sender: Any, credentials: dict[str, str], request: Any = None, **signal: Any) -> None:
        if request is None:
            return
        was_locked = request.axes_locked_out
        super().user_login_failed(sender, credentials, request, **signal)
        is_newly_locked = request.axes_locked_out and not was_locked
        if is_newly_locked and (user := User.objects.filter(username=credentials.get("username", "")).first()):
            text, place = "Locked out after wrong passwords or codes", f"the last was from {request.axes_ip_address}"
            history.note(user, text, by=user, now=timezone.now(), detail=place, is_routine=True)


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


def refuses(request: Any, user: User) -> bool:
    """If so, the middleware of axes replaces the answer."""
    request.axes_locked_out = AxesProxyHandler.is_locked(request, {"username": user.username})
    return bool(request.axes_locked_out)


def count_wrong_code(request: HttpRequest, user: User) -> None:
    user_login_failed.send(__name__, credentials={"username": user.username}, request=request)


def recent_failures(user: User) -> int:
    recent = AccessAttempt.objects.filter(attempt_time__gte=timezone.now() - settings.AXES_COOLOFF_TIME)
    return int(recent.filter(username=user.username).aggregate(total=Sum("failures_since_start"))["total"] or 0)


def forgive(request: HttpRequest, user: User) -> None:
    """After a whole sign-in, and only at its address: a right password alone must not buy more guesses at the code."""
    AxesProxyHandler.reset_attempts(username=user.username, ip_address=client_address(request))


def clear(user: User) -> None:
    AxesProxyHandler.reset_attempts(username=user.username)
    TOTPDevice.objects.filter(user=user).update(throttling_failure_count=0, throttling_failure_timestamp=None)
