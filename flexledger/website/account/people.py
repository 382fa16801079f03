"""An owner invites people, gives them roles, resets their sign-in and removes them."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404, redirect
from django.utils.html import format_html

from flexledger.access.members import operations, queries
from flexledger.core.calendar import london_text
from flexledger.core.values import Name
from flexledger.output import mail
from flexledger.registry import key_links
from flexledger.registry.models import ApiKey, ProviderUser
from flexledger.registry.operations import accounts, roles
from flexledger.registry.provider_roles import PURPOSES, Role, as_text
from flexledger.registry.queries import users_of
from flexledger.registry.queries.providers import working_keys
from flexledger.registry.values import Phone
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.account.forms import email_field
from flexledger.website.account.keys import key_name, secret
from flexledger.website.account.own import roles_explained
from flexledger.website.account.steps import HOME
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Text, Tone, link, tag, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page

_TONES: dict[queries.State, Tone] = {
    queries.State.ACTIVE: "good",
    queries.State.INVITED: "info",
    queries.State.NOT_INVITED: "warning",
    queries.State.NO_ROLE: "plain",
}


def _roles_field(**options: Any) -> forms.MultipleChoiceField:
    choices = [(role.value, _choice(role)) for role in Role]
    return forms.MultipleChoiceField(label="Roles", choices=choices, widget=forms.CheckboxSelectMultiple, **options)


def _choice(role: Role) -> str:
    return format_html("<span>{}</span>", with_note(role.capitalize(), PURPOSES[role]))


class InvitationForm(QuestionForm):
    name = ParsedField(Name, label="Full name")
    email = email_field(
        "on", help_text="Whoever reads it can take the sign-in, so use a shared mailbox only for operations."
    )
    phone = ParsedField(Phone, label="Phone number", required=False)
    roles = _roles_field(help_text="Tick all that apply. All but operations need an authenticator app on a phone.")


class RolesForm(QuestionForm):
    roles = _roles_field(required=False, help_text="Tick all that apply. With none, they cannot sign in.")


class People(Page):
    title = "People"

    def blocks(self) -> Iterable[Block | None]:
        yield Text("Give each person a sign-in of their own, with only the roles that they need.")
        yield Buttons([self.button("Invite someone", "invite", style="primary")])
        users = list(users_of(provider_id=self.provider_id).order_by("person__name", "id"))
        states = queries.states_of(users, now=self.now)
        rows = [
            [
                with_note(link(user.person.name, url_of("person", user.id)), user.person.email),
                as_text(user.roles or ()),
                tag(states[user.id].state, _TONES[states[user.id].state]),
            ]
            for user in users
        ]
        yield Table(["Name", "Roles", "Sign-in"], rows, left=3)
        able = [user for user in users if states[user.id].state == queries.State.ACTIVE]
        if sum(Role.OWNER in user.roles for user in able) < 2:
            yield Notice("You are the only owner who can sign in. A second could let you in if you lost your phone.")


class _AboutUser(Page):
    tab = "people"

    @cached_property
    def user(self) -> ProviderUser:
        return get_object_or_404(users_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def is_self(self) -> bool:
        return self.user.id == self.member.user_id

    def keys(self) -> list[ApiKey]:
        return list(working_keys(provider_id=self.provider_id, now=self.now).filter(user=self.user))


class Person(_AboutUser):
    @property
    def title(self) -> str:
        return self.user.person.name

    @property
    def back(self) -> str:
        return url_of("people")

    def blocks(self) -> Iterable[Block | None]:
        user, found = self.user, queries.states_of([self.user], now=self.now)[self.user.id]
        yield Facts(
            [
                ("Email address", user.person.email),
                ("Phone number", user.person.phone or None),
                ("Roles", roles_explained(user.roles) if user.roles else "None"),
                ("Sign-in", tag(found.state, _TONES[found.state])),
                ("Invitation works until", found.invited_until and london_text(found.invited_until)),
                ("Last signed in", found.signed_in_at and london_text(found.signed_in_at)),
                ("Authenticator app", "Set up" if found.has_authenticator else None),
            ]
        )
        again = "Reset their sign-in" if found.state == queries.State.ACTIVE else "Send an invitation"
        yield Buttons(
            [
                self.button("Change roles", "person-roles", user.id),
                self.button(again, "person-reset", user.id) if user.roles and not self.is_self else None,
                self.button("Remove", "person-remove", user.id),
            ]
        )
        if keys := self.keys():
            yield Text(title="Their API keys", bullets=[link(key_name(key), url_of("key", key.prefix)) for key in keys])


class _SendsLink(FormPage):
    styles = ("account",)
    _unsent: tuple[Done, str, str] | None = None

    def hand_over_link(self, user: ProviderUser, token: str, done: str) -> Done:
        """Where there is a mail server the link is never shown, so an owner cannot act in a colleague's name."""
        email, url = user.person.email, url_of("person", user.id)
        if not mail.is_set_up():
            advice = f"This portal does not send email, so pass this link to {email}. It cannot be shown again."
            address = self.request.build_absolute_uri(url_of("welcome", token))
            again = "The link is shown only once. If you did not copy it, send another invitation."
            return Done(f"{done}.", url, [Text(advice), secret(address)], again)
        self._unsent = Done(f"{done}.", url), email, token
        return self._unsent[0]

    def finish(self, done: Done) -> HttpResponseBase:
        """The email goes after the commit, and not at all from the second of two clicks, whose work was undone."""
        if not (self._unsent and self._unsent[0] is done):
            return super().finish(done)
        _, email, token = self._unsent
        if (failure := key_links.send(token, to=email, now=self.now)) is None:
            return super().finish(Done(f"{done.message} An invitation has been emailed to {email}.", done.url))
        remedy = "Check the address." if failure.is_permanent else "The portal will keep trying."
        messages.warning(self.request, f"{done.message} But the invitation has not gone to {email}. {remedy}")
        return redirect(done.url)


