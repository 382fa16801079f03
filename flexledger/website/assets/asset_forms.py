"""Adding, changing and retiring one asset."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from django import forms

from flexledger.core.errors import Problem, broken
from flexledger.core.power import format_kv, format_kw
from flexledger.core.values import Capacity, Ref
from flexledger.registry import queries as registry
from flexledger.registry.formats.assets import AssetFacts
from flexledger.registry.models import AssetVersion
from flexledger.registry.operations.asset_upload import Upload, submit_assets
from flexledger.registry.queries.assets import assets_of, memberships, zones_covering
from flexledger.registry.values import Address, FullPostcode, Volts
from flexledger.rules.assets import DEMAND_DOWN, DOMESTIC
from flexledger.rules.identifiers import format_meter_point, parse_meter_points
from flexledger.trades.operations.changes import retire_asset
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.assets import words
from flexledger.website.assets.base import AboutAsset, Change, NeedsContract
from flexledger.website.base.blocks import Block, Facts, Notice, Table, Text
from flexledger.website.base.fields import number_field
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of

PLACE = "This asset"
"""An operation places its problems in a list's rows, and a form is a list of one."""


def field_in(problem: Problem) -> str:
    return problem.place.removeprefix(f"{PLACE}, ")


def _one_of(label: str, choices: dict[str, str], **options: Any) -> forms.ChoiceField:
    return forms.ChoiceField(label=label, choices=choices, widget=forms.RadioSelect, **options)


class SiteForm(QuestionForm):
    postcode = ParsedField(FullPostcode, label="Postcode", help_text="It decides which zones the asset is in.")
    meter_points = forms.CharField()
    address = ParsedField(Address, label="Address", required=False, widget=forms.Textarea)

    def adapt(self, record: Any) -> None:
        are_mprns = registry.parameters().is_northern_ireland
        self.fields["meter_points"] = ParsedField(
            partial(parse_meter_points, are_mprns=are_mprns),
            label="MPRN" if are_mprns else "MPAN",
            help_text=f"The {11 if are_mprns else 13} digit number on the site's electricity bill. If the site has "
            "more than one, such as for export, put commas between them.",
        )


def site_of(values: dict[str, Any]) -> dict[str, Any]:
    return values | {"meter_points": list(values["meter_points"])}


class AssetForm(SiteForm):
    headings = {"postcode": "Where it is", "technology": "What it is", "voltage_kv": "Its connection"}
    field_order = [
        *("ref", "postcode", "meter_points", "address", "technology", "scale", "capacity_kw", "direction", "metering"),
        *("voltage_kv", "connection_agreement", "conflicts"),
    ]

    ref = ParsedField(
        Ref,
        label=words.LABELS["ref"],
        help_text="Such as north-depot. It cannot be changed or erased, so leave out people's names and addresses.",
    )
    technology = forms.ChoiceField(
        label="Technology",
        choices={"": "Choose", **dict(sorted(words.TECHNOLOGIES.items(), key=lambda each: each[1]))},
        help_text="For chillers, pumps or other plant that you can turn down, choose Site demand.",
    )
    scale = _one_of("What kind of site is it at?", words.SCALES)
    capacity_kw = number_field(
        Capacity, label="Capacity, in kW", help_text="Its rated power. You can offer up to this."
    )
    direction = _one_of("What can it do when it is called?", words.DIRECTIONS, initial=DEMAND_DOWN)
    metering = _one_of("Which meter will its readings come from?", words.METERING)
    voltage_kv = number_field(
        Volts, label="Connection voltage, in kV", help_text="Such as 11, or 0.4 for low voltage.", required=False
    )
    connection_agreement = forms.BooleanField(label="It has a connection or generator agreement", required=False)
    conflicts = forms.CharField(
        label="Other contracts that could stop it delivering",
        help_text="Leave this empty if there are none. If you name one, the operator reviews the asset.",
        required=False,
        widget=forms.Textarea,
    )

    def adapt(self, record: AssetVersion | None) -> None:
        super().adapt(record)
        self.fields["voltage_kv"].required = registry.parameters().is_northern_ireland
        if record:
            del self.fields["ref"]


