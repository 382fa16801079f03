"""Evidence and what-if, on the pages of statements."""

from django import forms
from django.contrib import admin
from django.http import HttpResponse
from django.utils import timezone

from flexledger.console.base import Call, OperationForm, ParsedField, Section, operation, set_choices
from flexledger.console.settlement.statements import StatementAdmin
from flexledger.core.calendar import Month
from flexledger.reports import what_if, what_if_tables
from flexledger.rules import schemes
from flexledger.settlement.models import Statement
from flexledger.web import downloads


class WhatIfForm(OperationForm):
    month = ParsedField(Month.parse, initial=lambda: str(Month.containing(timezone.now()).plus(-1)))
    scheme = forms.ChoiceField(required=False)
    parameters = forms.CharField(
        required=False,
        max_length=2_000,
        widget=forms.Textarea(attrs={"rows": 4}),
        help_text="One to a line, such as grace_factor=0.1. The rest are the award's own, or a new scheme's defaults.",
    )

    def adapt(self, record: object) -> None:
        set_choices(self.fields["scheme"], [("", "Each award's own"), *((name, name) for name in schemes.by_name())])


admin.site.unregister(Statement)


@admin.register(Statement)
class StatementEvidenceAdmin(StatementAdmin):
    @operation("Download the evidence", permission="settlement.view_awardresult", form=None)
    def download_evidence(self, call: Call) -> HttpResponse:
        return downloads.evidence_zip(call.record)

    @operation(
        "What if",
        permission="reports.ask_what_if",
        form=WhatIfForm,
        on_list=True,
        explain="Settles a closed month again under another scheme or parameters, and changes nothing.",
    )
    def what_if(self, call: Call, month: Month, scheme: str, parameters: str) -> HttpResponse:
        other = schemes.named(scheme) if scheme else None
        changes = what_if.read_changes(parameters.splitlines(), other)
        found = what_if.compare(month=month, scheme=other, changes=changes)
        terms = [scheme or "each award's own scheme", *(f"{k} = {str(v).lower()}" for k, v in changes.items())]
        sections = [
            Section("By provider", *what_if_tables.by_provider(found), left=2),
            Section("By award", *what_if_tables.by_award(found), left=4),
        ]
        title = f"{month.name} under {', '.join(terms)}"
        return self.page(call.request, title, explanation=what_if_tables.NOTE, sections=sections)
