from datetime import date
from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpResponse
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.base.columns import children, name_of, names_of, see_also_column, state_badge, state_column
from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.lists import by_code
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, computed, instant, link, list_link, plain
from flexledger.console.providers import vat as vat_pages
from flexledger.console.providers.accounts import IssueKeyForm, key_page
from flexledger.core.calendar import date_text, london_text
from flexledger.core.values import Name
from flexledger.registry.models import Acceptance, ApiKey, AssetVersion, Provider, ProviderUser, SupplierRecord, Unit
from flexledger.registry.operations import keys, qualification, records, vat
from flexledger.registry.queries import qualification as standing
from flexledger.registry.queries.vat import agreements_in_force
from flexledger.rules.qualification import FAILED, PASSED, REFERRED
from flexledger.web.fields import ParsedField, beside, choices, set_choices
from flexledger.web.times import today

Status = Provider.Status
_CHECK_DETAILS = "registry.change_supplierrecord"


class PqqForm(ReasonForm):
    outcome = forms.ChoiceField(choices=choices([PASSED, FAILED], blank="Choose"))


class RenameForm(ReasonForm):
    name = ParsedField(Name, label="New name")
    field_order = ["name", "reason"]


class ContractForm(OperationForm):
    details_id = forms.TypedChoiceField(
        coerce=int,
        label="Payments will go to",
        help_text="The account's name, sort code and number, and the VAT number that you approve.",
    )

    def adapt(self, record: Provider) -> None:
        # Every set is a choice when posting, so that it is the operation that says if they have changed.
        rows = SupplierRecord.objects.owned_by(record.id).select_related("details").order_by("-id")
        shown = rows if self.is_bound else rows.filter(state__in=SupplierRecord.PENDING)
        labels = ((row.id, f"{', '.join(row.details.bank)}; VAT number {row.vat_number or 'none'}") for row in shown)
        set_choices(self.fields["details_id"], labels)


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
        ("contracted_elsewhere", "see_also"),
    ]

    pin = instant("pin_answered_at", "PIN answered")
    standstill = instant("standstill_ends_at", "Standstill ends")
    shown_status = state_column(Status, "status", "Status")
    questionnaire = state_column(None, "pqq_outcome", "Questionnaire")
    see_also = see_also_column(
        {ProviderUser: "Users", ApiKey: "API keys", AssetVersion: "Assets", Unit: "Units"}, "provider__id__exact"
    )
    contracted_elsewhere = computed(
        "Contracted elsewhere", lambda p: p.contracted_date and date_text(p.contracted_date)
    )
    address = computed("Address", lambda provider: provider.contact.address if hasattr(provider, "contact") else "")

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
            vat_pages.section(record),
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
        form=PqqForm,
        when=lambda provider: provider.pqq_outcome == REFERRED and provider.status == Status.QUALIFYING,
        explain="The provider has declared a ground for exclusion, now or in an earlier answer. It sees your reason "
        "if it fails.",
    )
    def decide_pqq(self, call: Call, outcome: str, reason: str) -> str:
        qualification.decide_pqq(provider=call.record, passes=outcome == PASSED, reason=reason, **call.stamp)
        return f"The questionnaire is {outcome}."

    @operation(
        "Award the contract",
        form=ContractForm,
        when=lambda provider: provider.status == Status.QUALIFYING and not any(standing.before_contract(provider)),
        explain="This accepts the supplier details and starts the standstill. The provider can register assets at "
        "once.",
        confirm="Once awarded, the contract can only be suspended or terminated.",
    )
    def award_contract(self, call: Call, details_id: int) -> str:
        with beside({"supplier-details": "details_id", "vat-number": "details_id"}):
            ends_at = qualification.award_contract(provider=call.record, details_id=details_id, **call.stamp)
        return f"The contract is awarded. The standstill ends at {london_text(ends_at)}."

    @operation(
        "Rename",
        permission=_CHECK_DETAILS,
        form=RenameForm,
        explain="For a company that has changed its name. Its ref stays, and invoices that have been issued keep the "
        "old name. Only staff see your reason.",
    )
    def rename(self, call: Call, name: str, reason: str) -> str:
        records.rename_provider(provider=call.record, name=name, reason=reason, **call.stamp)
        return f"The provider is now {name}."

    @operation(
        "Change the VAT number",
        permission=_CHECK_DETAILS,
        form=vat_pages.VatNumberForm,
        explain="Check with HM Revenue & Customs that the number is this provider's, and say how.",
        confirm="A different number ends its self-billing agreement.",
    )
    def change_vat_number(self, call: Call, vat_number: str | None, first_date: date, reason: str) -> str:
        vat.change_number(
            provider=call.record,
            vat_number=vat_number or "",
            first_date=first_date,
            reason=reason,
            confirmed=call.confirmed,
            **call.stamp,
        )
        return f"The VAT number is changed.{vat_pages.after_a_change(call.record.id)}"

    @operation(
        "Record a self-billing agreement",
        permission=_CHECK_DETAILS,
        form=vat_pages.RecordAgreementForm,
        explain="For one that was signed outside the portal, for the VAT number that the provider has now.",
    )
    def record_agreement(self, call: Call, **values: Any) -> str:
        vat.record_agreement(provider=call.record, **values, confirmed=call.confirmed, **call.stamp)
        return f"The agreement is in force until {date_text(values['last_date'])}."

    @operation(
        "End the self-billing agreement",
        permission=_CHECK_DETAILS,
        form=ReasonForm,
        when=lambda provider: agreements_in_force(provider_id=provider.id, today=today()).exists(),
        explain="For one that the provider has withdrawn from, or that was recorded wrongly. It sees your reason.",
        confirm="Its VAT invoices wait until it has another.",
    )
    def end_agreement(self, call: Call, reason: str) -> str:
        vat.end_agreement(provider=call.record, reason=reason, **call.stamp)
        return "The agreement is ended."

    def _become(self, status: Provider.Status, call: Call, reason: str) -> str:
        qualification.change_status(provider=call.record, status=status, reason=reason, **call.stamp)
        return f"{call.record} is {status}."

    @operation(
        "Suspend",
        form=ReasonForm,
        when=lambda provider: provider.status == Status.CONTRACTED,
        explain="Until it is reinstated it cannot trade, declare or be called, and earns no availability. "
        "It sees your reason.",
    )
    def suspend(self, call: Call, reason: str) -> str:
        return self._become(Status.SUSPENDED, call, reason)

    @operation(
        "Reinstate",
        form=ReasonForm,
        when=lambda provider: provider.status == Status.SUSPENDED,
        explain="It can trade and declare again at once. Only staff see your reason.",
    )
    def reinstate(self, call: Call, reason: str) -> str:
        return self._become(Status.CONTRACTED, call, reason)

    @operation(
        "Terminate",
        form=ReasonForm,
        when=lambda provider: provider.status != Status.TERMINATED,
        explain="It is paid what it has earned, but cannot be called and earns no more availability. "
        "It can still read its data, and sees your reason.",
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
    def issue_key(self, call: Call, name: str = "", scopes: list[str] | None = None) -> HttpResponse:
        key = keys.issue_api_key(provider=call.record, name=name, scopes=scopes, **call.stamp)
        return key_page(self, call, call.record, key)