def zones_notice(postcode: str) -> Notice:
    if names := [zone.name for zone in zones_covering(postcode)]:
        return Notice(f"{postcode} is in {' and '.join(names)}.")
    text = f"{postcode} is in none of the operator's zones. You can register the asset, but cannot offer it."
    return Notice(text, tone="warning")


class _AssetPage(Change, NeedsContract):
    form_class = AssetForm
    preview: Upload

    def field_for(self, problem: Problem) -> str:
        return field_in(problem)

    def send(self, values: dict[str, Any], *, dry_run: bool = False) -> Upload:
        volts = values["voltage_kv"]
        units = {"capacity_kw": format_kw(values["capacity_kw"]), "voltage_kv": volts and format_kv(volts)}
        record = {"ref": self.kwargs.get("ref"), **site_of(values), **units}
        return submit_assets(provider=self.provider, records=[(PLACE, record)], dry_run=dry_run, **self.stamp)

    def rehearse(self, values: dict[str, Any]) -> None:
        self.preview = self.send(values, dry_run=True)


class AddAsset(_AssetPage):
    title = "Add an asset"
    tab, submit = "assets", "Add this asset"

    @property
    def back(self) -> str:
        return url_of("assets")

    def send(self, values: dict[str, Any], *, dry_run: bool = False) -> Upload:
        # The operation would take it as a change to the asset that has the name.
        if assets_of(provider_id=self.provider_id).filter(asset__ref=values["ref"]).exists():
            raise broken("ref-in-use", "you have an asset with this name. Choose another, or change that asset", "ref")
        return super().send(values, dry_run=dry_run)

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        yield zones_notice(values["postcode"])
        yield Facts(words.described(self.preview.first_created[0]))

    def act(self, values: dict[str, Any]) -> Done:
        self.send(values)
        return Done(f"You have added {values['ref']}.", url_of("asset", values["ref"]))


class ChangeAsset(AboutAsset, _AssetPage):
    title = "Change this asset"
    submit = "Send these details"

    @property
    def record(self) -> AssetVersion:
        return self.version

    def initial(self) -> dict[str, Any]:
        facts = AssetFacts.of(self.version)
        return facts._asdict() | {
            "meter_points": ", ".join(map(format_meter_point, facts.meter_points)),
            "capacity_kw": format_kw(facts.capacity_kw),
            "voltage_kv": facts.voltage_kv and format_kv(facts.voltage_kv),
        }

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        if not self.preview.first_updated:
            yield Notice("You have not changed anything.")
            return
        [(old, new)] = self.preview.first_updated
        yield zones_notice(new.postcode) if new.postcode != old.postcode else None
        if old.unlocated() != new.unlocated() and memberships([self.version.asset_id], beyond=self.now):
            yield Notice("It is in a unit, so the operator must approve this. Until then, its old details count.")
        changed = list(words.differences(old, new))
        yield Table(["Detail", "Now", "Will be"], changed, left=3, empty="It will be registered again as it was.")

    def act(self, values: dict[str, Any]) -> Done:
        return Done("The details are sent." if self.send(values).updated else "Nothing was changed.", self.back)


class RetireAsset(AboutAsset, Change):
    title = "Retire this asset?"
    submit, is_dangerous = "Retire it", True

    def blocks(self) -> Iterator[Block]:
        later = "at the next midnight" if self.version.scale == DOMESTIC else "with the operator's monthly cycle"
        yield Text(
            f"It leaves any unit, and can no longer be offered. That happens at once or, if its unit is in an award, "
            f"{later}. Its past readings and payments are kept, and you can register it again."
        )

    def act(self, values: dict[str, Any]) -> Done:
        retire_asset(asset=self.version.asset, **self.stamp)
        return Done(f"You have given up {self.version.asset.ref}.", self.back)
