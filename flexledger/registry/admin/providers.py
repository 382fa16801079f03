from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q
from django.http import HttpResponse
from django.utils import timezone
from django.utils.text import capfirst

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
    joined,
    link,
    list_link,
    operation,
    plain,
    set_choices,
    words,
)
from flexledger.interfaces.admin.columns import (
    children,
    name_of,
    names_of,
    state_badge,
    state_column,
)
from flexledger.interfaces.admin.fields import beside
from flexledger.interfaces.admin.lists import by_case, by_code
from flexledger.registry.admin.accounts import IssueKeyForm, key_page
from flexledger.registry.models import (
    Acceptance,
    Agreement,
    ApiKey,
    AssetVersion,
    Provider,
    ProviderUser,
    SupplierRecord,
    Unit,
)
from flexledger.registry.operations import keys, qualification, suppliers
from flexledger.registry.queries import qualification as standing
from flexledger.rules.qualification import DOCUMENTS, FAILED, PASSED, REFERRED

Status = Provider.Status
_QUALIFY = "registry.change_provider"


class PqqForm(ReasonForm):
    outcome = forms.ChoiceField(choices=choices([PASSED, FAILED], blank="Choose"))


class ContractForm(OperationForm):
    details_id = forms.TypedChoiceField(
        coerce=int, label="Payments will go to", help_text="The account's name, sort code and number."
    )

    def adapt(self, record: Provider) -> None:
        # Every set is a choice when posting, so that it is the operation that says if they have changed.
        rows = SupplierRecord.objects.owned_by(record.id).select_related("details").order_by("-id")
        shown = rows if self.is_bound else rows.filter(state__in=SupplierRecord.PENDING)
        set_choices(self.fields["details_id"], ((row.id, ", ".join(row.details.bank)) for row in shown))


@admin.register(Provider)
class ProviderAdmin(ViewOnlyAdmin):
    list_display = ["name", "ref", "shown_status", "questionnaire", "standstill"]
    list_filter = ["status", by_code("pqq_outcome", "questionnaire", names_of([PASSED, REFERRED, FAILED]))]
    search_fields = ["name", "ref", "company_number", "vat_number"]
    search_help_text = "A name, ref, company number or VAT number"
    ordering = ["name", "id"]
    fields = [
        ("name", "ref"),
        ("shown_status", "status_reason"),
        ("company_number", "vat_number"),
        ("pin", "questionnaire"),
        ("standstill", "address"),
        "see_also",
    ]

    pin = instant("pin_answered_at", "PIN answered")
    standstill = instant("standstill_ends_at", "Standstill ends")
    shown_status = state_column(Status, "status", "Status")
    questionnaire = state_column(None, "pqq_outcome", "Questionnaire")

    @admin.display(description="See also")
    def see_also(self, provider: Provider) -> str:
        lists: dict[Any, str] = {ProviderUser: "Users", ApiKey: "API keys", AssetVersion: "Assets", Unit: "Units"}
        return joined([list_link(model, name, provider__id__exact=provider.id) for model, name in lists.items()], " · ")

    @admin.display(description="Address")
    def address(self, provider: Provider) -> str:
        return provider.contact.address if hasattr(provider, "contact") else ""

    def sections(self, record: Provider) -> list[Section]:
        outstanding = [[capfirst(p.cause)] for p in standing.before_trading(record, now=timezone.now())]
        answers = [[name_of(k), plain(v)] for k, v in sorted(record.pqq_answers.items())]
        accepted = Acceptance.objects.owned_by(record.id).select_related("agreement").order_by("-id")
        details = SupplierRecord.objects.owned_by(record.id).order_by("-id")
        return [
            Section("Before it can trade", rows=outstanding, note="" if outstanding else "Nothing: it can trade."),
            children(
                "Supplier details",
                ["Submitted", "State"],
                details,
                lambda row: [link(row, london_text(row.submitted_at)), state_badge(row.state, SupplierRecord.State)],
                rest=list_link(SupplierRecord, "See them all", provider__id__exact=record.id),
                left=2,
            ),
            Section("Questionnaire", rows=answers, left=2),
            children(
                "Agreements accepted",
                ["Agreement", "Accepted"],
                accepted,
                lambda row: [link(row.agreement), london_text(row.accepted_at)],
                left=2,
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
        confirm="Once awarded, the contract can only be suspended or terminated.",
    )
    def award_contract(self, call: Call, details_id: int) -> str:
        with beside({"supplier-details": "details_id"}):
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
        "Reinstate",
        permission=_QUALIFY,
        form=ReasonForm,
        when=lambda provider: provider.status == Status.SUSPENDED,
        explain="It can trade and declare again at once. It sees your reason.",
    )
    def reinstate(self, call: Call, reason: str) -> str:
        return self._become(Status.CONTRACTED, call, reason)

    @operation(
        "Terminate",
        permission=_QUALIFY,
        form=ReasonForm,
        when=lambda provider: provider.status != Status.TERMINATED,
        explain="Its awards still settle, and it can still read its data. It sees your reason.",
        confirm="The provider will never be able to trade again.",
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
    list_display = ["provider", "shown_state", "submitted"]
    list_select_related = ["provider"]
    list_filter = ["state", "provider"]
    search_fields = ["provider__name", "vat_number"]
    search_help_text = "A provider's name or VAT number"
    ordering = ["-id"]
    fields = [("provider", "shown_state"), ("submitted", "checker"), "reason"]

    shown_state = state_column(SupplierRecord.State)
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
        confirm="After the second approval, every payment goes to the new account.",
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
        confirm="The provider must send its details again.",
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
    list_display = ["document", "version", "standing", "published"]
    list_filter = [by_case("standing", "standing", {"current": Q(is_current=True), "replaced": Q(is_current=False)})]
    search_fields = ["document", "text"]
    search_help_text = "Words in a title or a text"
    ordering = ["-is_current", "id"]
    fields = [*list_display, "text"]

    standing = column("is_current", "Standing", lambda is_current: state_badge("current" if is_current else "replaced"))
    published = instant("published_at", "Published")

    @operation(
        "Publish a version",
        permission="registry.add_agreement",
        form=AgreementForm,
        on_list=True,
        explain="It replaces the current version of that document.",
        confirm="Every provider must accept the new version before it next responds to an opportunity.",
    )
    def publish(self, call: Call, document: str, text: str) -> str:
        version = qualification.publish_agreement(document=document, text=text, by=staff(call.request), now=call.now)
        return f"{DOCUMENTS[document]}, version {version}, is published."
