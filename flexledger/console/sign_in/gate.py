"""Nothing under /admin/ answers someone who has given only a password and still owes a code.

After a restore, it lets staff do no more than dispatch until access has been checked.
"""

from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlencode

import django_otp
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django_otp.plugins.otp_totp.models import TOTPDevice

from flexledger.access import authenticators, lock_out
from flexledger.access.roles import CONTROL
from flexledger.eventlog import restores
from flexledger.web.middleware import View

SESSION_LENGTH = timedelta(hours=14)
"""A twelve-hour shift and its handovers. It runs from sign-in, since the control room's page is never idle."""
TIME_FOR_CODE = timedelta(minutes=15)

CODE, ENROL = "access:code", "access:enrol"
_OPEN = ("/admin/login/", "/admin/logout/", "/admin/welcome/")


def owed(request: Any) -> str:
    """The route that the signed-in person must pass first, if any."""
    if (device := authenticators.of(request.user)) is None:
        return ENROL if settings.PRODUCTION else ""
    return "" if request.session.get(django_otp.DEVICE_ID_SESSION_KEY) == device.persistent_id else CODE


def _hold_to_dispatch(user: Any) -> None:
    """On this request's user and not in the backend, which Django never asks about a superuser."""
    may, dispatches = user.has_perm, user.has_perm("dispatch.change_instruction")
    user.has_perm = lambda permission, obj=None: dispatches and CONTROL.allows(permission) and may(permission, obj)
    user.is_held_to_dispatch = True


def require_code(view: View) -> View:
    """By address and not by view, so that no page can be added without it."""

    def checked(request: HttpRequest) -> HttpResponse:
        path = request.path_info
        is_guarded = path.startswith("/admin/") and not path.startswith(_OPEN) and request.user.is_authenticated
        if is_guarded and (route := owed(request)) and request.path != reverse(route):
            return redirect(f"{reverse(route)}?{urlencode({'next': request.get_full_path()})}")
        if is_guarded and restores.unchecked(restores.Check.ACCESS):
            _hold_to_dispatch(request.user)
        return view(request)

    return checked


def admit(request: Any, device: TOTPDevice | None, *, now: datetime) -> None:
    """The last step of signing in."""
    request.session.cycle_key()
    request.session.set_expiry(now + SESSION_LENGTH)
    django_otp.login(request, device)
    lock_out.note_sign_in(request, request.user, now=now)
