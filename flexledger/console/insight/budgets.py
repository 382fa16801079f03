from typing import Any

from django import forms
from django.contrib import admin, messages
from django.shortcuts import redirect
from django.utils import timezone

from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Tile, column, computed, link_to
from flexledger.console.base.pickers import ZONE, PickerField
from flexledger.console.insight.pages import url_of
from flexledger.core.calendar import london_date
from flexledger.core.money import format_pence, pounds
from flexledger.core.values import Pence, Reason
from flexledger.insight import showing
from flexledger.insight.models import Budget, product_name
from flexledger.insight.operations import budgets
from flexledger.insight.periods import DateRange, RegulatoryYear, year_name, year_of
from flexledger.insight.queries import figures, names
from flexledger.insight.tables import SPEND
from flexledger.web.fields import ParsedField, set_choices


class AmountForm(OperationForm):
    amount_pence = ParsedField(Pence, label="Amount, £", help_text="Before VAT.")
    reason = ParsedField(Reason, help_text="Kept in the log for good. Providers do not see it.")

    def adapt(self, record: Budget) -> None:
        self.initial = {"amount_pence": format_pence(record.amount_pence)}


class BudgetForm(AmountForm):
    year = ParsedField(RegulatoryYear, label="Regulatory year", help_text="April to March, such as 2026/27.")
    zone = PickerField(ZONE, "Leave it blank for every zone.", required=False)
    product = forms.ChoiceField(required=False)
    field_order = ["year", "zone", "product"]

    def adapt(self, record: object) -> None:
        self.initial = {"year": year_name(year_of(london_date(timezone.now())))}
        set_choices(self.fields["product"], [("", "Every product"), *names.products().items()])


def _spend_url(budget: Budget) -> str:
    return url_of(SPEND, year=year_name(budget.year), zone=budget.zone and budget.zone.ref, product=budget.product)


@admin.register(Budget)
class BudgetAdmin(HeadlinedAdmin):
    list_display = ["shown_year", "shown_zone", "shown_product", "amount", "spend"]
    list_select_related = ["zone"]
    ordering = ["-year", "id"]
    search_fields = ["zone__ref", "zone__name", "reason"]
    fields = [("shown_year", "amount"), ("shown_zone", "shown_product"), ("reason", "logged")]

    shown_year = column("year", "Regulatory year", year_name)
    shown_zone = computed("Zone", lambda row: row.zone or "Every zone")
    shown_product = column("product", "Product", lambda code: product_name(code) if code else "Every product")
    amount = column("amount_pence", "Before VAT", pounds)
    spend = computed("Spend", lambda row: link_to(_spend_url(row), "See the spend against it"))

    def headlines(self, request: Any, record: Budget) -> Headlines:
        only = {name: key for name, key in (("zone", record.zone_id), ("product", record.product)) if key}
        answer = figures.answer(figures.Question(SPEND, DateRange.of_year(record.year), "year", only))
        columns = map(SPEND.column, SPEND.headlines)
        tiles = [Tile(each.heading, each.text(answer.total[each.name]), url=_spend_url(record)) for each in columns]
        return Headlines(tiles, subtitle=showing.freshness(answer.as_at))

    @operation(
        "Set a budget",
        form=BudgetForm,
        on_list=True,
        explain="It replaces any budget for the same year, zone and product. A budget stops no trade or dispatch.",
    )
    def set_budget(self, call: Call, **values: Any) -> str:
        budgets.set_budget(**values, **call.stamp)
        return f"The budget for {year_name(values['year'])} is {pounds(values['amount_pence'])}."

    @operation("Change the amount", form=AmountForm)
    def amend(self, call: Call, **values: Any) -> str:
        old = call.record
        budgets.set_budget(year=old.year, zone=old.zone, product=old.product, **values, **call.stamp)
        return f"The budget is now {pounds(values['amount_pence'])}."

    @operation("Withdraw the budget", form=ReasonForm)
    def withdraw(self, call: Call, reason: str) -> Any:
        budgets.withdraw_budget(budget=call.record, reason=reason, **call.stamp)
        messages.success(call.request, "The budget is withdrawn.")
        return redirect(self.url("changelist"))
