from django import forms
from django.contrib import admin
from django.http import HttpResponse
from django.utils import timezone

from flexledger.core.calendar import london_text
from flexledger.core.text import parse_text
from flexledger.eventlog.admin import actor_name, staff
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    ReasonForm,
    Section,
    ViewOnlyAdmin,
    choices,
    column,
    instant,
    link,
    operation,
    plain,
    set_choices,
    words,
)
from flexledger.registry.admin.accounts import IssueKeyForm, key_page
from flexledger.registry.models import Acceptance, Agreement, Provider, SupplierRecord
from flexledger.registry.operations import keys, qualification, suppliers
from flexledger.registry.queries import qualification as standing
from flexledger.rules.qualification import DOCUMENTS, FAILED, PASSED, REFERRED

Status = Provider.Status
_QUALIFY = "registry.change_provider"


class PqqForm(ReasonForm):
    outcome = forms.ChoiceField(choices=choices([PASSED, FAILED], blank="Choose"))


class ContractForm(OperationForm):
    details_id = forms.TypedChoiceField(coerce=int, label="Payments will go to")

    def adapt(self, record: Provider) -> None:
        # Every set is a choice when posting, so that it is the operation that says if they have changed.
        rows = SupplierRecord.objects.owned_by(record.id).select_related("details").order_by("-id")
        shown = rows if self.is_bound else rows.filter(state__in=SupplierRecord.PENDING)
        set_choices(self.fields["details_id"], ((row.id, ", ".join(row.details.bank)) for row in shown))


@admin.register(Provider)
class ProviderAdmin(ViewOnlyAdmin):
    list_display = ["name", "ref", "status", "pqq_outcome", "standstill"]
    list_filter = ["status", "pqq_outcome"]
    search_fields = ["name", "ref"]
    ordering = ["name", "id"]
    fields = [
        ("name", "ref"),
        ("status", "status_reason"),
        ("company_number", "vat_number"),
        ("pin", "pqq_outcome"),
        ("standstill", "number"),
        "address",
    ]

    pin = instant("pin_answered_at", "PIN answered")
    standstill = instant("standstill_ends_at", "Standstill ends")
    number = column("id", "Number in the log", str)

    @admin.display(description="Address")
    def address(self, provider: Provider) -> str:
        return provider.contact.address if hasattr(provider, "contact") else ""

    def sections(self, record: Provider) -> list[Section]:
        outstanding = [[words(p.rule), p.cause] for p in standing.before_trading(record, now=timezone.now())]
        answers = [[words(k), plain(v)] for k, v in sorted(record.pqq_answers.items())]
        accepted = Acceptance.objects.owned_by(record.id).select_related("agreement").order_by("id")
        details = SupplierRecord.objects.owned_by(record.id).order_by("-id")
        return [
            Section("Before it can trade", rows=outstanding, left=2),
            Section(
                "Supplier details",
                rows=[[link(d, london_text(d.submitted_at)), d.get_state_display()] for d in details],
                left=2,
            ),
            Section("Questionnaire", rows=answers, left=2),
            Section(
                "Agreements accepted", rows=[[link(a.agreement), london_text(a.accepted_at)] for a in accepted], left=2
            ),
        ]

    @operation(
        "Decide the questionnaire",
        permission=_QUALIFY,
        form=PqqForm,
        when=lambda provider: provider.pqq_outcome == REFERRED,
        explain="The provider has declared a ground for exclusion, now or in an earlier answer. It sees your reason "
        "if it fails.",
    )
    def decide_pqq(self, call: Call, outcome: str, reason: str) -> str:
        qualification.decide_pqq(
            provider=call.record, passes=outcome == PASSED, reason=reason, by=staff(call.request), now=call.now
        )
        return f"The questionnaire is {outcome}."

    @operation(
        "Award the contract",
        permission=_QUALIFY,
        form=ContractForm,
        when=lambda provider: provider.status == Status.QUALIFYING and not any(standing.before_contract(provider)),
        explain="This accepts the supplier details and starts the standstill. The provider can register assets at "
        "once.",
    )
    def award_contract(self, call: Call, details_id: int) -> str:
        ends_at = qualification.award_contract(
            provider=call.record, details_id=details_id, by=staff(call.request), now=call.now
        )
        return f"The contract is awarded. The standstill ends at {london_text(ends_at)}."

    def _become(self, status: Provider.Status, call: Call, reason: str) -> str:
        qualification.change_status(
            provider=call.record, status=status, reason=reason, by=staff(call.request), now=call.now
        )
        return f"{call.record} is {status}."

    @operation(
        "Suspend",
        permission=_QUALIFY,
        form=ReasonForm,
        when=lambda provider: provider.status == Status.CONTRACTED,
        explain="It will be unable to trade or declare until it is reinstated. It sees your reason.",
    )
    def suspend(self, call: Call, reason: str) -> str:
        return self._become(Status.SUSPENDED, call, reason)

    @operation(
        "Reinstate", permission=_QUALIFY, form=ReasonForm, when=lambda provider: provider.status == Status.SUSPENDED
    )
    def reinstate(self, call: Call, reason: str) -> str:
        return self._become(Status.CONTRACTED, call, reason)

    @operation(
        "Terminate",
        permission=_QUALIFY,
        form=ReasonForm,
        when=lambda provider: provider.status != Status.TERMINATED,
        explain="This cannot be undone. Its awards still settle, and it can still read its data. It sees your reason.",
    )
    def terminate(self, call: Call, reason: str) -> str:
        return self._become(Status.TERMINATED, call, reason)

    @operation(
        "Issue an API key",
        permission="registry.add_apikey",
        form=IssueKeyForm,
        explain="Whoever holds the key can act as this provider.",
    )
    def issue_key(self, call: Call, name: str, scopes: list[str] | None) -> HttpResponse:
        key = keys.issue_api_key(provider=call.record, name=name, scopes=scopes, by=staff(call.request), now=call.now)
        return key_page(self, call, call.record, key)


