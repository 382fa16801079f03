"""One domestic asset joining, leaving or moving."""

from collections.abc import Iterator
from typing import Any

from django import forms

from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem
from flexledger.registry.formats.fleet_changes import LEAVE, MOVE
from flexledger.registry.models import Unit
from flexledger.registry.operations.fleets import Outcome
from flexledger.registry.queries import browsing
from flexledger.registry.queries.assets import memberships
from flexledger.rules.identifiers import format_meter_point
from flexledger.trades.operations.fleets import FleetReport, change_fleet
from flexledger.web.fields import set_choices
from flexledger.web.forms import QuestionForm
from flexledger.website.assets.asset_forms import PLACE, SiteForm, field_in, site_of, zones_notice
from flexledger.website.assets.base import AboutAsset, Change
from flexledger.website.base.blocks import Block, Facts, Notice, Text
from flexledger.website.base.forms import Done

TIMING = (
    "Domestic assets need no approval. A change to a unit that is in no award happens at once. Otherwise an asset "
    "leaves at the next midnight, and joins then or with the operator's monthly cycle."
)
_MOST_UNITS = 50
_NO_UNIT = "/"
"""No ref can be this."""


def _told(outcome: Outcome) -> str:
    if not outcome.is_changed:
        return "Nothing was changed, because it was already as you asked."
    leaves = f"It is out of its old unit from {london_text(outcome.leaves_at)}." if outcome.leaves_at else ""
    joins = f"It is in unit {outcome.unit} from {london_text(outcome.joins_at)}." if outcome.joins_at else ""
    return " ".join(filter(None, ["The change is made.", leaves, joins, outcome.note]))


class _FleetChange(AboutAsset, Change):
    def send(self, change: dict[str, Any], *, dry_run: bool = False) -> FleetReport:
        records = [(PLACE, {"asset": self.version.asset.ref, **change})]
        return change_fleet(provider=self.provider, records=records, dry_run=dry_run, **self.stamp)

    def field_for(self, problem: Problem) -> str:
        return field_in(problem)


class UnitForm(QuestionForm):
    unit = forms.ChoiceField(label="Which unit should it be in?", widget=forms.RadioSelect)

    def adapt(self, record: list[Unit]) -> None:
        units = [(unit.ref, f"{unit.name or unit.ref} ({unit.zone.name})") for unit in record[:_MOST_UNITS]]
        set_choices(self.fields["unit"], [*units, (_NO_UNIT, "None")])
        if record[_MOST_UNITS:]:
            self.fields["unit"].help_text = "If yours is not here, choose None, and add the asset on the unit's page."


class ChooseUnit(_FleetChange):
    title = "Choose its unit"
    form_class = UnitForm

    @property
    def record(self) -> list[Unit]:
        return list(browsing.units_open_to(self.version)[: _MOST_UNITS + 1])

    def initial(self) -> dict[str, Any]:
        homes = memberships([self.version.asset_id], beyond=self.now)[self.version.asset_id]
        return {"unit": next((member.unit.ref for member in homes if member.ends_at is None), None)}

    def blocks(self) -> Iterator[Block]:
        yield Text(TIMING)

    def act(self, values: dict[str, Any]) -> Done:
        change = {"action": LEAVE} if values["unit"] == _NO_UNIT else {"action": MOVE, **values}
        return Done(_told(self.send(change).outcomes[0]), self.back)


class MoveHouse(_FleetChange):
    title = "Where is it moving to?"
    form_class, submit = SiteForm, "Move it"
    preview: FleetReport

    def blocks(self) -> Iterator[Block]:
        yield Text("It keeps its name and its readings. It stays in its unit if its new home is in the unit's zone.")

    def rehearse(self, values: dict[str, Any]) -> None:
        self.preview = self.send({"action": MOVE, **site_of(values)}, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        yield zones_notice(values["postcode"])
        if not (home := self.preview.first_steps[0].home):
            yield Notice("It will be in no unit at its new home.", tone="warning")
        numbers = ", ".join(map(format_meter_point, values["meter_points"]))
        site = [("Postcode", values["postcode"]), ("Meter point numbers", numbers), ("Address", values["address"])]
        yield Facts([*site, ("Unit", home and (home.name or home.ref))])

    def act(self, values: dict[str, Any]) -> Done:
        return Done(_told(self.send({"action": MOVE, **site_of(values)}).outcomes[0]), self.back)
