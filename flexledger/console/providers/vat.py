"""A provider's VAT number and self-billing agreements, on its page."""

from django.utils.text import capfirst

from flexledger.console.base.columns import children
from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.parts import Section
from flexledger.core.calendar import date_text, london_date, london_text
from flexledger.registry import queries
from flexledger.registry.models import Provider, SelfBillingAgreement
from flexledger.registry.queries import vat
from flexledger.registry.values import VatNumber
from flexledger.rules.billing import SELF_BILLING
from flexledger.rules.identifiers import is_uk_vat_number
from flexledger.web.fields import DateField, ParsedField, reason_field
from flexledger.web.times import today


def first_date_field(label: str) -> ParsedField:
    hint = "The day on which the registration began or ended. A month bears VAT as things stood on its last day."
    return DateField(hint, label=label, initial=lambda: str(today()))


class VatNumberForm(ReasonForm):
    vat_number = ParsedField(VatNumber, label="VAT number", required=False, help_text="Blank if it is not registered.")
    first_date = first_date_field("From")
    field_order = ["vat_number", "first_date"]

    def adapt(self, record: Provider) -> None:
        self.initial = {"vat_number": record.vat_number}


class RecordAgreementForm(OperationForm):
    last_date = DateField(label="Last day")
    reference = reason_field("Where the signed agreement is kept. Only staff see it.")


def after_a_change(provider_id: int) -> str:
    """What a change of number leaves to be done, as a sentence to add to a message."""
    is_needed = vat.awaits_agreement(provider_id, today=today())
    return " Its VAT invoices wait for a new self-billing agreement." if is_needed else ""


def _state(row: SelfBillingAgreement) -> str:
    if row.ended_at:
        return f"Ended on {date_text(london_date(row.ended_at))}: {row.end_reason}"
    return "Ran out" if row.last_date and row.last_date < today() else "In force"


def section(provider: Provider) -> Section:
    own, is_self_billed = vat.registration(provider.id), queries.parameters().invoicing == SELF_BILLING
    note = vat.concern(own, is_self_billed=is_self_billed, today=today())
    if not note and not is_uk_vat_number(own.number):
        note = "it has no UK VAT number, so it is paid without VAT and needs no agreement"
    elif not note and not is_self_billed:
        note = "providers send their own invoices, so it needs no agreement"
    return children(
        "Self-billing agreements",
        ["Entered", "Made", "Last day", "State"],
        own.agreements[::-1],
        lambda row: [
            london_text(row.made_at),
            row.reference or "Accepted in the portal",
            date_text(row.last_date) if row.last_date else "12 months from the upgrade",
            _state(row),
        ],
        left=4,
        note=note and f"{capfirst(note)}.",
    )
