"""The questions of a weekly declaration."""

from dataclasses import dataclass
from itertools import count
from typing import Any

from django import forms

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.power import format_kw
from flexledger.rules.requirements import DAYS, format_clock
from flexledger.trades.terms import MAX_WEEKLY_HOURS, DeclarationTerms, WeeklyHours
from flexledger.trades.values import DeclaredCapacity
from flexledger.website.base.fields import number_field
from flexledger.website.base.power import kw
from flexledger.website.bidding.fields import AsksLimits, add_limits, limits_in

_CLOCKS = [(minutes, format_clock(minutes)) for minutes in range(0, MINUTES_PER_DAY + 1, 30)]
_WHOLE_DAY = WeeklyHours(days=[], start=0, end=MINUTES_PER_DAY)


@dataclass(frozen=True)
class Declaring:
    awarded_w: int
    old: DeclarationTerms


def rows_in(data: Any) -> int:
    return next(row for row in count() if f"start_{row}" not in data or row == MAX_WEEKLY_HOURS)


class DeclarationForm(AsksLimits):
    capacity_kw = number_field(DeclaredCapacity, label="How many kW can you offer?")

    def adapt(self, record: Declaring) -> None:
        old = record.old
        self.fields["capacity_kw"].help_text = f"Up to the {kw(record.awarded_w)} awarded. 0 offers nothing."
        self.fields["capacity_kw"].initial = format_kw(0 if old.hours == [] else old.capacity_w)
        self.rows = max(1, rows_in(self.data) if self.is_bound else len(old.hours or ()))
        for row, hours in zip(range(self.rows), [*(old.hours or ()), *[_WHOLE_DAY] * self.rows], strict=False):
            self.fields[f"days_{row}"] = forms.MultipleChoiceField(
                label="Days",
                required=False,
                choices=[(day, day.title()) for day in DAYS],
                widget=forms.CheckboxSelectMultiple({"class": "in-line"}),
                initial=hours.days,
            )
            for name, label, clocks in (("start", "From", _CLOCKS[:-1]), ("end", "To", _CLOCKS[1:])):
                self.fields[f"{name}_{row}"] = forms.TypedChoiceField(
                    label=label,
                    choices=clocks,
                    coerce=int,
                    required=False,
                    empty_value=None,
                    initial=getattr(hours, name),
                )
        add_limits(self, old.limits)

    def hour_rows(self) -> list[list[forms.BoundField]]:
        return [[self[f"{name}_{row}"] for name in ("days", "start", "end")] for row in range(self.rows)]

    def clean(self) -> dict[str, Any]:
        values, hours = self.cleaned_data, []
        for row in range(self.rows):
            start, end = values.get(f"start_{row}") or 0, values.get(f"end_{row}") or MINUTES_PER_DAY
            each = WeeklyHours(days=values.get(f"days_{row}", []), start=start, end=end)
            if each.days:
                hours.append(each)
                for problem in each.problems():
                    self.add_error(f"end_{row}", problem.cause)
            elif each != _WHOLE_DAY:
                self.add_error(f"days_{row}", "tick the days for these times, or set them back to 00:00 and 24:00")
        if not self.errors:
            values["terms"] = DeclarationTerms(
                capacity_w=values["capacity_kw"], hours=hours or None, limits=limits_in(values)
            )
        return values