class Invite(_SendsLink):
    title, submit, form_class, tab = "Invite someone", "Send the invitation", InvitationForm, "people"

    @property
    def back(self) -> str:
        return url_of("people")

    def summary(self, values: dict[str, Any]) -> Iterable[Block | None]:
        yield Facts(
            [
                ("Name", values["name"]),
                ("Email address", values["email"]),
                ("Phone number", values["phone"]),
                ("Roles", roles_explained(values["roles"])),
            ]
        )

    def act(self, values: dict[str, Any]) -> Done:
        contact = accounts.Contact(name=values["name"], email=values["email"], phone=values["phone"] or "")
        user, token = accounts.add_user(provider=self.provider, contact=contact, roles=values["roles"], **self.stamp)
        return self.hand_over_link(user, token, f"{user} is added")


class _ChangesUser(FormPage, _AboutUser):
    @property
    def caption(self) -> str:
        return self.user.person.name

    @property
    def back(self) -> str:
        return url_of("person", self.user.id)


class ChangeRoles(_ChangesUser):
    title, submit, form_class = "Change roles", "Save the roles", RolesForm

    def initial(self) -> dict[str, Any]:
        return {"roles": self.user.roles}

    def blocks(self) -> Iterable[Block | None]:
        if keys := self.keys():
            yield Notice(
                "These API keys are theirs. If they lose a role, any that opens more than their other roles is revoked "
                "at once. To keep a system running, first have another owner rotate its key.",
                bullets=[link(key_name(key), url_of("key", key.prefix)) for key in keys],
                tone="warning",
            )

    def act(self, values: dict[str, Any]) -> Done:
        roles.set_roles(user=self.user, roles=values["roles"], **self.stamp)
        url = HOME if self.is_self and Role.OWNER not in values["roles"] else self.back
        return Done(f"The roles of {self.user} are now: {as_text(values['roles']).lower()}.", url)


class ResetSignIn(_SendsLink, _ChangesUser):
    submit = "Send the invitation"

    @cached_property
    def is_dangerous(self) -> bool:  # type: ignore[override]
        return queries.states_of([self.user], now=self.now)[self.user.id].state == queries.State.ACTIVE

    @property
    def title(self) -> str:
        return "Reset their sign-in" if self.is_dangerous else "Send an invitation"

    def blocks(self) -> Iterable[Block | None]:
        if self.is_dangerous:
            yield Text(
                "Do this if they have lost their phone, or someone else may know their password. Their password and "
                "authenticator app stop working at once, and they are signed out.\n\n"
                "If they asked for this by email, ring them first to be sure that it was them."
            )
        yield Text(f"The invitation is for {self.user.person.email}. Any earlier link of theirs stops working.")

    def act(self, values: dict[str, Any]) -> Done:
        done = f"The sign-in of {self.user} is reset" if self.is_dangerous else f"{self.user} has a new link"
        return self.hand_over_link(self.user, operations.invite_again(user=self.user, **self.stamp), done)


class Remove(_ChangesUser):
    title, submit, is_dangerous = "Remove this person", "Remove them", True

    def blocks(self) -> Iterable[Block | None]:
        yield Text("They are signed out at once, and get no more email. What they did stays in your records.")
        if keys := self.keys():
            yield Notice(
                "These API keys are theirs, and stop working too. If a system uses one, first have another owner "
                "make a new key for it.",
                bullets=[key_name(key) for key in keys],
                tone="warning",
            )

    def act(self, values: dict[str, Any]) -> Done:
        accounts.remove_user(user=self.user, **self.stamp)
        return Done(f"{self.user} is removed.", url_of("sign-in" if self.is_self else "people"))
