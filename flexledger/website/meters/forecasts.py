"""What refines a baseline that starts from the last reading: a battery's charge by form, or a shape by sheet."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from django import forms

from flexledger.baselines import sheets
from flexledger.baselines.models import Nomination
from flexledger.baselines.operations.nominations import NewNomination, nominate, nominate_each
from flexledger.core import typed
from flexledger.core.calendar import london_date, london_text
from flexledger.core.errors import Problem, quote
from flexledger.core.power import parse_watts
from flexledger.registry.models import Unit
from flexledger.registry.provider_roles import Role
from flexledger.rules.baselines.case import Battery
from flexledger.web.fields import TimeField, beside_the_file
from flexledger.web.forms import DatedSheetForm, QuestionForm
from flexledger.website.base.blocks import Block, Details, Facts, Notice, Table, Text
from flexledger.website.base.fields import number_field
from flexledger.website.base.files import FilePage
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kwh
from flexledger.website.base.units import unit_name
from flexledger.website.meters.nominating import ROWS_SHOWN, SIGNS, columns_read, in_plain_words
from flexledger.website.meters.nominations import AboutNominations, facts_of, takes_forecasts, terms_blocks


def _no_effect(unit: Unit, now: datetime) -> Notice | None:
    text = f"The baseline of {unit_name(unit)} does not start from its last reading, so this has no effect on it."
    return None if takes_forecasts(unit, now) else Notice(text, tone="warning")


class _Forecast(AboutNominations):
    roles = (Role.OPERATIONS,)
    made: Nomination

    @property
    def back(self) -> str:
        return url_of("nominations", self.unit.ref)

    def as_read(self) -> Iterator[Block | None]:
        yield _no_effect(self.unit, self.now)
        yield Facts([("Unit", unit_name(self.unit)), *facts_of(self.made)])
        yield from terms_blocks(self.request, self.made.terms, self.now, most=ROWS_SHOWN)


def _parse_energy(text: object) -> int:
    if (watt_hours := parse_watts(typed.kilowatt_hours(str(text)), 1_000)) < 0:
        raise ValueError(f"{quote(text)} is negative")
    return watt_hours


class BatteryForm(QuestionForm):
    charge = number_field(_parse_energy, label="Its charge, in kWh")
    capacity = number_field(_parse_energy, label="What it holds when full, in kWh")
    start = TimeField("Leave it empty to start now.", label="From", required=False)
    end = TimeField("It is used for any event that starts before this.", label="Until", is_end=True)


class StateCharge(_Forecast, FormPage):
    title, submit = "Give a battery's charge", "Send the charge"
    form_class, checks_first = BatteryForm, True

    def blocks(self) -> Iterator[Block | None]:
        yield _no_effect(self.unit, self.now)
        yield Text(
            "Say how much the battery will hold when you are instructed. Its baseline then stays at its last reading "
            "only until it would be empty, or full. Send this before the instruction."
        )

    def field_for(self, problem: Problem) -> str:
        return "charge" if problem.place.startswith("battery") else problem.place

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        return self.as_read()

    def act(self, values: dict[str, Any]) -> Done:
        battery = Battery(values["charge"], values["capacity"])
        new = NewNomination(battery=battery, start=values["start"], end=values["end"])
        self.made = nominate(unit=self.unit, nomination=new, **self.stamp)
        charge, start = kwh(60 * battery.charge_wh), london_text(self.made.starts_at)
        return Done(f"You have given a charge of {charge}, from {start}.", self.back)


class ShapeForm(DatedSheetForm):
    sign = forms.TypedChoiceField(
        label="What does a positive value mean?", choices=SIGNS, coerce=int, widget=forms.RadioSelect
    )
    field_order = ["file", "sign"]


class SendShape(_Forecast, FilePage):
    title, submit = "Send a forecast shape", "Send the forecast"
    form_class = ShapeForm

    def blocks(self) -> Iterator[Block | None]:
        yield _no_effect(self.unit, self.now)
        yield Text(
            "Give the power that the weather or a power curve would lead to. The baseline then starts from your last "
            "reading, and rises and falls in step with this. Send it before the instruction. It must cover that "
            "reading as well as the event, so start it two hours before you could be instructed."
        )
        day = london_date(self.now) + timedelta(days=1)
        rows = [[f"{day} 10:00", f"{day} 12:00", "420"], [f"{day} 12:00", f"{day} 14:00", "610"]]
        example = Table(["Start", "End", "kW"], rows, left=3, note="A value for each dated period, in London time:")
        yield Details(title="How to lay out the sheet", within=[example])

    def _send(self, values: dict[str, Any], *, dry_run: bool) -> None:
        how = {"sign": values["sign"], "decimal": values["decimal"] or None, "dates": values["dates"] or None}
        with beside_the_file(), in_plain_words():
            shape, self.uses = sheets.read_shape(values["file"].file, **how)
            own = {self.unit.ref: NewNomination(shape=shape)}
            [self.made] = nominate_each(provider_id=self.provider_id, nominations=own, dry_run=dry_run, **self.stamp)

    def rehearse(self, values: dict[str, Any]) -> None:
        self._send(values, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        yield from self.as_read()
        yield columns_read(self.uses)

    def act(self, values: dict[str, Any]) -> Done:
        self._send(values, dry_run=False)
        return Done(f"You have sent a forecast shape, from {london_text(self.made.starts_at)}.", self.back)
