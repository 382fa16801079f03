"""A day's half hours as a form, with a power and a price for each step in each.

The rows and steps that are shown are those that were sent, so the form keeps its shape whatever the needs do meanwhile.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from django import forms
from django.http import QueryDict

from flexledger.auctions.inputs import Energy, NeededPower, PriceStep
from flexledger.auctions.terms import BidTerms
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.core.values import Price
from flexledger.rules.auctions import MAX_STEPS, Need
from flexledger.rules.requirements import DAYS
from flexledger.web.fields import set_choices
from flexledger.website.base.fields import number_field
from flexledger.website.base.power import kw
from flexledger.website.bidding import words
from flexledger.website.bidding.fields import GroupForm, UnitChoice

_KINDS = {"kw": (NeededPower, "kW"), "price": (Price, "£/MWh")}


def cell(kind: str, period: int, step: int) -> str:
    return f"{kind}_{period}_{step}"


@dataclass(frozen=True, kw_only=True)
class Grid:
    starts: Sequence[int]
    """Of every half hour of the day. Period 1 is the first."""
    labels: Sequence[str]
    needs: Mapping[int, Need]
    units: UnitChoice
    old: BidTerms | None = None
    old_units: Sequence[str] | None = None

    @property
    def periods(self) -> range:
        return range(1, len(self.starts) + 1)

    def shape(self, data: Mapping[str, object]) -> tuple[list[int], int]:
        """The periods that have a row, and the number of steps in each."""
        if sent := [period for period in self.periods if cell("kw", period, 1) in data]:
            steps = (n for n in range(1, MAX_STEPS + 1) for period in sent if cell("kw", period, n) in data)
            return sent, max(steps)
        offers = self.old.offers if self.old else {}
        shown = {*self.needs, *offers} if self.needs else set(self.starts)
        return [p for p in self.periods if self.starts[p - 1] in shown], max(map(len, offers.values()), default=1)

    def widen(self, data: QueryDict, *, by_step: bool, to_whole_day: bool) -> None:
        periods, steps = self.shape(data)
        if to_whole_day and not (data.get("fill_kw") or data.get("fill_price")):
            data["fill_from"], data["fill_to"] = "1", str(len(self.starts))
        for period in self.periods if to_whole_day else periods:
            for step in range(1, min(steps + by_step, MAX_STEPS) + 1):
                data.setdefault(cell("kw", period, step), "")


class GridRow(NamedTuple):
    label: str
    note: str
    steps: list[tuple[forms.BoundField, forms.BoundField]]
    errors: list[str]


class GridForm(GroupForm):
    fill_from = forms.TypedChoiceField(label="From", coerce=int, required=False)
    fill_to = forms.TypedChoiceField(label="To", coerce=int, required=False)
    fill_step = forms.TypedChoiceField(label="Step", coerce=int, required=False)
    fill_kw = number_field(NeededPower, label="kW", required=False)
    fill_price = number_field(Price, label="£/MWh", required=False)
    is_whole = forms.BooleanField(label="Take each step whole or not at all", required=False)
    max_kwh = number_field(
        Energy,
        label="Most energy in the day, in kWh",
        required=False,
        help_text="For a battery or a cold store that cannot deliver in every half hour that it offers.",
    )

    def adapt(self, record: Grid) -> None:
        self.grid, (self.periods, self.steps) = record, record.shape(self.data)
        self.offer_units(record.units, record.old_units)
        edges = [(period, record.labels[period - 1].split("–")) for period in self.periods]
        set_choices(self.fields["fill_from"], ((period, start) for period, (start, _) in edges))
        set_choices(self.fields["fill_to"], ((period, end) for period, (_, end) in edges))
        set_choices(self.fields["fill_step"], ((step, str(step)) for step in range(1, self.steps + 1)))
        self.fields["fill_to"].initial = self.periods[-1]
        for period in self.periods:
            for step in range(1, self.steps + 1):
                self._add_step(period, step)
        if record.old:
            self.fields["is_whole"].initial = not record.old.is_divisible
            self.fields["max_kwh"].initial = record.old.max_wh and format_kw(record.old.max_wh)
        self.fill_errors = self._fill() if self.is_bound else {}

    def _add_step(self, period: int, step: int) -> None:
        where = self.grid.labels[period - 1] + (f", step {step}" if self.steps > 1 else "")
        offered = self.grid.old.offers.get(self.grid.starts[period - 1], ())[step - 1 : step] if self.grid.old else ()
        shown = {"kw": format_kw(offered[0].power_w), "price": format_price(offered[0].price_e4)} if offered else {}
        for name, (kind, unit) in _KINDS.items():
            field = number_field(kind, label=f"{where}, {unit}", required=False, initial=shown.get(name))
            field.widget.attrs["aria-label"] = field.label
            self.fields[cell(name, period, step)] = field

    def _fill(self) -> dict[str, list[str]]:
        """Copy what is in the boxes above the grid into its rows, whichever button was pressed. Gives any errors."""
        data: Any = self.data.copy()  # type: ignore[attr-defined]
        typed = {kind: text for kind in _KINDS if (text := data.get(f"fill_{kind}", "").strip())}
        found, errors = dict[str, Any](), dict[str, list[str]]()
        for name in ("fill_from", "fill_to", "fill_step", "fill_kw", "fill_price") if typed else ():
            try:
                found[name] = self.fields[name].clean(data.get(name))
            except forms.ValidationError as error:
                errors[name] = error.messages
        first, last = found.get("fill_from") or self.periods[0], found.get("fill_to") or self.periods[-1]
        if last < first:
            errors["fill_to"] = ["must be after the time to fill from"]
        for kind, text in () if errors else typed.items():
            data[f"fill_{kind}"] = ""
            for period in (period for period in self.periods if first <= period <= last):
                data[cell(kind, period, found["fill_step"] or 1)] = text
        self.data = data
        return errors

    def clean(self) -> dict[str, Any]:
        values = super().clean()
        for name in self.fill_errors.keys() - self.errors.keys():
            self.add_error(name, self.fill_errors[name][0])
        values["offers"] = [
            {"place": self.grid.labels[period - 1], "start": self.grid.starts[period - 1], "steps": steps}
            for period in self.periods
            if (steps := [step for number in range(1, self.steps + 1) if (step := self._step(period, number))])
        ]
        return values

    def _step(self, period: int, number: int) -> PriceStep | None:
        names = cell("kw", period, number), cell("price", period, number)
        power_w, price_e4 = map(self.cleaned_data.get, names)
        if power_w and price_e4 is not None:
            return PriceStep(power_w, price_e4)
        if self.errors.keys().isdisjoint(names):
            if power_w:
                self.add_error(names[1], "enter a price for these kW")
            elif power_w is None and price_e4 is not None:
                self.add_error(names[0], "enter the kW for this price, or 0 to offer nothing")
        return None

    def field_at(self, place: str) -> str:
        """The first box of the row that a refusal names."""
        return cell("kw", self.grid.labels.index(place) + 1, 1) if place in self.grid.labels else place

    def fill_fields(self) -> list[forms.BoundField]:
        names = ("from", "to", *(["step"] if self.steps > 1 else []), *_KINDS)
        return [self[f"fill_{name}"] for name in names]

    def rows(self) -> list[GridRow]:
        found = []
        for period in self.periods:
            need = self.grid.needs.get(self.grid.starts[period - 1])
            note = f"{kw(need.power_w)} needed, up to {words.per_mwh(need.ceiling_e4)}" if need else ""
            steps = [(self[cell("kw", period, n)], self[cell("price", period, n)]) for n in range(1, self.steps + 1)]
            errors = [str(error) for pair in steps for field in pair for error in field.errors]
            found.append(GridRow(self.grid.labels[period - 1], note, steps, errors))
        return found

    @property
    def can_add_step(self) -> bool:
        return self.steps < MAX_STEPS

    @property
    def is_whole_day(self) -> bool:
        return len(self.periods) == len(self.grid.starts)


class StandingGridForm(GridForm):
    days = forms.MultipleChoiceField(
        label="On which days of the week?",
        choices=[(day, day.title()) for day in DAYS],
        widget=forms.CheckboxSelectMultiple({"class": "in-line"}),
        error_messages={"required": "tick at least one day"},
    )
