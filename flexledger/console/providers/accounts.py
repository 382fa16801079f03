from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.text import slugify

from flexledger.access.members.operations import invite_again
from flexledger.access.members.queries import states_of
from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.operations import Call, is_waiting, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, computed, instant
from flexledger.core.errors import InvalidInput
from flexledger.core.values import Name, Ref
from flexledger.output import mail
from flexledger.registry import key_links
from flexledger.registry.models import AccountRequest, ApiKey, Provider, ProviderUser
from flexledger.registry.operations import accounts, keys, roles
from flexledger.registry.provider_roles import PURPOSES, Role, as_text
from flexledger.registry.queries.providers import usable_link
from flexledger.registry.scopes import COVERS, LEVELS, Area, from_levels, levels_of
from flexledger.registry.values import MAX_OVERLAP_HOURS, Email
from flexledger.web.authentication import link_url, welcome_url
from flexledger.web.fields import ParsedField


def _hand_over(
    page: ViewOnlyAdmin, call: Call, token: str, *, done: str, is_for_key: bool = False
) -> str | HttpResponse:
    """It leads to its provider's sealed bids, so where there is a mail server the link is never shown."""
    link = usable_link(token, now=call.now)
    email = link.user.person.email
    if not mail.is_set_up():
        gives = "one API key" if is_for_key else "their sign-in to the website"
        advice = f"Send this link to {email}. It gives {gives}, and it cannot be shown again."
        address = (link_url if link.gives_key else welcome_url)(call.request, token)
        return page.page(call.request, "One-time link", explanation=advice, secret=address)
    if not (failure := key_links.send(token, to=email, is_for_key=is_for_key, now=call.now)):
        return f"{done}, and a one-time link has been emailed to {email}."
    if failure.is_permanent:
        what = f"could not be sent to {email}"
        remedy = "Once that is mended, an administrator can issue another from the user's page."
    else:
        what, remedy = f"has not gone to {email} yet", "The portal keeps trying."
    messages.warning(call.request, f"{done}, but the link {what}. {failure.explanation} {remedy}")
    return redirect(page.url("change", call.record or link.user))


def key_page(page: ViewOnlyAdmin, call: Call, provider: object, key: str) -> HttpResponse:
    advice = "Copy it now and pass it on securely. Only its hash is kept, so it cannot be shown again."
    return page.page(call.request, f"New API key for {provider}", explanation=advice, secret=key)


class IssueKeyForm(OperationForm):
    """It gives the `name` and `scopes` that `issue_api_key` takes."""

    name = ParsedField(Name, required=False, help_text="What the key is for, such as Meter gateway.")

    def adapt(self, record: Any) -> None:
        for area in Area:
            self.fields[area] = forms.ChoiceField(
                choices=LEVELS.items(), initial="write", required=False, help_text=COVERS[area]
            )

    def clean(self) -> dict[str, Any]:
        try:
            scopes = from_levels({area: self.cleaned_data.get(area) or "write" for area in Area})
        except InvalidInput as refusal:
            raise forms.ValidationError(f"{str(refusal).capitalize()}.") from None
        return {"name": self.cleaned_data.get("name") or "", "scopes": scopes}


class RotateKeyForm(OperationForm):
    overlap_hours = forms.IntegerField(
        label="Overlap (hours)",
        initial=keys.OVERLAP_HOURS,
        min_value=0,
        max_value=MAX_OVERLAP_HOURS,
        help_text="How long the old key goes on working. Give 0 if it may have leaked.",
    )


class ApproveAccountForm(OperationForm):
    ref = ParsedField(Ref, help_text="The provider's short name in files and commands. It cannot be changed.")

    def adapt(self, record: AccountRequest) -> None:
        self.initial = {"ref": slugify(record.applicant.company_name)[:40]}


@admin.register(AccountRequest)
class AccountRequestAdmin(ViewOnlyAdmin):
    list_display = ["company", "contact", "state", "requested"]
    list_select_related = ["applicant__contact"]
    list_filter = ["state"]
    search_fields = ["applicant__company_name", "applicant__contact__name", "applicant__contact__email"]
    search_help_text = "A company, or its contact's name or email"
    fields = [
        "company",
        "number",
        "address",
        "contact",
        "email",
        "phone",
        "requested",
        "state",
        "reason",
        "approved_as",
    ]

    company = column("applicant.company_name", "Company", str)
    number = column("applicant.company_number", "Company number", str)
    address = column("applicant.address", "Address", str)
    contact = column("applicant.contact.name", "Contact", str)
    email = column("applicant.contact.email", "Email", str)
    phone = column("applicant.contact.phone", "Phone", str)
    requested = instant("requested_at", "Requested")

    @operation(
        "Approve",
        form=ApproveAccountForm,
        when=is_waiting,
        explain="Anyone can send a request, so first make sure that the contact speaks for this company.",
    )
    def approve(self, call: Call, ref: str) -> str | HttpResponse:
        token = accounts.approve_account(request=call.record, ref=ref, **call.stamp)
        return _hand_over(self, call, token, done="The account is approved")

    @operation(
        "Reject", form=ReasonForm, when=is_waiting, explain="If email is set up, the contact is sent your reason."
    )
    def reject(self, call: Call, reason: str) -> str:
        accounts.reject_account(request=call.record, reason=reason, **call.stamp)
        if mail.is_set_up():
            return "The request is rejected. The portal emails your reason to the contact."
        return "The request is rejected. Email is not set up, so tell the contact yourself."


