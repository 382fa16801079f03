"""Nothing under /admin/ answers someone who has given only a password and still owes a code.

After a restore, it lets staff do no more than dispatch until access has been checked.
"""

from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlencode

import django_otp
import msgspec
from django.conf import settings
from django.contrib import auth
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django_otp.plugins.otp_totp.models import TOTPDevice

from flexledger.access import authenticators, lock_out
from flexledger.access.roles import CONTROL
from flexledger.access.sign_on import accounts
from flexledger.access.sign_on.oidc import Claims
from flexledger.eventlog import restores
from flexledger.web.middleware import View

SESSION_LENGTH = timedelta(hours=14)
"""A twelve-hour shift and its handovers. It runs from sign-in, since the control room's page is never idle."""
TIME_FOR_CODE = timedelta(minutes=15)

CODE, ENROL = "access:code", "access:enrol"
_OPEN = ("/admin/login/", "/admin/logout/", "/admin/welcome/")
_SIGNED_ON, _UNCONNECTED = "signed_on", "unconnected_claims"


def note_sign_on(request: Any, *, unconnected: Claims | None) -> None:
    """A company account that has only the right email is connected once the code has been given."""
    request.session[_SIGNED_ON] = True
    if unconnected:
        request.session[_UNCONNECTED] = msgspec.to_builtins(unconnected)


def owed(request: Any) -> str:
    """The route that the signed-in person must pass first, if any."""
    if _UNCONNECTED in request.session:
        return CODE
    if settings.OIDC_SKIP_CODE and _SIGNED_ON in request.session:
        return ""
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

    def checked(request: Any) -> HttpResponse:
        path = request.path_info
        is_staffs = path.startswith("/admin/") and request.user.is_authenticated
        if is_staffs and _SIGNED_ON not in request.session and accounts.must_sign_on(request.user):
            auth.logout(request)
        is_guarded = path.startswith("/admin/") and not path.startswith(_OPEN) and request.user.is_authenticated
        if is_guarded and (route := owed(request)) and request.path != reverse(route):
            return redirect(f"{reverse(route)}?{urlencode({'next': request.get_full_path()})}")
        if is_guarded and restores.unchecked(restores.Check.ACCESS):
            _hold_to_dispatch(request.user)
        return view(request)

    return checked


def admit(request: Any, device: TOTPDevice | None, *, now: datetime) -> None:
    """The last step of signing in."""
    if kept := request.session.get(_UNCONNECTED):
        claims = msgspec.convert(kept, Claims)
        accounts.connect(request.user, claims, proof="its verified email and the authenticator", now=now)
        accounts.follow_groups(request.user, claims, now=now)
        del request.session[_UNCONNECTED]
    request.session.cycle_key()
    request.session.set_expiry(now + SESSION_LENGTH)
    django_otp.login(request, device)
    lock_out.note_sign_in(request, request.user, is_sign_on=_SIGNED_ON in request.session, now=now)


def admit_or_wait(request: Any, *, now: datetime) -> None:
    if owed(request):
        request.session.set_expiry(now + TIME_FOR_CODE)
    else:
        admit(request, None, now=now)
