"""The pages behind one-time links. Opening one uses nothing up, since mail scanners open links."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import redirect

from flexledger.access import lock_out
from flexledger.access.members import operations, passwords, queries, resets, sessions
from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem, Unknown
from flexledger.output import mail
from flexledger.registry.models import KeyLink
from flexledger.registry.operations.keys import claim_key
from flexledger.registry.provider_roles import as_text
from flexledger.registry.queries.providers import usable_link
from flexledger.website.account import forms
from flexledger.website.account.keys import access_text, shown_once
from flexledger.website.account.steps import Step
from flexledger.website.base.blocks import Block, Buttons, Details, Facts, Link, Text
from flexledger.website.base.navigation import url_of

_ASK_FOR_ANOTHER = "ask an owner of your company's account, or the operator, for a fresh invitation"


class _LinkPage(Step):
    remedy = f"Otherwise, {_ASK_FOR_ANOTHER}."

    def field_for(self, problem: Problem) -> str:
        return "new_password" if problem.place == "password" else problem.place

    def check(self, *, is_live: bool) -> HttpResponse | None:
        if lock_out.refuses_try(self.request, None if is_live else lock_out.link_name(self.kwargs["token"])):
            raise passwords.locked_out(self.request)
        return None if is_live else self.refuse(404, "")

    def refuse(self, status: int, text: str) -> HttpResponse:
        if status != 404:
            return super().refuse(status, text)
        shown = [
            Text("It has been used, has expired, or was replaced by a newer one."),
            Text(f"If you have already chosen your password, sign in. {self.remedy}"),
            Buttons([Link("Sign in", url_of("sign-in"), "primary")]),
        ]
        return self.render(shown, status=410, title="This link no longer works", caption="", back="")


class _UsersLink(_LinkPage):
    stored: KeyLink

    def admit(self) -> HttpResponseBase | None:
        with suppress(Unknown):
            self.stored = usable_link(self.kwargs["token"], now=self.now)
            self.caption = self.stored.user.provider.name
        return self.check(is_live=hasattr(self, "stored"))


class Welcome(_UsersLink):
    title, submit, form_class = "Choose your password", "Continue", forms.NewPasswordForm

    def admit(self) -> HttpResponseBase | None:
        if (answer := super().admit()) or queries.is_invitation(self.stored):
            return answer
        return redirect(url_of("claim-key", self.kwargs["token"])) if self.stored.gives_key else self.refuse(404, "")

    def blocks(self) -> Iterable[Block | None]:
        user = self.stored.user
        yield Facts([("Name", user.person.name), ("You sign in as", user.person.email), ("Role", as_text(user.roles))])

    def after_form(self) -> Iterable[Block | None]:
        if self.stored.gives_key:
            yield Details(
                "This link gives either a sign-in or one API key. An owner who signs in can make any number of keys.",
                within=[Buttons([Link("Take an API key instead", url_of("claim-key", self.kwargs["token"]))])],
                title="I am a developer, and need only an API key",
            )

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        login = operations.accept_invitation(token=self.kwargs["token"], password=values["new_password"], now=self.now)
        messages.success(self.request, "Your password is saved.")
        return self.begin(login)


class ClaimKey(_UsersLink):
    title, submit, styles = "Take your API key", "Show the key", ("account",)
    remedy = "A key is shown only once. If you need one, ask an owner of your company's account, or the operator."

    def admit(self) -> HttpResponseBase | None:
        return super().admit() or (None if self.stored.gives_key else redirect(url_of("welcome", self.kwargs["token"])))

    def blocks(self) -> Iterable[Block | None]:
        yield Text(
            "An API key lets a computer system act for your company. This link gives one, and then stops working. "
            "The key is shown once, so have somewhere safe ready for it."
        )
        yield Facts(
            [
                ("For", self.stored.user.person.name),
                ("Access", access_text(self.stored.scopes)),
                ("The link works until", london_text(self.stored.expires_at)),
            ]
        )

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        return self.render(shown_once(claim_key(token=self.kwargs["token"], now=self.now)), title="Your API key")


class ForgottenPassword(Step):
    title, submit, form_class = "Reset your password", "Email me a link", forms.EmailForm

    def admit(self) -> HttpResponseBase | None:
        self.back = url_of("sign-in")
        if mail.is_set_up():
            return None
        return self.render([Text(f"This portal does not send email, so {_ASK_FOR_ANOTHER}.")])

    def blocks(self) -> Iterable[Block | None]:
        yield Text("Give the address with which you sign in. If you use an authenticator app, you will still need it.")

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        email = values["username"]
        if lock_out.refuses_try(self.request, passwords.username_for(email), failures=0):
            raise passwords.locked_out(self.request)
        operations.ask_for_reset(email=email, now=self.now)
        shown = [
            Text(f"If {email} has a password here, a link is on its way. It works once, for an hour."),
            Text(
                title="If nothing comes",
                bullets=[
                    "Look in your junk folder.",
                    "Wait five minutes before you ask again.",
                    f"If you have never chosen a password, {_ASK_FOR_ANOTHER}.",
                ],
            ),
        ]
        return self.render(shown, title="Check your email")


class NewPassword(_LinkPage):
    title, submit, form_class = "Choose a new password", "Save the password", forms.NewPasswordForm
    remedy = "Otherwise, ask for another link from the page for signing in."

    def admit(self) -> HttpResponseBase | None:
        if login := resets.live(self.kwargs["token"], now=self.now):
            self.caption = login.user.provider.name
            passwords.note_if_familiar(self.request, [login], now=self.now)
        return self.check(is_live=login is not None)

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        login = operations.reset_password(token=self.kwargs["token"], password=values["new_password"], now=self.now)
        messages.success(self.request, "Your password is changed, and you are signed out everywhere else.")
        return self.begin(sessions.logins().get(pk=login.pk))
