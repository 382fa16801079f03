"""What the pages that take a password or a code have in common."""

from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.http.response import HttpResponseBase
from django.utils.decorators import method_decorator
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.debug import sensitive_post_parameters

from flexledger.access.members import passwords, sessions
from flexledger.access.models import Login, MemberSession
from flexledger.core.errors import InvalidInput, RuleBroken
from flexledger.website.base import errors
from flexledger.website.base.forms import PublicFormPage
from flexledger.website.base.navigation import url_of

HOME = "/provider/"
_OWED_PAGES = {sessions.Owed.CODE: "code", sessions.Owed.SET_UP: "set-up-authenticator"}


@method_decorator(sensitive_post_parameters(), name="dispatch")
class Step(PublicFormPage):
    """Nothing that it is sent is kept to answer a repeat, and the browser keeps no copy of it."""

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        raise NotImplementedError

    def dispatch(self, request: HttpRequest, *args: Any, **route: Any) -> HttpResponseBase:
        answer = super().dispatch(request, *args, **route)
        answer["Cache-Control"] = "no-store"
        return answer

    def post(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        self.form = self.make_form(request.POST)
        if self.form.is_valid():
            try:
                return self.proceed(self.form.cleaned_data)
            except (InvalidInput, RuleBroken) as refusal:
                errors.show(self.form, refusal, field_for=self.field_for)
        return self.show_form()

    @property
    def destination(self) -> str:
        asked = self.request.GET.get("next", "")
        is_ours = asked.startswith(HOME) and asked.isprintable() and url_has_allowed_host_and_scheme(asked, None)
        return asked if is_ours else HOME

    def step_to(self, name: str) -> HttpResponse:
        return HttpResponseRedirect(f"{url_of(name)}?{urlencode({'next': self.destination})}")

    def onwards(self, session: MemberSession | None) -> HttpResponse:
        """To whatever is still owed, and then to the page that was asked for."""
        if session is None:
            return self.step_to("sign-in")
        owed = sessions.owed(session)
        return self.step_to(_OWED_PAGES[owed]) if owed else HttpResponseRedirect(self.destination)

    def begin(self, login: Login) -> HttpResponse:
        """Their password is right. The cookie is always new, so nobody can have planted it."""
        sessions.end(self.request)
        token = sessions.start(login, now=self.now)
        if (session := sessions.live(token, now=self.now)) and not sessions.owed(session):
            passwords.note_sign_in(self.request, login, now=self.now)
        answer = self.onwards(session)
        answer.set_cookie(sessions.COOKIE, token, secure=settings.SESSION_COOKIE_SECURE, httponly=True, samesite="Lax")
        return answer
