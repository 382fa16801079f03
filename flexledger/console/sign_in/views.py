"""The pages that come before the admin: signing in, the code, enrolling, and the page behind a one-time link."""

from typing import Any

from django.conf import settings
from django.contrib import auth, messages
from django.contrib.admin.views.decorators import staff_member_required
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.cache import add_never_cache_headers
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.debug import sensitive_post_parameters
from django_otp.plugins.otp_totp.models import TOTPDevice, default_key

from flexledger.access import authenticators, links, lock_out, operations
from flexledger.access.sign_on import accounts
from flexledger.console.sign_in import forms, gate
from flexledger.core.calendar import london_text
from flexledger.core.errors import NotAllowed, Unknown
from flexledger.web import content_policy
from flexledger.web.qr_codes import qr_code

_PROPOSED_KEY = "proposed_totp_key"


def page(request: HttpRequest, name: str, *, status: int = 200, **context: Any) -> HttpResponse:
    answer = render(request, f"access/{name}.html", context, status=status)
    answer[content_policy.HEADER] = content_policy.NO_SCRIPT
    add_never_cache_headers(answer)
    return answer


def onwards(request: HttpRequest, asked: str = "") -> HttpResponse:
    """A program that signs in may post `next`, as it would to Django's own page."""
    asked = asked or request.POST.get("next") or request.GET.get("next", "")
    is_ours = asked.startswith("/") and asked.isprintable() and url_has_allowed_host_and_scheme(asked, None)
    return HttpResponseRedirect(asked) if is_ours else redirect("admin:index")


@sensitive_post_parameters()
def sign_in(request: Any) -> HttpResponse:
    if request.method != "POST" and request.user.is_staff:
        return onwards(request)
    form = forms.SignInForm(request, request.POST if request.method == "POST" else None)
    if not form.is_valid():
        return page(request, "sign_in", form=form, has_sign_on=bool(settings.OIDC_ISSUER))
    auth.logout(request)  # Django would keep the same person's session, and with it the code that they gave before.
    auth.login(request, form.get_user())
    gate.admit_or_wait(request, now=timezone.now())
    return onwards(request)


def locked_out(request: HttpRequest, *answer_and_credentials: Any) -> HttpResponse:
    """The same for every username, real or not."""
    seconds = lock_out.seconds()
    is_address = lock_out.is_address_limited(request)
    answer = page(request, "locked_out", status=429, minutes=seconds // 60, is_address=is_address)
    answer["Retry-After"] = seconds
    return answer


@sensitive_post_parameters()
@staff_member_required
def code(request: Any) -> HttpResponse:
    if gate.owed(request) != gate.CODE or (device := authenticators.of(request.user)) is None:
        return onwards(request)
    form = forms.CodeForm(request.POST if request.method == "POST" else None)
    if form.is_valid() and not lock_out.refuses(request, request.user.username):
        if until := authenticators.waits_until(device):
            is_brief = (until - timezone.now()).total_seconds() < 60
            wait = "Wait for the app's next code" if is_brief else f"Wait until after {london_text(until)}"
            form.add_error("code", f"This came too soon after a wrong code. {wait}, or ask to be unlocked.")
        elif authenticators.spend(device, form.cleaned_data["code"]):
            try:
                gate.admit(request, device, now=timezone.now())
            except NotAllowed as error:
                auth.logout(request)
                return page(request, "sign_on_failed", status=403, problem=error)
            return onwards(request)
        else:
            form.add_error("code", "That code is wrong, or has been used. Wait for the next, and try that.")
        lock_out.count_failure(request, request.user.username)
    return page(request, "code", form=form)


def _proposed_device(request: HttpRequest, user: User) -> TOTPDevice:
    """Each browser gets a key of its own, so a mail scanner that opened the link has not seen the one that is kept."""
    return authenticators.proposed(user, request.session.setdefault(f"{_PROPOSED_KEY}:{user.pk}", default_key()))


def _enrolment_page(request: HttpRequest, name: str, form: forms.EnrolForm, **context: Any) -> HttpResponse:
    key, picture = authenticators.key_as_text(form.device.key), qr_code(form.device.config_url)
    return page(request, name, form=form, key=key, qr_code=picture, **context)


@sensitive_post_parameters()
@staff_member_required
def enrol(request: Any) -> HttpResponse:
    if (owed := gate.owed(request)) == gate.CODE:  # Its owner may have enrolled since the gate let this through.
        return redirect(gate.CODE)
    now, is_owed, device = timezone.now(), bool(owed), _proposed_device(request, request.user)
    form = (forms.EnrolForm if is_owed else forms.ReplaceForm)(request, device=device, now=now)
    if not form.is_valid():
        return _enrolment_page(request, "enrol", form, is_owed=is_owed, has_one=bool(authenticators.of(request.user)))
    operations.enrol(device=device, now=now)
    del request.session[f"{_PROPOSED_KEY}:{request.user.pk}"]
    gate.admit(request, device, now=now)
    messages.success(request, "Your authenticator is set up. You will need its code each time that you sign in.")
    return onwards(request)


@sensitive_post_parameters()
def welcome(request: HttpRequest, token: str) -> HttpResponse:
    now = timezone.now()
    link = links.live(token, now=now).first()
    if lock_out.refuses_link(request, token, link.user if link else None):
        return locked_out(request)
    if link is None:
        return page(request, "dead_link", status=410, hours=links.HOURS)
    has_sign_on = accounts.is_offered_to(link.user)
    if has_sign_on and settings.OIDC_REQUIRED:
        return page(request, "welcome", person=link.user, has_sign_on=True)
    form = forms.WelcomeForm(request, device=_proposed_device(request, link.user), now=now)
    if not form.is_valid():
        return _enrolment_page(request, "welcome", form, person=link.user, has_sign_on=has_sign_on)
    password, address = form.cleaned_data["password"], lock_out.client_address(request)
    try:
        user = operations.accept_link(token=token, password=password, device=form.device, address=address, now=now)
    except Unknown:
        return page(request, "dead_link", status=410, hours=links.HOURS)
    auth.logout(request)
    auth.login(request, user)
    gate.admit(request, form.device, now=now)
    messages.success(request, f"Your account is ready. Next time, sign in as {user} with your password and a code.")
    return redirect("admin:index")
