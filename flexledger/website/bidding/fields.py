"""The questions that responses, bids and declarations share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from django import forms
from django.utils.html import format_html

from flexledger.core.text import parse_list, parse_ref
from flexledger.core.values import Ref
from flexledger.registry.models import Unit, Zone
from flexledger.trades.queries.bidding import UnitOption, units_in
from flexledger.trades.terms import RunLimits
from flexledger.trades.values import LimitMinutes
from flexledger.web.fields import ParsedField, set_choices
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import with_note
from flexledger.website.base.fields import Ticks, number_field
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.bidding.base import unit_remarks
from flexledger.website.bidding.words import LIMITS

UNITS_LISTED = 50


def add_limits(form: forms.Form, limits: RunLimits) -> None:
    for name, value in msgspec.structs.asdict(limits).items():
        form.fields[name] = number_field(LimitMinutes, label=f"{LIMITS[name]}, in minutes", required=False)
        form.fields[name].initial = value


def limits_in(values: Mapping[str, Any]) -> RunLimits:
    return RunLimits(**{name: values[name] for name in LIMITS})


class AsksLimits(QuestionForm):
    def limit_fields(self) -> list[forms.BoundField]:
        return [self[name] for name in LIMITS]

    def has_limits(self) -> bool:
        return any(field.value() not in (None, "") for field in self.limit_fields())


@dataclass(frozen=True)
class UnitChoice:
    """The first of a zone's units. Any others are typed."""

    options: list[UnitOption]
    has_more: bool

    @classmethod
    def of(cls, zone: Zone, judge: Callable[[list[Unit]], list[UnitOption]], *, provider_id: int) -> "UnitChoice":
        units = list(units_in(zone, provider_id=provider_id)[: UNITS_LISTED + 1])
        return cls(judge(units[:UNITS_LISTED]), len(units) > UNITS_LISTED)


class GroupForm(QuestionForm):
    units = Ticks(
        label="Which units will deliver?",
        required=False,
        help_text="Units that you tick together are called together, and judged on their total.",
    )
    other_units = ParsedField(
        lambda text: [*map(parse_ref, parse_list(text))],
        label="Other units",
        required=False,
        widget=forms.Textarea,
        help_text="For any that are not listed above, give their references, one on each line.",
    )
    name = ParsedField(
        Ref,
        label="A name for this bid",
        required=False,
        help_text="You need one only to make a second bid with the same units.",
    )

    def offer_units(self, choice: UnitChoice, chosen: Sequence[str] | None) -> None:
        """`chosen` is the units of the bid that is being changed, which keeps its name."""
        labels = {
            each.unit.ref: format_html(
                "<span>{}</span>", with_note(f"{unit_name(each.unit)}, {kw(each.capacity_w)}", unit_remarks(each))
            )
            for each in choice.options
        }
        set_choices(self.fields["units"], labels.items())
        if not labels:
            self.fields["units"].help_text = "You have no unit in this zone."
        able = [each.unit.ref for each in choice.options if not each.problems]
        self.fields["units"].initial = chosen or (able if len(able) == 1 else [])
        self.fields["other_units"].initial = others = "\n".join(ref for ref in chosen or () if ref not in labels)
        if not (choice.has_more or others or self.data.get("other_units")):
            del self.fields["other_units"]
        if chosen is not None:
            del self.fields["name"]

    def clean(self) -> dict[str, Any]:
        values = self.cleaned_data
        values["units"] = sorted({*values.get("units", ()), *(values.get("other_units") or ())})
        if not values["units"] and "other_units" not in self.errors:
            self.add_error("units", "tick at least one unit")
        return values