def _is_pending(record: SupplierRecord) -> bool:
    return record.state in SupplierRecord.PENDING


@admin.register(SupplierRecord)
class SupplierRecordAdmin(ViewOnlyAdmin):
    list_display = ["provider", "state", "submitted"]
    list_select_related = ["provider"]
    list_filter = ["state", "provider"]
    ordering = ["-id"]
    fields = [("provider", "state"), ("submitted", "checker"), "reason"]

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
        "Approve the change of bank",
        permission="registry.change_supplierrecord",
        form=ReasonForm,
        when=lambda record: _is_pending(record) and record.provider.standstill_ends_at,
        explain="Confirm it with a contact that you already knew, and say how. Two members of staff must approve it.",
    )
    def approve(self, call: Call, reason: str) -> str:
        if suppliers.approve_bank_change(record=call.record, reason=reason, by=staff(call.request), now=call.now):
            return "The new details are in force."
        return "Your approval is recorded. A second member of staff must now approve it."

    @operation(
        "Reject",
        permission="registry.change_supplierrecord",
        form=ReasonForm,
        when=_is_pending,
        explain="The provider sees your reason.",
    )
    def reject(self, call: Call, reason: str) -> str:
        suppliers.reject_details(record=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "The details are rejected."


class AgreementForm(OperationForm):
    document = forms.ChoiceField(choices=list(DOCUMENTS.items()))
    text = ParsedField(
        lambda value: parse_text(str(value).expandtabs(4), longest=500_000, lines=True),
        widget=forms.Textarea,
        help_text="The whole text, or words that identify a published document exactly.",
    )


@admin.register(Agreement)
class AgreementAdmin(ViewOnlyAdmin):
    list_display = ["document", "version", "is_current", "published"]
    ordering = ["-is_current", "id"]
    fields = [*list_display, "text"]

    published = instant("published_at", "Published")

    @operation(
        "Publish a version",
        permission="registry.add_agreement",
        form=AgreementForm,
        on_list=True,
        explain="Every provider must accept a new version before it next responds to an opportunity. This cannot be "
        "undone.",
    )
    def publish(self, call: Call, document: str, text: str) -> str:
        version = qualification.publish_agreement(document=document, text=text, by=staff(call.request), now=call.now)
        return f"{DOCUMENTS[document]}, version {version}, is published."
