"""The password, the code, setting up an authenticator when one is first needed, and signing out."""

from collections.abc import Iterable
from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponseRedirect
from django.http.response import HttpResponseBase
from django.shortcuts import redirect

from flexledger.access import authenticators
from flexledger.access.members import member_of, operations, passwords, sessions
from flexledger.access.models import Login, MemberSession
from flexledger.core.errors import InvalidInput, Problem
from flexledger.registry.keys import hashed
from flexledger.web.qr_codes import qr_code
from flexledger.website.account import forms
from flexledger.website.account.steps import Step
from flexledger.website.base.blocks import Block, Details, Part, Text, link
from flexledger.website.base.forms import PublicFormPage
from flexledger.website.base.navigation import url_of

SECONDS_TO_CHOOSE = 300
CHOICES = "provider_choices"
_CANCEL = Part("website/account/cancel.html")


def _choice_of(login: Login) -> str:
    """It lapses if the password changes."""
    return f"{login.pk}:{hashed(login.password)[:16]}"


class SignIn(Step):
    title, submit, form_class = "Sign in", "Sign in", forms.SignInForm

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        return self.onwards(session) if (session := sessions.session_of(request)) else super().get(request)

    def blocks(self) -> Iterable[Block | None]:
        has_lapsed = self.request.method == "GET" and self.request.COOKIES.get(sessions.COOKIE)
        yield Text("Your session has ended. Sign in again to carry on.") if has_lapsed else None

    def after_form(self) -> Iterable[Block | None]:
        yield Text(link("I have forgotten my password", url_of("forgotten-password")))
        yield Details(
            "Ask an owner of your company's account to invite you. If your company has only used the API, or has no "
            "owner who can sign in, ask the operator for an invitation.",
            title="I have never had a password",
        )

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        email = values["username"]
        opened = passwords.opened_by(
            self.request, email, values["password"], list(passwords.logins_at(email)), now=self.now
        )
        if not opened:
            raise InvalidInput("the email address or the password is wrong. Capital letters matter in the password")
        if not (able := [login for login in opened if login.user.roles]):
            raise InvalidInput("you have no role at present. Ask an owner of your company's account for one")
        if len(able) == 1:
            return self.begin(able[0])
        answer = self.step_to("company")
        choices = " ".join(map(_choice_of, able))
        answer.set_signed_cookie(
            CHOICES, choices, max_age=SECONDS_TO_CHOOSE, secure=self.request.is_secure(), httponly=True, samesite="Lax"
        )
        return answer


class ChooseCompany(Step):
    """For someone whose email address and password open more than one provider's account."""

    title, submit, form_class = "Choose a company", "Continue", forms.CompanyForm

    def admit(self) -> HttpResponseBase | None:
        choices = (self.request.get_signed_cookie(CHOICES, "", max_age=SECONDS_TO_CHOOSE) or "").split()
        found = sessions.logins().filter(pk__in=[choice.partition(":")[0] for choice in choices])
        self.logins = {str(login.pk): login for login in found if _choice_of(login) in choices}
        self.record = sorted(((key, str(each.user.provider)) for key, each in self.logins.items()), key=lambda x: x[1])
        return None if self.logins else self.step_to("sign-in")

    def blocks(self) -> Iterable[Block | None]:
        yield Text("You work for more than one. To change later, sign out and sign in again.")

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        answer = self.begin(self.logins[values["company"]])
        answer.delete_cookie(CHOICES)
        return answer


class _Owing(Step):
    owed: sessions.Owed
    form_class = forms.CodeForm
    session: MemberSession

    def admit(self) -> HttpResponseBase | None:
        if (session := sessions.session_of(self.request)) is None or sessions.owed(session) != self.owed:
            return self.onwards(session)
        self.session, self.caption = session, session.login.user.provider.name
        return None

    def finish_signing_in(self) -> HttpResponseBase:
        passwords.note_sign_in(self.request, self.session.login, now=self.now)
        return HttpResponseRedirect(self.destination)


class GiveCode(_Owing):
    title, submit, owed = "Enter your code", "Sign in", sessions.Owed.CODE

    def after_form(self) -> Iterable[Block | None]:
        yield Details(
            "Ask an owner of your company's account to reset your sign-in. If you are the only owner, ask the "
            "operator. You will get a link with which to choose a password and set up an app again.",
            title="I have lost my phone",
        )
        yield _CANCEL

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        email = (login := self.session.login).user.person.email
        passwords.require_unlocked(self.request, email, [login], now=self.now)
        if operations.give_code(session=self.session, code=values["code"], now=self.now):
            return self.finish_signing_in()
        passwords.count_failure(self.request, email)
        raise InvalidInput([Problem("code", "that code is wrong, or has been used; wait for the next, and try that")])


def key_to_scan(session: MemberSession) -> Part:
    key, user = sessions.proposed_key(session), session.login.user
    address = authenticators.address_for(key, f"{user.person.email} ({user.provider.name})")
    return Part("website/account/scan.html", {"qr_code": qr_code(address), "key": authenticators.key_as_text(key)})


class SetUpAuthenticator(_Owing):
    title, submit, owed = "Set up an authenticator app", "Finish", sessions.Owed.SET_UP
    styles = ("account",)

    def blocks(self) -> Iterable[Block | None]:
        yield Text("Your role can see bids, bank details or keys, so you need a code from your phone to sign in.")
        yield key_to_scan(self.session)

    def after_form(self) -> Iterable[Block | None]:
        yield _CANCEL

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        operations.set_up_authenticator(session=self.session, code=values["code"], now=self.now)
        messages.success(self.request, "Your authenticator is set up. You will need its code each time you sign in.")
        return self.finish_signing_in()


class SignOut(PublicFormPage):
    title = submit = "Sign out"

    def admit(self) -> HttpResponseBase | None:
        self.person = member_of(self.request)
        return None

    def post(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        sessions.end(request)
        messages.success(request, "You have signed out.")
        answer = redirect(url_of("sign-in"))
        answer.delete_cookie(sessions.COOKIE)
        answer["Clear-Site-Data"] = '"cache"'  # The browser keeps pages, so that Back does not lose what was typed.
        return answer
