from collections.abc import Iterator

from django import forms

from flexledger.core.calendar import date_text
from flexledger.core.money import pounds
from flexledger.core.numbers import format_ratio
from flexledger.core.text import count
from flexledger.core.values import Capacity
from flexledger.publishing.queries.estimates import Estimate, estimate
from flexledger.rules.assets import DEMAND_DOWN
from flexledger.rules.estimate import Earnings
from flexledger.web.fields import ParsedField
from flexledger.website.base.blocks import Block, Buttons, Figure, Figures, Notice, Table, Text
from flexledger.website.base.navigation import url_of
from flexledger.website.public import wording
from flexledger.website.public.base import QuestionPage, ZonePage, question

_ASSUMPTIONS = (
    "You won in every trade and auction that was awarded in this zone, and your site qualified for each.",
    "Whenever the operator had bought power, yours took the place of some of it, up to all that was bought. Each of "
    "your kW is counted once, and earned the average of what the winners' kW earned at that time.",
    "You were always available, and delivered in full. Less than that is paid less.",
    "Your bid did not lower any price.",
    "It leaves out VAT, your own costs, contracts that were made elsewhere, and the Restore service.",
)


class EstimateForm(forms.Form):
    kw = ParsedField(
        Capacity,
        label="How many kW could you offer?",
        help_text="The most by which you could change what your site uses or generates, for a few hours.",
        widget=forms.TextInput({"inputmode": "decimal"}),
    )
    direction = forms.ChoiceField(
        label="What would you do?", choices=wording.DIRECTIONS, initial=DEMAND_DOWN, widget=forms.RadioSelect
    )


def _hours(minutes: int) -> str:
    return wording.with_commas(format_ratio((minutes, 60), places=1))


def _cells(earned: Earnings) -> list[str]:
    amounts = (earned.availability_pence, earned.utilisation_pence, earned.total_pence)
    return [_hours(earned.minutes), _hours(earned.dispatched_minutes), *map(pounds, amounts)]


def _answer(found: Estimate, capacity_w: int) -> Iterator[Block]:
    period, total = f"{date_text(found.first_date)} to {date_text(found.last_date)}", found.total
    if not found.months:
        yield Notice(f"No trade or auction bought that service here for {period}.", title="There is nothing to go by")
        return
    months = f"In {count(len(found.months), 'month')} in which it was bought"
    yield Figures(
        [
            Figure(f"{wording.kilowatts(capacity_w)} could have earned", pounds(total.total_pence), months, "good"),
            Figure(
                "For standing by", pounds(total.availability_pence), f"{_hours(total.minutes)} hours under contract"
            ),
            Figure(
                "For delivering",
                pounds(total.utilisation_pence),
                f"{_hours(total.dispatched_minutes)} hours with a call in the zone",
            ),
        ]
    )
    if capacity_w > found.most_bought_w:
        most = wording.kilowatts(found.most_bought_w)
        yield Notice(f"The operator never bought more than {most} here at once, so the rest would have earned nothing.")
    yield Text(
        title="What this assumes", text=f"It looks back at {period}, and is no offer or forecast.", bullets=_ASSUMPTIONS
    )
    yield Table(
        ["Month", "Hours under contract", "Hours with a call", "Standing by", "Delivering", "Total"],
        [[month.name, *_cells(earned)] for month, earned in found.months.items()],
        total=["Total", *_cells(total)],
        title="By month",
    )


class ZoneEstimate(ZonePage, QuestionPage):
    title, form_class = "What you could have earned", EstimateForm

    @property
    def caption(self) -> str:
        return self.zone.name

    @property
    def back(self) -> str:
        return url_of("public-zone", self.zone.ref)

    def blocks(self) -> Iterator[Block | None]:
        if not self.form.is_valid():
            yield Text("This goes by the results that were published for this zone in the last twelve months.")
            yield question(self.form, "", "Estimate")
            return
        capacity_w, direction = self.form.cleaned_data["kw"], self.form.cleaned_data["direction"]
        found = estimate(zone_id=self.zone.id, direction=direction, capacity_w=capacity_w, now=self.now)
        yield from _answer(found, capacity_w)
        yield Buttons([self.button("Ask for an account", "apply", style="primary")])
        yield question(self.form, "", "Estimate again", title="Try another size")
