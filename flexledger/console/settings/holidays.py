from datetime import date
from typing import Any

from django import forms
from django.contrib import admin

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, badge, column, computed, instant
from flexledger.core.calendar import date_text, london_date
from flexledger.core.working_days import REGIONS, usual_holidays
from flexledger.registry import queries
from flexledger.registry.models import HolidayChange
from flexledger.registry.operations import holidays
from flexledger.registry.parameter_labels import region_name
from flexledger.web.fields import DateField, reason_field

_CHANGE = "registry.add_parameterchange"
_EFFECT = (
    "Every provider is told in its feed, and baselines from that day on are recalculated. "
    "A deadline that a provider has already been given, on a bill or a form, stays as it is."
)


class WithdrawalForm(OperationForm):
    reason = reason_field("Every provider sees it.")


class HolidayForm(OperationForm):
    region = forms.ChoiceField(choices=[(region, region_name(region)) for region in REGIONS])
    day = DateField()
    reason = reason_field("Such as the holiday's name. Every provider sees it.")

    def adapt(self, record: None) -> None:
        self.initial = {"region": queries.parameters().holiday_region}


@admin.register(HolidayChange)
class HolidayChangeAdmin(ViewOnlyAdmin):
    list_display = fields = ["shown_day", "change", "shown_region", "standing", "made", "reason"]
    search_fields = ["reason"]
    search_help_text = "Reason"

    shown_day = column("day", "Day", date_text)
    change = column("is_holiday", "Change", lambda is_holiday: "Added" if is_holiday else "Cancelled")
    shown_region = column("region", "Region", region_name)
    standing = computed("State", lambda row: badge("Withdrawn") if row.withdrawn_at else badge("In force", "good"))
    made = instant("made_at", "Made")

    @operation("See the holidays in force", permission="registry.view_holidaychange", form=None, on_list=True)
    def in_force(self, call: Call) -> Any:
        own, this_year = queries.bank_holidays(), london_date(call.now).year
        notes = dict.fromkeys(own.added, "Added by staff") | dict.fromkeys(own.cancelled, "Cancelled by staff")
        sections = []
        for year in (this_year, this_year + 1):
            days = sorted({*usual_holidays(own.region, year), *(day for day in notes if day.year == year)})
            rows = [[f"{day:%A} {date_text(day)}", notes.get(day, "")] for day in days]
            sections.append(Section(str(year), ["Day", "Change"], rows, left=2))
        return self.page(call.request, f"Bank holidays in {region_name(own.region)}", sections=sections)

    @operation("Add a bank holiday", permission=_CHANGE, form=HolidayForm, on_list=True, explain=_EFFECT)
    def add_holiday(self, call: Call, day: date, **values: str) -> str:
        holidays.change_holiday(day=day, is_holiday=True, **values, confirmed=call.confirmed, **call.stamp)
        return f"Added a bank holiday on {date_text(day)} in {region_name(values['region'])}."

    @operation("Cancel a bank holiday", permission=_CHANGE, form=HolidayForm, on_list=True, explain=_EFFECT)
    def cancel_holiday(self, call: Call, day: date, **values: str) -> str:
        holidays.change_holiday(day=day, is_holiday=False, **values, confirmed=call.confirmed, **call.stamp)
        where = region_name(values["region"])
        return f"Cancelled the bank holiday on {date_text(day)} in {where}. If it has moved, add its new day."

    @operation(
        "Withdraw the change",
        permission=_CHANGE,
        form=WithdrawalForm,
        when=lambda row: not row.withdrawn_at,
        explain=_EFFECT,
    )
    def withdraw(self, call: Call, reason: str) -> str:
        holidays.withdraw_holiday_change(change=call.record, reason=reason, confirmed=call.confirmed, **call.stamp)
        return "The change is withdrawn."
