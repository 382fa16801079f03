"""A provider's address and bank details."""

from datetime import date

from django.contrib import admin

from flexledger.console.audit.parts import actor_name
from flexledger.console.base.forms import ReasonForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, instant
from flexledger.console.providers.vat import after_a_change, first_date_field
from flexledger.core.text import words
from flexledger.registry.models import SupplierRecord
from flexledger.registry.operations import suppliers
from flexledger.registry.queries import qualification as standing
from flexledger.rules.identifiers import is_same_vat_number


def _is_pending(record: SupplierRecord) -> bool:
    return record.state in SupplierRecord.PENDING


class ApprovalForm(ReasonForm):
    def adapt(self, record: SupplierRecord) -> None:
        is_last = standing.needs_one_more_approval(record)
        if is_last and not is_same_vat_number(old := record.provider.vat_number, record.vat_number):
            label = f"The VAT number changes from {old or 'none'} to {record.vat_number or 'none'} on"
            self.fields = {"first_date": first_date_field(label), **self.fields}


@admin.register(SupplierRecord)
class SupplierRecordAdmin(ViewOnlyAdmin):
    list_display = ["provider", "shown_state", "submitted"]
    list_filter = ["state", "provider"]
    search_fields = ["provider__name", "vat_number"]
    search_help_text = "A provider's name or VAT number"
    fields = [("provider", "shown_state"), ("submitted", "checker"), "reason"]

    submitted = instant("submitted_at", "Submitted")
    checker = column("checked_by", "First approved by", actor_name)

    def sections(self, record: SupplierRecord) -> list[Section]:
        in_force = standing.supplier_record(provider_id=record.provider_id, in_force=True)
        shown = [record] if in_force in (None, record) else [record, in_force]
        names = ("account_name", "sort_code", "account_number", "remittance_email", "address")
        rows = [[words(name), *(getattr(each.details, name) for each in shown if each)] for name in names]
        rows.append(["VAT number", *(each.vat_number for each in shown if each)])
        return [Section("Details", ["", "These", "In force"][: len(shown) + 1], rows, left=3)]

    @operation(
        "Approve the change",
        form=ApprovalForm,
        when=lambda record: (
            _is_pending(record) and (record.provider.standstill_ends_at or record.provider.contracted_date)
        ),
        explain="Confirm a bank account with a contact that you already knew, and a VAT number with HM Revenue & "
        "Customs, and say how. Two members of staff must approve a change of bank.",
        confirm="Once it is in force, every payment and invoice uses these details. A different VAT number ends the "
        "self-billing agreement.",
    )
    def approve(self, call: Call, reason: str, first_date: date | None = None) -> str:
        record = call.record
        if suppliers.approve_details(
            record=record, reason=reason, first_date=first_date, confirmed=call.confirmed, **call.stamp
        ):
            return f"The new details are in force.{after_a_change(record.provider_id)}"
        return "Your approval is recorded. A second member of staff must now approve it."

    @operation(
        "Reject",
        form=ReasonForm,
        when=_is_pending,
        explain="The provider sees your reason.",
        confirm="The provider must send its details again.",
    )
    def reject(self, call: Call, reason: str) -> str:
        suppliers.reject_details(record=call.record, reason=reason, **call.stamp)
        return "The details are rejected."
