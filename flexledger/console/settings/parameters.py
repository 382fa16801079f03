from datetime import date
from typing import Any

import msgspec
from django import forms
from django.contrib import admin

from flexledger.console.base.forms import ReasonForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, Tone, badge, column, computed, instant
from flexledger.core.calendar import date_text, london_text
from flexledger.registry import queries
from flexledger.registry.models import ParameterChange
from flexledger.registry.operations import parameters
from flexledger.registry.parameter_labels import GROUPS, LABELS, described, schema_of_parameters, value_text
from flexledger.registry.queries.providers import last_change_id
from flexledger.web.fields import DateField, ParsedField, PercentField

_CHANGE = "registry.add_parameterchange"
State = ParameterChange.State
_TONES: dict[str, Tone] = {State.MADE: "good", State.PLANNED: "info", State.CANCELLED: "plain"}


def _field(name: str) -> forms.Field:
    rule = schema_of_parameters()[name]
    shown: dict[str, Any] = {"help_text": rule["description"], "label": LABELS[name]}
    if "enum" in rule:
        return forms.ChoiceField(choices=[(code, value_text(name, code)) for code in rule["enum"]], **shown)
    if rule["type"] == "integer":
        whole = PercentField if name.endswith("_percent") else forms.IntegerField
        return whole(min_value=rule["minimum"], max_value=rule["maximum"], **shown)
    if name == "address":
        shown["widget"] = forms.Textarea(attrs={"rows": 3})
    return ParsedField(parameters.TEXTS[name], required=False, **shown)


class ParametersForm(ReasonForm):
    first_date = DateField(
        label="From",
        required=False,
        help_text="A later day. Blank means now. Only the VAT rate can have an earlier one.",
    )
    seen = forms.IntegerField(required=False, widget=forms.HiddenInput)

    headings = {**{next(iter(labels)): title for title, labels in GROUPS.items()}, "first_date": "When and why"}

    def adapt(self, record: None) -> None:
        self.initial = {**msgspec.structs.asdict(queries.parameters()), "seen": last_change_id()}
        self.fields |= {name: _field(name) for name in LABELS}
        self.order_fields([*LABELS, "first_date"])


@admin.register(ParameterChange)
class ParameterChangeAdmin(ViewOnlyAdmin):
    list_display = ["made", "changed", "applies", "standing", "reason"]
    list_filter = ["state"]
    search_fields = ["reason"]
    search_help_text = "Reason"
    fields = list_display

    made = instant("set_at", "Made")
    changed = column("changes", "Changed", described)
    standing = column("state", "State", lambda state: badge(State(state).label, _TONES[state]))
    applies = computed("From", lambda change: london_text(change.starts_at or change.set_at))

    @operation("See the values in force", permission="registry.view_parameterchange", form=None, on_list=True)
    def in_force(self, call: Call) -> Any:
        values = msgspec.structs.asdict(queries.parameters())
        sections = [
            Section(
                title,
                ["Parameter", "Meaning", "Value"],
                [
                    [label, schema_of_parameters()[name]["description"], value_text(name, values[name])]
                    for name, label in labels.items()
                ],
                left=2,
            )
            for title, labels in GROUPS.items()
        ]
        return self.page(call.request, "Parameters in force", sections=sections)

    @operation("Change the parameters", permission=_CHANGE, form=ParametersForm, on_list=True)
    def set_parameters(
        self, call: Call, reason: str, first_date: date | None = None, seen: int | None = None, **values: Any
    ) -> str:
        parameters.set_parameters(
            values={name: "" if value is None else value for name, value in values.items()},
            reason=reason,
            first_date=first_date,
            seen_change_id=seen,
            confirmed=call.confirmed,
            **call.stamp,
        )
        return f"The change applies from {date_text(first_date)}." if first_date else "The parameters are saved."

    @operation("Cancel the change", permission=_CHANGE, form=ReasonForm, when=lambda row: row.state == State.PLANNED)
    def cancel(self, call: Call, reason: str) -> str:
        parameters.cancel_plan(plan=call.record, reason=reason, **call.stamp)
        return "The change is cancelled."
