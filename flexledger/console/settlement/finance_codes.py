"""The codes by which the finance system knows each provider."""

from typing import Any

from django import forms
from django.contrib import admin

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.registry.models import Provider
from flexledger.registry.operations.parameters import FinanceCode
from flexledger.settlement.models import FinanceCodes
from flexledger.settlement.operations import finance_codes
from flexledger.web.fields import ParsedField

_USUAL = "Left blank, it is the one under Parameters."
_EXPLAIN = (
    "They go on e-invoices from now on, and in the export for finance and the operator API. "
    "An invoice keeps any code that it was issued with."
)


class CodesForm(OperationForm):
    provider = forms.ModelChoiceField(Provider.objects.none(), help_text="Only those that have no codes yet.")
    supplier_number = ParsedField(FinanceCode, required=False)
    purchase_order = ParsedField(FinanceCode, required=False)
    cost_centre = ParsedField(FinanceCode, required=False, help_text=_USUAL)
    ledger_code = ParsedField(FinanceCode, required=False, help_text=_USUAL)

    def adapt(self, record: FinanceCodes | None) -> None:
        if record:
            self.initial = dict(vars(record))
            del self.fields["provider"]
        else:
            field: Any = self.fields["provider"]
            field.queryset = Provider.objects.exclude(id__in=FinanceCodes.objects.values("id")).order_by("name")


def _save(call: Call, provider: Provider, **values: str | None) -> str:
    codes = finance_codes.NewCodes(**{name: value or "" for name, value in values.items()})
    finance_codes.set_codes(provider=provider, codes=codes, confirmed=call.confirmed, **call.stamp)
    return f"The codes of {provider} are saved."


@admin.register(FinanceCodes)
class FinanceCodesAdmin(ViewOnlyAdmin):
    list_display = fields = ["provider", "supplier_number", "purchase_order", "cost_centre", "ledger_code"]
    search_fields = ["provider__name", "supplier_number", "purchase_order"]
    search_help_text = "A provider's name, supplier number or purchase order"

    @operation("Set a provider's codes", form=CodesForm, on_list=True, explain=_EXPLAIN)
    def set_codes(self, call: Call, **values: Any) -> str:
        return _save(call, **values)

    @operation("Change the codes", form=CodesForm, explain=_EXPLAIN)
    def amend(self, call: Call, **values: Any) -> str:
        return _save(call, call.record.provider, **values)
