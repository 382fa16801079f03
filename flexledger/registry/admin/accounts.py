from django.contrib import admin
from django.http import HttpResponse
from django.utils.text import slugify

from flexledger.core.text import parse_ref
from flexledger.eventlog.admin import staff
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    ReasonForm,
    ViewOnlyAdmin,
    column,
    instant,
    operation,
)
from flexledger.registry.api.accounts import link_url
from flexledger.registry.models import AccountRequest, ApiKey, ProviderUser
from flexledger.registry.operations import accounts, keys


def _link_page(page: ViewOnlyAdmin, call: Call, email: str, token: str) -> HttpResponse:
    advice = f"Send this link to {email}. It gives one API key, and it cannot be shown again."
    return page.page(call.request, "One-time link", explanation=advice, secret=link_url(call.request, token))


class ApproveAccountForm(OperationForm):
    ref = ParsedField(parse_ref, help_text="The provider's short name in files and commands. It cannot be changed.")

    def adapt(self, record: AccountRequest) -> None:
        self.initial = {"ref": slugify(record.applicant.company_name)[:40]}


def _is_waiting(request: AccountRequest) -> bool:
    return request.state == AccountRequest.State.WAITING


@admin.register(AccountRequest)
class AccountRequestAdmin(ViewOnlyAdmin):
    list_display = ["company", "contact", "state", "requested"]
    list_select_related = ["applicant__contact"]
    list_filter = ["state"]
    ordering = ["-id"]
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
        permission="registry.change_accountrequest",
        form=ApproveAccountForm,
        when=_is_waiting,
        explain="Anyone can send a request, so first make sure that the contact speaks for this company.",
    )
    def approve(self, call: Call, ref: str) -> HttpResponse:
        token = accounts.approve_account(request=call.record, ref=ref, by=staff(call.request), now=call.now)
        return _link_page(self, call, call.record.applicant.contact.email, token)

    @operation("Reject", permission="registry.change_accountrequest", form=ReasonForm, when=_is_waiting)
    def reject(self, call: Call, reason: str) -> str:
        accounts.reject_account(request=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "The request is rejected. The portal does not write to the contact."


@admin.register(ProviderUser)
class ProviderUserAdmin(ViewOnlyAdmin):
    list_display = fields = ["name", "email", "provider", "is_active"]
    list_select_related = ["person", "provider"]
    list_filter = ["provider"]
    search_fields = ["person__name", "person__email"]
    ordering = ["id"]

    name = column("person.name", "Name", str)
    email = column("person.email", "Email", str)

    @operation(
        "Issue a one-time link",
        permission="registry.add_apikey",
        when=lambda user: user.is_active,
        explain="It replaces any earlier link.",
    )
    def issue_link(self, call: Call) -> HttpResponse:
        token = keys.issue_key_link(user=call.record, by=staff(call.request), now=call.now)
        return _link_page(self, call, call.record.person.email, token)

    @operation(
        "Remove the user",
        permission="registry.delete_apikey",
        when=lambda user: user.is_active,
        explain="Their keys will stop working at once. This cannot be undone.",
    )
    def remove(self, call: Call) -> str:
        accounts.remove_user(user=call.record, by=staff(call.request), now=call.now)
        return "The user is removed."


@admin.register(ApiKey)
class ApiKeyAdmin(ViewOnlyAdmin):
    list_display = ["__str__", "provider", "user", "issued", "revoked"]
    list_select_related = ["provider", "user__person"]
    list_filter = ["provider"]
    search_fields = ["prefix"]
    ordering = ["-issued_at"]
    fields = ["prefix", "provider", "user", "issued", "revoked"]

    issued = instant("issued_at", "Issued")
    revoked = instant("revoked_at", "Revoked")

    @operation(
        "Revoke the key",
        permission="registry.delete_apikey",
        when=lambda key: not key.revoked_at,
        explain="It will stop working at once. This cannot be undone.",
    )
    def revoke(self, call: Call) -> str:
        keys.revoke_api_key(prefix=call.record.prefix, by=staff(call.request), now=call.now)
        return f"{call.record} is revoked."
