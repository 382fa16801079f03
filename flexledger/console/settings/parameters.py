from datetime import date
from functools import partial
from typing import Any

import msgspec
from django import forms
from django.contrib import admin
from django.db.models import Max

from flexledger.console.audit.parts import staff
from flexledger.console.base import (
    Call,
    ParsedField,
    ReasonForm,
    Section,
    Tone,
    ViewOnlyAdmin,
    badge,
    column,
    instant,
    operation,
)
from flexledger.core.calendar import date_text, london_text, parse_date
from flexledger.core.errors import broken
from flexledger.core.text import parse_text
from flexledger.eventlog import log
from flexledger.registry import queries
from flexledger.registry.models import ParameterChange
from flexledger.registry.operations import parameters
from flexledger.registry.parameter_labels import GROUPS, LABELS, described, schema_of_parameters, value_text
from flexledger.rules.identifiers import parse_uk_vat_number

_CHANGE = "registry.add_parameterchange"
State = ParameterChange.State
_TONES: dict[str, Tone] = {State.MADE: "good", State.PLANNED: "info", State.CANCELLED: "plain"}


def _field(name: str) -> forms.Field:
    rule = schema_of_parameters()[name]
    shown: dict[str, Any] = {"help_text": rule["description"], "label": LABELS[name]}
    if "enum" in rule:
        return forms.ChoiceField(choices=[(code, value_text(name, code)) for code in rule["enum"]], **shown)
    if rule["type"] == "integer":
        return forms.IntegerField(min_value=rule["minimum"], max_value=rule["maximum"], **shown)
    if name == "address":
        shown["widget"] = forms.Textarea(attrs={"rows": 3})
    parse = partial(parse_text, longest=rule["maxLength"], lines=name == "address")
    return ParsedField(parse_uk_vat_number if name == "vat_number" else parse, required=False, **shown)


def _last_change() -> int:
    return ParameterChange.objects.aggregate(last=Max("position"))["last"] or 0


class ParametersForm(ReasonForm):
    first_date = ParsedField(
        parse_date,
        label="From",
        required=False,
        help_text="A later day, such as 2027-04-01. Blank means now. Only the VAT rate can have an earlier one.",
    )
    seen = forms.IntegerField(required=False, widget=forms.HiddenInput)

    headings = {**{next(iter(labels)): title for title, labels in GROUPS.items()}, "first_date": "When and why"}

    def adapt(self, record: None) -> None:
        self.initial = {**msgspec.structs.asdict(queries.parameters()), "seen": _last_change()}
        self.fields |= {name: _field(name) for name in LABELS}
        self.order_fields([*LABELS, "first_date"])


@admin.register(ParameterChange)
class ParameterChangeAdmin(ViewOnlyAdmin):
    list_display = ["made", "changed", "applies", "standing", "reason"]
    list_filter = ["state"]
    search_fields = ["reason"]
    search_help_text = "Reason"
    ordering = ["-id"]
    fields = list_display

    made = instant("set_at", "Made")
    changed = column("changes", "Changed", described)
    standing = column("state", "State", lambda state: badge(State(state).label, _TONES[state]))

    @admin.display(description="From")
    def applies(self, change: ParameterChange) -> str:
        return london_text(change.starts_at or change.set_at)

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
        given = {name: "" if value is None else value for name, value in values.items()}
        by = staff(call.request)
        with log.locked(log.MARKET):
            # The form sends every value, so a stale one would quietly undo a colleague's change.
            if seen is not None and seen != _last_change():
                raise broken(
                    "parameters-moved", "the parameters have changed since you opened this page: open it again"
                )
            if first_date:
                parameters.plan_parameters(
                    values=given, first_date=first_date, reason=reason, confirmed=call.confirmed, by=by, now=call.now
                )
            else:
                parameters.set_parameters(values=given, reason=reason, confirmed=call.confirmed, by=by, now=call.now)
        return f"The change applies from {date_text(first_date)}." if first_date else "The parameters are saved."

    @operation("Cancel the change", permission=_CHANGE, form=ReasonForm, when=lambda row: row.state == State.PLANNED)
    def cancel(self, call: Call, reason: str) -> str:
        parameters.cancel_plan(plan=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "The change is cancelled."
