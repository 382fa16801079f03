from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.text import slugify

from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.operations import Call, is_waiting, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, computed, instant
from flexledger.core.values import Name, Ref
from flexledger.output import mail
from flexledger.registry import key_links
from flexledger.registry.models import AccountRequest, ApiKey, ProviderUser
from flexledger.registry.operations import accounts, keys
from flexledger.registry.scopes import COVERS, Area, granted
from flexledger.registry.values import MAX_OVERLAP_HOURS
from flexledger.web.authentication import link_url
from flexledger.web.fields import ParsedField


def _hand_over(page: ViewOnlyAdmin, call: Call, email: str, token: str, *, done: str) -> str | HttpResponse:
    """A key shows its provider's sealed bids, so where there is a mail server the link is never shown."""
    if not mail.is_set_up():
        advice = f"Send this link to {email}. It gives one API key, and it cannot be shown again."
        return page.page(call.request, "One-time link", explanation=advice, secret=link_url(call.request, token))
    if not (failure := key_links.send(token, to=email, now=call.now)):
        return f"{done}, and a one-time link has been emailed to {email}."
    if failure.is_permanent:
        what = f"could not be sent to {email}"
        remedy = "Once that is mended, an administrator can issue another from the user's page."
    else:
        what, remedy = f"has not gone to {email} yet", "The portal keeps trying."
    messages.warning(call.request, f"{done}, but the link {what}. {failure.explanation} {remedy}")
    return redirect(page.url("change", call.record))


def key_page(page: ViewOnlyAdmin, call: Call, provider: object, key: str) -> HttpResponse:
    advice = "Copy it now and pass it on securely. Only its hash is kept, so it cannot be shown again."
    return page.page(call.request, f"New API key for {provider}", explanation=advice, secret=key)


class IssueKeyForm(OperationForm):
    """It gives the `name` and `scopes` that `issue_api_key` takes."""

    name = ParsedField(Name, required=False, help_text="What the key is for, such as Meter gateway.")

    def adapt(self, record: Any) -> None:
        levels = [("write", "Read and write"), ("read", "Read only"), ("none", "No access")]
        for area in Area:
            self.fields[area] = forms.ChoiceField(
                choices=levels, initial="write", required=False, help_text=COVERS[area]
            )

    def clean(self) -> dict[str, Any]:
        levels = {area: self.cleaned_data.get(area) or "write" for area in Area}
        scopes = [f"{area}:{level}" for area, level in levels.items() if level != "none"]
        if not scopes:
            raise forms.ValidationError("Give the key access to at least one area.")
        is_full = set(levels.values()) == {"write"}
        return {"name": self.cleaned_data.get("name") or "", "scopes": None if is_full else scopes}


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
        return _hand_over(self, call, call.record.applicant.contact.email, token, done="The account is approved")

    @operation("Reject", form=ReasonForm, when=is_waiting)
    def reject(self, call: Call, reason: str) -> str:
        accounts.reject_account(request=call.record, reason=reason, **call.stamp)
        return "The request is rejected. The portal does not write to the contact."


@admin.register(ProviderUser)
class ProviderUserAdmin(ViewOnlyAdmin):
    list_display = fields = ["name", "email", "provider", "is_active"]
    list_select_related = ["person", "provider"]
    list_filter = ["provider"]
    search_fields = ["person__name", "person__email"]
    search_help_text = "Name or email"
    ordering = ["id"]

    name = column("person.name", "Name", str)
    email = column("person.email", "Email", str)

    @operation(
        "Issue a one-time link",
        permission="registry.add_apikey",
        when=lambda user: user.is_active,
        explain="It replaces any earlier link, and is emailed to the user if email is set up.",
    )
    def issue_link(self, call: Call) -> str | HttpResponse:
        token = keys.issue_key_link(user=call.record, **call.stamp)
        return _hand_over(self, call, call.record.person.email, token, done="Any earlier link is withdrawn")

    @operation(
        "Remove the user",
        permission="registry.delete_apikey",
        when=lambda user: user.is_active,
        confirm="Their keys will stop working at once.",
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
        held = granted(key.scopes)
        return "; ".join(
            f"{area.capitalize()}: {'read and write' if area.scope(writes=True) in held else 'read only'}"
            for area in Area
            if area.scope(writes=False) in held
        )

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
