"""The questions of a response to a trade."""

from dataclasses import dataclass
from typing import NamedTuple

from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Price
from flexledger.rules.requirements import DeliveryPeriod
from flexledger.trades.models import Response
from flexledger.trades.terms import OpportunityTerms, RunLimits
from flexledger.website.base.fields import Ticks, number_field
from flexledger.website.base.power import kw
from flexledger.website.bidding import words
from flexledger.website.bidding.fields import AsksLimits, GroupForm, UnitChoice, add_limits


@dataclass(frozen=True)
class Responding:
    terms: OpportunityTerms
    units: UnitChoice
    old: Response | None


class PeriodBox(NamedTuple):
    id: str
    times: str
    wanted: str
    is_ticked: bool


def period_groups(terms: OpportunityTerms) -> dict[str, list[DeliveryPeriod]]:
    """Those of one window and its days, under a heading that says which."""
    groups: dict[str, list[DeliveryPeriod]] = {}
    for period in terms.periods:
        groups.setdefault(f"{period.window}: {words.days_and_months(period.days, period.months)}", []).append(period)
    return groups


class ResponseForm(GroupForm, AsksLimits):
    capacity_kw = number_field(
        Capacity,
        label="How many kW can you deliver?",
        help_text="A whole number. In each period, it is accepted whole or not at all, up to the most that is bought.",
    )
    availability_price = number_field(Price)
    utilisation_price = number_field(Price, label="Utilisation price, in £/MWh")
    periods = Ticks(label="Which periods do you offer?", error_messages={"required": "tick at least one period"})

    def adapt(self, record: Responding) -> None:
        self.terms, old = record.terms, record.old
        terms, fields = record.terms, self.fields
        self.offer_units(record.units, sorted(unit.ref for unit in old.units.all()) if old else None)
        add_limits(self, old.terms.limits if old else RunLimits())
        fields["periods"].initial = old.terms.periods if old else [period.id for period in terms.periods]
        fields["availability_price"].label = f"Availability price, in £{words.availability_unit(terms.parameters)}"
        ceiling = words.for_availability(terms.availability_ceiling_e4, terms.parameters)
        fields["availability_price"].help_text = f"What you ask for standing ready. At most {ceiling}."
        ceiling = words.per_mwh(terms.utilisation_ceiling_e4)
        fields["utilisation_price"].help_text = f"What you ask for the energy that you deliver. At most {ceiling}."
        if old:
            fields["capacity_kw"].initial = format_kw(old.terms.capacity_w)
            fields["availability_price"].initial = format_price(old.terms.availability_price_e4 or 0)
            fields["utilisation_price"].initial = format_price(old.terms.utilisation_price_e4)
        if terms.pricing == "fixed":
            del fields["utilisation_price"]
        if terms.pricing == "fixed" or terms.availability_ceiling_e4 is None:
            del fields["availability_price"]

    def first_fields(self) -> list[object]:
        names = ("units", "other_units", "capacity_kw", "availability_price", "utilisation_price")
        return [self[name] for name in names if name in self.fields]

    def period_boxes(self) -> list[tuple[str, list[PeriodBox]]]:
        ticked = set(self["periods"].value() or ())
        return [
            (
                heading,
                [PeriodBox(p.id, words.clock_range(p.start, p.end), kw(p.target_w), p.id in ticked) for p in own],
            )
            for heading, own in period_groups(self.terms).items()
        ]