def _roles_field(**options: Any) -> forms.MultipleChoiceField:
    choices = [(role.value, f"{role.capitalize()}. {PURPOSES[role]}") for role in Role]
    return forms.MultipleChoiceField(choices=choices, widget=forms.CheckboxSelectMultiple, **options)


class InviteUserForm(OperationForm):
    provider = forms.ModelChoiceField(Provider.objects.order_by("name"))
    name = ParsedField(Name)
    email = ParsedField(Email)
    given = _roles_field(label="Roles")


_FEWER_ROLES = "With none, they cannot sign in. Losing one revokes their keys that open more than the rest."


class RolesForm(OperationForm):
    given = _roles_field(label="Roles", required=False, help_text=_FEWER_ROLES)

    def adapt(self, record: ProviderUser) -> None:
        self.initial = {"given": record.roles or []}


_MAKE_SURE = "First make sure that the provider asked for this, by ringing a number that you already hold."


@admin.register(ProviderUser)
class ProviderUserAdmin(ViewOnlyAdmin):
    list_display = ["name", "email", "provider", "role_names", "is_active"]
    fields = [*list_display, "sign_in"]
    list_select_related = ["person", "provider"]
    list_filter = ["provider"]
    search_fields = ["person__name", "person__email"]
    search_help_text = "Name or email"
    ordering = ["id"]

    name = column("person.name", "Name", str)
    email = column("person.email", "Email", str)
    role_names = computed("Roles", lambda user: as_text(user.roles or ()))
    sign_in = computed("Website", lambda user: str(states_of([user], now=timezone.now())[user.id].state))

    @operation("Invite a user", permission="registry.add_apikey", form=InviteUserForm, on_list=True, explain=_MAKE_SURE)
    def invite(self, call: Call, provider: Provider, name: str, email: str, given: list[str]) -> str | HttpResponse:
        contact = accounts.Contact(name=name, email=email)
        _, token = accounts.add_user(provider=provider, contact=contact, roles=given, **call.stamp)
        return _hand_over(self, call, token, done="The user is added")

    @operation(
        "Set roles", permission="registry.add_apikey", form=RolesForm, when=lambda u: u.is_active, explain=_MAKE_SURE
    )
    def set_roles(self, call: Call, given: list[str]) -> str:
        roles.set_roles(user=call.record, roles=given, **call.stamp)
        return f"Their roles are now: {as_text(given).lower()}."

    @operation(
        "Send a fresh invitation",
        permission="registry.add_apikey",
        when=lambda user: user.is_active and user.roles,
        explain=f"For someone who has never signed in to the website, or has lost their phone. {_MAKE_SURE}",
        confirm="Any password, authenticator or earlier link of theirs will stop working at once.",
    )
    def send_invitation(self, call: Call) -> str | HttpResponse:
        return _hand_over(self, call, invite_again(user=call.record, **call.stamp), done="Their sign-in is reset")

    @operation(
        "Issue a one-time link",
        permission="registry.add_apikey",
        when=lambda user: user.is_active,
        explain="It gives an API key with every scope. It replaces any earlier link, and is "
        "emailed to the user if email is set up.",
    )
    def issue_link(self, call: Call) -> str | HttpResponse:
        token = keys.issue_key_link(user=call.record, **call.stamp)
        return _hand_over(self, call, token, done="Any earlier link is withdrawn", is_for_key=True)

    @operation(
        "Remove the user",
        permission="registry.delete_apikey",
        when=lambda user: user.is_active,
        confirm="Their sign-in and their keys will stop working at once.",
    )
    def remove(self, call: Call) -> str:
        accounts.remove_user(user=call.record, **call.stamp)
        return "The user is removed."


@admin.register(ApiKey)
class ApiKeyAdmin(ViewOnlyAdmin):
    list_display = ["__str__", "name", "provider", "user", "state", "issued"]
    list_select_related = ["provider", "user__person"]
    list_filter = ["provider"]
    search_fields = ["prefix", "name"]
    search_help_text = "A key's name, or the 12 characters after flk_"
    ordering = ["-issued_at"]
    fields = [("prefix", "name"), ("provider", "user"), "access", ("state", "issued"), ("expires", "revoked")]

    issued = instant("issued_at", "Issued")
    revoked = instant("revoked_at", "Revoked")
    expires = instant("expires_at", "Overlap ends")
    state = computed("State", lambda key: key.state_at(timezone.now()).capitalize())

    @admin.display(description="Access")
    def access(self, key: ApiKey) -> str:
        if key.scopes is None:
            return "Everything"
        levels = levels_of(key.scopes)
        return "; ".join(f"{area.capitalize()}: {LEVELS[level].lower()}" for area, level in levels.items())

    @operation(
        "Rotate the key",
        permission="registry.add_apikey",
        form=RotateKeyForm,
        when=lambda key: key.works_at(timezone.now()),
        explain="A new key gets the same access.",
        confirm="The old key will stop when the overlap ends.",
    )
    def rotate(self, call: Call, overlap_hours: int) -> HttpResponse:
        key = keys.rotate_api_key(prefix=call.record.prefix, overlap_hours=overlap_hours, **call.stamp)
        return key_page(self, call, call.record.provider, key)

    @operation(
        "Revoke the key",
        permission="registry.delete_apikey",
        when=lambda key: key.works_at(timezone.now()),
        confirm="It will stop working at once.",
    )
    def revoke(self, call: Call) -> str:
        keys.revoke_api_key(prefix=call.record.prefix, **call.stamp)
        return f"{call.record} is revoked."
