"""Where the provider is paid."""

from collections.abc import Iterator, Mapping
from typing import Any

from django import forms

from flexledger.core.errors import Unknown
from flexledger.core.values import Name
from flexledger.registry.models import Provider, ProviderContact, SupplierRecord
from flexledger.registry.operations import suppliers
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries import qualification as standing
from flexledger.registry.values import AccountNumber, Address, Email, SortCode, VatNumber
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Text
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page

_DIGITS = {"inputmode": "numeric"}


class SupplierForm(QuestionForm):
    headings = {"address": "For your invoices", "account_name": "Your bank account"}

    address = ParsedField(Address, label="Business address", widget=forms.Textarea)
    vat_number = ParsedField(
        VatNumber, label="VAT number", required=False, help_text="Leave it empty if you are not registered for VAT."
    )
    remittance_email = ParsedField(Email, label="Email address for payments", widget=forms.EmailInput)
    account_name = ParsedField(Name, label="Name on the account")
    sort_code = ParsedField(SortCode, label="Sort code", help_text="6 digits.", widget=forms.TextInput(_DIGITS))
    account_number = ParsedField(
        AccountNumber, label="Account number", help_text="8 digits.", widget=forms.TextInput(_DIGITS)
    )


def _values(record: SupplierRecord) -> dict[str, str]:
    """A stored account number is never shown whole."""
    own = {name: getattr(record.details, name) for name in SupplierForm.base_fields if name != "vat_number"}
    return own | {"vat_number": record.vat_number, "account_number": f"Ends in {own['account_number'][-4:]}"}


def _facts(values: Mapping[str, str], title: str = "") -> Facts:
    code = values["sort_code"]
    shown = {**values, "sort_code": f"{code[:2]}-{code[2:4]}-{code[4:]}", "vat_number": values["vat_number"] or "None"}
    return Facts([(str(field.label), shown[name]) for name, field in SupplierForm.base_fields.items()], title=title)


def _given(provider_id: int) -> standing.GivenDetails | None:
    try:
        return standing.given_details(provider_id=provider_id)
    except Unknown:
        return None


class SupplierDetails(Page):
    title = "Where you are paid"
    roles = (Role.FINANCE,)

    def blocks(self) -> Iterator[Block | None]:
        if (given := _given(self.provider_id)) is None:
            yield Text("You have not said where to pay you. The operator needs this before it can pay an invoice.")
            yield Buttons([self.button("Give your details", "change-supplier-details", style="primary")])
            return
        in_force, latest = given
        if latest.state == SupplierRecord.State.REJECTED:
            yield Notice(latest.reason, tone="bad", title="The operator did not accept the details that you last sent")
        elif latest.state in SupplierRecord.PENDING:
            meanwhile = " Until then, you are paid as before." if in_force else ""
            yield Notice(f"The operator must check the details that you last sent before it uses them.{meanwhile}")
            yield _facts(_values(latest), "Waiting for the operator")
        yield _facts(_values(in_force), "In use") if in_force else None
        yield Buttons([self.button("Change these details", "change-supplier-details")])


class ChangeSupplierDetails(FormPage):
    title = "Say where to pay you"
    roles, tab = (Role.FINANCE,), "supplier-details"
    form_class, submit = SupplierForm, "Send these details"

    @property
    def back(self) -> str:
        return url_of("supplier-details")

    def initial(self) -> dict[str, Any]:
        if given := _given(self.provider_id):
            return _values(given.latest) | {"account_number": ""}
        contact = ProviderContact.objects.filter(provider_id=self.provider_id).first()
        return {"address": contact and contact.address, "vat_number": self.provider.vat_number}

    def blocks(self) -> Iterator[Block]:
        if any(standing.pqq_problems(self.provider)):
            yield Notice("You can send these once you have passed the questionnaire.", tone="warning")
        elif self.provider.status != Provider.Status.QUALIFYING:
            yield Text(
                "Two of the operator's staff must check a new bank account, and one must check a new VAT number, "
                "after which you accept the self-billing agreement again. Other changes apply at once."
            )

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        yield _facts(values)

    def act(self, values: dict[str, Any]) -> Done:
        supplier = suppliers.Supplier(**values | {"vat_number": values["vat_number"] or ""})
        suppliers.submit_details(provider=self.provider, supplier=supplier, **self.stamp)
        if self.provider.status == Provider.Status.QUALIFYING:
            text = "Your details are sent. The operator checks them when it awards your contract."
            return Done(text, url_of("qualification"))
        is_waiting = standing.supplier_record(provider_id=self.provider_id, in_force=False)
        return Done("Your details are sent." if is_waiting else "Your details are saved, and are in use.", self.back)
