from functools import partial
from typing import Any

import msgspec
from django import forms
from django.contrib import admin

from flexledger.core.text import parse_text
from flexledger.eventlog.admin import logged_at, staff
from flexledger.interfaces.admin import (
    Call,
    ParsedField,
    ReasonForm,
    ViewOnlyAdmin,
    choices,
    column,
    instant,
    operation,
    words,
)
from flexledger.registry import queries
from flexledger.registry.models import ParameterChange
from flexledger.registry.operations import zones
from flexledger.registry.parameters import OperatorParameters
from flexledger.rules.identifiers import parse_vat_number


def _parameter_field(name: str, rule: dict[str, Any]) -> forms.Field:
    shown: dict[str, Any] = {
        "help_text": rule["description"],
        "label": words(name).replace("Vat", "VAT").replace("Pqq", "PQQ"),
    }
    if "enum" in rule:
        return forms.ChoiceField(choices=choices(rule["enum"]), **shown)
    if rule["type"] == "integer":
        return forms.IntegerField(min_value=rule["minimum"], max_value=rule["maximum"], **shown)
    if name == "address":
        shown["widget"] = forms.Textarea(attrs={"rows": 3})
    parse = partial(parse_text, longest=rule["maxLength"], lines=name == "address")
    return ParsedField(parse_vat_number if name == "vat_number" else parse, required=False, **shown)


class ParametersForm(ReasonForm):
    def adapt(self, record: None) -> None:
        self.initial = msgspec.structs.asdict(queries.parameters())
        reason = self.fields.pop("reason")
        schema = msgspec.json.schema(OperatorParameters)["$defs"]["OperatorParameters"]["properties"]
        for name, rule in schema.items():
            self.fields[name] = _parameter_field(name, rule)
        self.fields["reason"] = reason


@admin.register(ParameterChange)
class ParameterChangeAdmin(ViewOnlyAdmin):
    list_display = ["made", "changed", "reason"]
    ordering = ["-id"]
    fields = [*list_display, "logged"]

    made = instant("set_at", "Made")
    changed = column(
        "changes", "Changed", lambda changes: "; ".join(f"{words(k)}: {v}" for k, v in sorted(changes.items()))
    )
    logged = logged_at("id")

    @operation(
        "See or change the parameters", permission="registry.add_parameterchange", form=ParametersForm, on_list=True
    )
    def set_parameters(self, call: Call, reason: str, **values: str | int | None) -> str:
        given = {name: "" if value is None else value for name, value in values.items()}
        zones.set_parameters(values=given, reason=reason, by=staff(call.request), now=call.now)
        return "The parameters are saved."
