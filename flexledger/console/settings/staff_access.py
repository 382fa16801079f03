"""The pages on which an administrator invites, resets and unlocks a colleague."""

from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin, messages
from django.contrib.admin.utils import unquote
from django.contrib.auth.forms import UsernameField
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path, reverse
from django.utils import timezone
from django_otp.plugins.otp_totp import admin as totp_pages
from unfold.admin import ModelAdmin

from flexledger.access import credentials, links, operations
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.pages import render_page
from flexledger.core.errors import Refusal
from flexledger.core.text import count
from flexledger.output import mail
from flexledger.registry.values import MAX_EMAIL_LENGTH
from flexledger.web.fields import ParsedField, reason_field

admin.site.unregister(totp_pages.TOTPDevice)  # Its page shows each person's secret.


class InviteForm(OperationForm):
    first_name = ParsedField(operations.PersonalName)
    last_name = ParsedField(operations.PersonalName)
    email = forms.EmailField(max_length=MAX_EMAIL_LENGTH, widget=forms.TextInput({"inputmode": "email"}))
    username = UsernameField(max_length=150, validators=[User.username_validator], help_text="They sign in with this.")


class ResetForm(OperationForm):
    reason = reason_field("Kept in their history.")


def _posted(request: HttpRequest) -> Any:
    return request.POST if request.method == "POST" else None


def _url(page: str, *user: User) -> str:
    return reverse(f"admin:auth_user_{page}", args=[each.pk for each in user])


def _how_it_travels() -> str:
    how = "It is emailed to them" if mail.is_set_up() else "Email is not set up, so you will be shown it, to pass on"
    task = "set up their account" if settings.OIDC_ISSUER else "choose a password and set up an authenticator app"
    return f"They get a one-time link, at which they {task}. {how}."


class AccessPages(ModelAdmin):
    def get_urls(self) -> list[URLPattern]:
        views = {
            "invite/": self.invite,
            "<str:object_id>/reset_access/": self.reset_access,
            "<str:object_id>/unlock/": self.unlock,
        }
        own = [
            path(route, self.admin_site.admin_view(view), name=f"auth_user_{view.__name__}")
            for route, view in views.items()
        ]
        return [*own, *super().get_urls()]

    def changelist_view(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        buttons = [("Invite a colleague", _url("invite"))] if self.has_add_permission(request) else []
        return super().changelist_view(request, {**(extra_context or {}), "buttons": buttons})

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        if (user := context["original"]) and user != request.user and self.has_change_permission(request, user):
            context["buttons"] = [("Reset access", _url("reset_access", user)), ("Unlock", _url("unlock", user))]
        return super().render_change_form(request, context, *args, **kwargs)

    def invite(self, request: Any) -> HttpResponse:
        if not (self.has_add_permission(request) and self.has_change_permission(request)):
            raise PermissionDenied
        form = InviteForm(_posted(request))
        form.fields["roles"] = self.formfield_for_dbfield(User._meta.get_field("groups"), request)
        form.fields["roles"].required = True
        if form.is_valid():
            try:
                roles = list(form.cleaned_data.pop("roles"))
                invitation = operations.Invitation(**form.cleaned_data, roles=roles)
                return _handed(request, operations.invite(invitation=invitation, by=request.user, now=timezone.now()))
            except Refusal as refusal:
                for problem in refusal.problems:
                    form.add_error(problem.place, problem.cause)
        shown = {"form": form, "explanation": _how_it_travels(), "back": _url("changelist")}
        return render_page(request, "Invite a colleague", **shown)

    def reset_access(self, request: Any, object_id: str) -> HttpResponse:
        user, form = self._colleague(request, object_id), ResetForm(_posted(request))
        if form.is_valid():
            try:
                handover = operations.reset_access(user=user, by=request.user, now=timezone.now(), **form.cleaned_data)
                return _handed(request, handover)
            except Refusal as refusal:
                form.add_error(None, str(refusal))
        warning = "Their password, authenticator and sessions end now. Other administrators and auditors will see this."
        if keys := credentials.operator_keys(user):
            warning += f" It revokes their {count(len(keys), 'operator key')}, so any control system of theirs stops."
        explanation = f"For a forgotten password, a lost phone or an expired link. {_how_it_travels()}"
        return _about(request, user, "Reset access", form=form, explanation=explanation, warning=warning)

    def unlock(self, request: Any, object_id: str) -> HttpResponse:
        user, form = self._colleague(request, object_id), OperationForm(_posted(request))
        if form.is_valid():
            operations.unlock(user=user, by=request.user, now=timezone.now())
            messages.success(request, f"The wrong passwords and codes of {user} are forgotten.")
            return redirect(_url("change", user))
        explanation = "This forgets their wrong passwords and codes. First make sure that it was they who typed them."
        return _about(request, user, "Unlock", form=form, explanation=explanation)

    def _colleague(self, request: HttpRequest, key: str) -> User:
        user: User | None = self.get_object(request, unquote(key))
        if not self.has_change_permission(request, user):
            raise PermissionDenied
        if user is None:
            raise Http404
        return user


def _about(request: HttpRequest, user: User, title: str, **context: Any) -> HttpResponse:
    return render_page(request, title, original=user, record_url=(page := _url("change", user)), back=page, **context)


def _handed(request: HttpRequest, handover: operations.Handover) -> HttpResponse:
    user = handover.user
    if not handover.link:
        if handover.problem:
            remedy = "The portal keeps trying. If they cannot wait, reset their access, and you will be shown a link."
            messages.warning(request, f"The link has not gone to {user.email} yet. {handover.problem} {remedy}")
        else:
            messages.success(request, f"A link has been emailed to {user.email}. It lasts for {links.HOURS} hours.")
        return redirect(_url("change", user))
    if handover.problem:
        messages.warning(request, f"The email could not be sent. {handover.problem}")
    explanation = (
        f"Give this link to {user.get_full_name() or user} and nobody else: whoever opens it takes the account. "
        f"It works once, within {links.HOURS} hours, and cannot be shown again."
    )
    return _about(request, user, "Pass on this link", explanation=explanation, secret=handover.link)
