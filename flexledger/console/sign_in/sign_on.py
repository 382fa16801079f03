"""Going to the company's identity provider, and coming back from it."""

from collections.abc import Callable
from datetime import timedelta
from functools import wraps
from typing import Any

import msgspec
from django.conf import settings
from django.contrib import auth
from django.http import Http404, HttpResponse, HttpResponseRedirect
from django.urls import reverse
from django.utils import timezone
from django.utils.crypto import constant_time_compare
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET

from flexledger.access import links, lock_out
from flexledger.access.sign_on import accounts, oidc
from flexledger.console.sign_in import gate, views
from flexledger.core.errors import NotAllowed
from flexledger.output import mail

TIME_AT_PROVIDER = timedelta(minutes=15)
_ATTEMPT = "sign_on_attempt"
_STRANGER = (
    "Your company account is not connected to an open account here. Ask an administrator for a one-time link, "
    "and open it to connect the two."
)


def _step(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """Each is a link and not a form, since the content security policy lets no form lead to another site."""

    @never_cache
    @require_GET
    @wraps(view)
    def explained(request: Any, **route: str) -> HttpResponse:
        if not settings.OIDC_ISSUER:
            raise Http404
        try:
            return view(request, **route)
        except oidc.ProviderDown as error:
            return views.page(request, "sign_on_failed", status=503, problem=error, is_down=True)
        except NotAllowed as error:
            return views.page(request, "sign_on_failed", status=403, problem=error)

    return explained


def _return_to() -> str:
    return mail.link_to(reverse("access:signed-on"))


def _leave(request: Any, link_digest: str = "") -> HttpResponse:
    attempt = oidc.Attempt.new()
    address = oidc.address_for(attempt, return_to=_return_to())
    request.session[_ATTEMPT] = {
        "attempt": msgspec.to_builtins(attempt),
        "until": (timezone.now() + TIME_AT_PROVIDER).timestamp(),
        "link": link_digest,
        "next": request.GET.get("next", ""),
    }
    if not request.user.is_authenticated:
        request.session.set_expiry(TIME_AT_PROVIDER)
    return HttpResponseRedirect(address)


@_step
def start(request: Any) -> HttpResponse:
    return _leave(request)


@_step
def start_from_link(request: Any, token: str) -> HttpResponse:
    link = links.live(token, now=timezone.now()).first()
    if lock_out.refuses_link(request, token, link.user if link else None):
        return views.locked_out(request)
    return _leave(request, link.digest) if link else views.page(request, "dead_link", status=410, hours=links.HOURS)


@_step
def finish(request: Any) -> HttpResponse:
    kept, now = request.session.get(_ATTEMPT), timezone.now()
    is_ours = kept and constant_time_compare(request.GET.get("state", ""), kept["attempt"]["state"])
    if not is_ours or kept["until"] < now.timestamp():
        raise NotAllowed("This attempt took too long, is over already, or was not started in this browser.")
    del request.session[_ATTEMPT]
    if request.GET.get("error") in ("server_error", "temporarily_unavailable"):
        raise oidc.ProviderDown("The company's sign-in service reported a fault of its own.")
    if not (code := request.GET.get("code")):
        raise NotAllowed("The company's sign-in service did not sign you in.")
    claims = oidc.claims_for(code, msgspec.convert(kept["attempt"], oidc.Attempt), return_to=_return_to())
    owner = accounts.connect_by_link(kept["link"], claims, now=now) if kept["link"] else accounts.owner_of(claims)
    if (user := owner or accounts.claimed_by_email(claims)) is None:
        raise NotAllowed(_STRANGER)
    auth.logout(request)
    if owner:
        accounts.follow_groups(owner, claims, now=now)
        if not owner.get_all_permissions():
            raise NotAllowed("You have no role here. Ask an administrator which of the company's groups you need.")
    auth.login(request, user)
    gate.note_sign_on(request, unconnected=None if owner else claims)
    gate.admit_or_wait(request, now=now)
    return views.onwards(request, kept["next"])
