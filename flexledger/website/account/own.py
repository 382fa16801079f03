"""A person's own password and authenticator."""

from collections.abc import Iterable
from typing import Any

from django.contrib import messages
from django.http.response import HttpResponseBase
from django.shortcuts import redirect

from flexledger.access.members import operations, passwords, sessions
from flexledger.access.models import MemberSession
from flexledger.core.errors import InvalidInput, Problem
from flexledger.registry.provider_roles import PURPOSES, Role, in_order
from flexledger.website.account import forms
from flexledger.website.account.signing_in import key_to_scan
from flexledger.website.account.steps import Step
from flexledger.website.base.blocks import Block, Buttons, Facts, Text, joined, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import EVERYONE, Page


def roles_explained(roles: Iterable[str]) -> str:
    return joined([with_note(role.capitalize(), PURPOSES[Role(role)]) for role in in_order(list(roles))], "")


class _Own(Page):
    roles, tab = EVERYONE, "you"
    keeps_dispatch_going = True  # A restore may have brought back a password that must be changed again.

    @property
    def session(self) -> MemberSession:
        session = sessions.session_of(self.request)
        assert session
        return session


class You(_Own):
    title = "Your sign-in"

    def blocks(self) -> Iterable[Block | None]:
        login = self.session.login
        yield Facts(
            [
                ("Name", self.member.name),
                ("Email address", self.member.email),
                ("Company", login.user.provider.name),
                ("Role", roles_explained(self.member.roles)),
                ("Authenticator app", "Set up" if login.authenticator_key else "Not set up"),
            ]
        )
        app = "Move to a new phone" if login.authenticator_key else "Set up an authenticator app"
        yield Buttons([self.button("Change your password", "password"), self.button(app, "authenticator")])


class _WithPassword(Step, _Own):
    """It asks for the password, so that an unattended screen is not enough."""

    @property
    def back(self) -> str:
        return url_of("you")

    def require_password(self, password: str) -> None:
        if not passwords.opened_by(self.request, self.member.email, password, [self.session.login], now=self.now):
            raise InvalidInput([Problem("password", "that is not your current password")])

    def done(self, what: str) -> HttpResponseBase:
        messages.success(self.request, f"{what}, and you are signed out everywhere else.")
        return redirect(self.back)


class ChangePassword(_WithPassword):
    title, submit, form_class = "Change your password", "Change the password", forms.ChangePasswordForm

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        self.require_password(values["password"])
        operations.change_password(session=self.session, password=values["new_password"], now=self.now)
        return self.done("Your password is changed")


class ChangeAuthenticator(_WithPassword):
    title, submit, form_class = "Set up an authenticator app", "Finish", forms.CodeAndPasswordForm
    styles = ("account",)

    def blocks(self) -> Iterable[Block | None]:
        has_one = self.session.login.authenticator_key
        yield Text("Codes from your old one will stop working." if has_one else "You will need its code to sign in.")
        yield key_to_scan(self.session)

    def proceed(self, values: dict[str, Any]) -> HttpResponseBase:
        self.require_password(values["password"])
        operations.set_up_authenticator(session=self.session, code=values["code"], now=self.now)
        return self.done("Your authenticator is set up")
