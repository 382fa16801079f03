"""Many assets, or many changes to a fleet, from a spreadsheet."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from django import forms
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem, Refusal
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.text import count
from flexledger.registry import queries as registry
from flexledger.registry.formats import assets as asset_format
from flexledger.registry.formats import fleet_changes
from flexledger.registry.formats.assets import AssetFacts
from flexledger.registry.operations.asset_upload import PREVIEWED, Upload, submit_assets
from flexledger.rules import assets
from flexledger.trades.operations.fleets import FleetReport, change_fleet
from flexledger.web import downloads
from flexledger.web.forms import SheetForm
from flexledger.web.times import readable
from flexledger.website.assets import words
from flexledger.website.assets.base import WRITERS, NeedsContract
from flexledger.website.assets.fleets import TIMING
from flexledger.website.base import errors
from flexledger.website.base.blocks import Block, Buttons, Details, Figure, Figures, Notice, Table, Text, tag
from flexledger.website.base.files import FilePage, columns_table
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import kw

T = TypeVar("T")

_READ_AS = re.compile(r"read as (\w+)")
_IN_WORDS = {
    "ref": "asset's name",
    "meter_points": "meter point numbers",
    "capacity_kw": "capacity",
    "voltage_kv": "voltage",
    "connection_agreement": "connection agreement",
}
_ASSET_COLUMNS = {
    "ref": "Your own name for the asset. Use no person's name or address",
    "postcode": "The whole postcode",
    "meter_points": "Its MPAN or MPRN. Put semicolons between several",
    "technology": f"One of {', '.join(assets.TECHNOLOGIES)}",
    "scale": "domestic or commercial",
    "metering": "asset if it has its own meter, or point-of-connection for the site's main meter",
    "capacity_kw": "Its rated power, in kW",
    "direction": "Optional. demand-down to use less or generate more, which is the default; demand-up; or both",
    "voltage_kv": "Its connection's voltage, in kV. Optional, except in Northern Ireland",
    "connection_agreement": "yes or no. Optional, except in Northern Ireland",
    "conflicts": "Optional. Any other contract that could stop it delivering",
    "address": "Optional",
    "latitude": "Optional",
    "longitude": "Optional",
}
_FLEET_COLUMNS = {
    "asset": "Your name for an asset that you have already added",
    "action": "join, leave, move, or give-up to retire it too",
    "unit": "The reference of the unit to join or move to, such as MU000012. The list of units gives these",
    "postcode": "Only for a household that moves: its new postcode",
    "meter_points": "Only for a household that moves: its new MPAN or MPRN",
    "address": "Only for a household that moves, and optional",
}
_ACTIONS = {"join": "Join a unit", "leave": "Leave a unit", "move": "Move", "give-up": "Retire"}


class Template(Page):
    roles = WRITERS

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        columns = _ASSET_COLUMNS if route["sheet"] == "assets" else _FLEET_COLUMNS
        return downloads.sheet(f"{route['sheet']}-template.{route['format']}", list(columns), [])


class ListForm(SheetForm):
    skip_bad_rows = forms.BooleanField(label="Leave out any rows that have errors, and use the rest", required=False)

    def adapt(self, record: None) -> None:
        self.fields["file"].help_text = f"An Excel or CSV file, of up to {sheets.MAX_ROWS:,} rows."
        self.fields["decimal"].help_text = "Choose one only if you are asked to."


class _ListPage(FilePage):
    roles, form_class = WRITERS, ListForm
    layout: sheets.Layout
    sheet: sheets.Sheet | None = None

    def send(self, operation: Callable[..., T], values: dict[str, Any], *, dry_run: bool = False) -> T:
        self.sheet = sheet = sheets.read_sheet(values["file"].file, self.layout, decimal=values["decimal"] or None)
        given = {"records": sheet.records(), "problems": sheet.problems, "skip_bad_rows": values["skip_bad_rows"]}
        try:
            return operation(provider=self.provider, **given, dry_run=dry_run, **self.stamp)
        except Refusal as refusal:
            refusal.problems = self.as_headed(refusal.problems)
            raise

    def as_headed(self, problems: Sequence[Problem]) -> list[Problem]:
        """Each column is named as the file has it, or in words if the file lacks it."""
        assert self.sheet
        own = {found[1]: each.heading for each in self.sheet.uses if (found := _READ_AS.match(each.use))}
        names = _IN_WORDS | own
        return [replace(p, place=", ".join(names.get(part, part) for part in p.place.split(", "))) for p in problems]

    def columns(self) -> Table:
        def in_words(found: re.Match[str]) -> str:
            return f"read as {_IN_WORDS.get(found[1], found[1])}"

        assert self.sheet
        return columns_table([ColumnUse(each.heading, _READ_AS.sub(in_words, each.use)) for each in self.sheet.uses])

    def guide(self, name: str, columns: dict[str, str]) -> Iterator[Block]:
        """After a refusal it starts with what was made of the file's columns, which is often the cause."""
        if self.sheet:
            yield Details(title="How your columns were read", within=[self.columns()])
        table = Table(["Heading", "What to put under it"], list(columns.items()), left=2)
        yield Details(title="What to put in each column", within=[table])
        templates = (("Excel", "xlsx"), ("CSV", "csv"))
        yield Buttons([self.button(f"Template for {text}", "sheet-template", name, end) for text, end in templates])

    def cautions(self, problems: Sequence[Problem], unlisted: int = 0) -> Iterator[Block]:
        assert self.sheet
        if unread := [column.heading for column in self.sheet.uses if not column.is_read]:
            yield Notice("Nothing in these columns will be stored:", unread, "warning")
        if problems:
            more = unlisted + len(problems[errors.MOST_SHOWN :])
            listed = [readable(errors.in_words(each)) for each in self.as_headed(problems[: errors.MOST_SHOWN])]
            listed += [f"And {more:,} more"] if more else []
            yield Notice("", listed, "warning", title="Rows with these errors will be left out")


def _first(shown: int, total: int) -> str:
    return f"{shown} of the {total:,}." if total > shown else ""


def _left_out(problems: int) -> str:
    return f" Rows were left out for {count(problems, 'error')}." if problems else ""


class AssetSheet(_ListPage, NeedsContract):
    title = "Add or change assets from a sheet"
    tab, layout, submit = "assets", asset_format.LAYOUT, "Store these assets"
    preview: Upload

    @property
    def back(self) -> str:
        return url_of("assets")

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "Give each asset a row. A row with the name of an asset that you have changes it: an empty cell clears "
            "that detail, and a column that you leave out is kept as it is. You see what would change before anything "
            "is stored."
        )
        yield from self.guide("assets", _ASSET_COLUMNS)

    def rehearse(self, values: dict[str, Any]) -> None:
        self.preview = self.send(submit_assets, values, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        found = self.preview
        numbers = {"New assets": found.created, "Changed": found.updated, "Unchanged": found.unchanged}
        yield Figures([Figure(label, f"{number:,}") for label, number in numbers.items()])
        yield from self.cautions(found.problems, found.unlisted)
        if found.first_updated:
            rows = [
                [new.ref, *difference]
                for old, new in found.first_updated
                for difference in list(words.differences(old, new)) or [["Status", "Given up", "Registered again"]]
            ]
            note = f"{_first(PREVIEWED, found.updated)} The operator must approve most changes to an asset in a unit."
            yield Table(["Asset", "Detail", "Now", "Will be"], rows, left=4, title="Changes", note=note)
        if found.first_created:
            header, note = ["Asset", "Technology", "Postcode", "Zone", "Capacity"], _first(PREVIEWED, found.created)
            yield Table(header, self._new(found.first_created), left=4, title="New assets", note=note)
        yield self.columns()

    def _new(self, created: list[AssetFacts]) -> list[list[object]]:
        zoned = registry.zones_by_postcode(facts.postcode for facts in created)
        return [
            [
                facts.ref,
                words.TECHNOLOGIES[facts.technology],
                facts.postcode,
                "In a zone" if facts.postcode in zoned else tag("In no zone", "warning"),
                kw(facts.capacity_kw),
            ]
            for facts in created
        ]

    def act(self, values: dict[str, Any]) -> Done:
        done = self.send(submit_assets, values)
        text = f"Added {count(done.created, 'asset')} and changed {done.updated:,}."
        text += f" The operator must review {done.states['held']:,}." if done.states["held"] else ""
        text += f" {count(len(done.outside), 'asset')} cannot be offered, being in no zone." if done.outside else ""
        return Done(text + _left_out(len(done.problems) + done.unlisted), self.back)


class FleetSheet(_ListPage):
    title = "Change a domestic fleet from a sheet"
    layout, submit = fleet_changes.LAYOUT, "Make these changes"
    preview: FleetReport

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "Give a row to each domestic asset that joins, leaves or moves. You see what would change before anything "
            f"is stored. To change one asset, use its own page.\n\n{TIMING}"
        )
        yield from self.guide("fleet-changes", _FLEET_COLUMNS)

    def rehearse(self, values: dict[str, Any]) -> None:
        self.preview = self.send(change_fleet, values, dry_run=True)

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        found = self.preview
        yield Figures([Figure(label, f"{found.actions[action]:,}") for action, label in _ACTIONS.items()])
        yield from self.cautions(found.problems)
        rows = [
            [
                step.change.asset,
                _ACTIONS[step.change.action],
                step.entry.facts.postcode if step.entry else "",
                (step.home.name or step.home.ref) if step.home else "None",
            ]
            for step in found.first_steps
        ]
        note = f"{_first(PREVIEWED, found.actions.total())} An asset that is already as you ask is left alone."
        yield Table(["Asset", "Change", "New postcode", "Unit afterwards"], rows, left=4, title="Changes", note=note)
        yield self.columns()

    def act(self, values: dict[str, Any]) -> Done:
        done = self.send(change_fleet, values)
        text = f"Made {count(done.changed, 'change')}."
        if same := len(done.outcomes) - done.changed:
            text += f" {count(same, 'row')} needed none."
        due = [at for each in done.outcomes for at in (each.joins_at, each.leaves_at) if at and at > timezone.now()]
        text += f" The last takes effect at {london_text(max(due))}." if due else ""
        if homeless := [each.asset for each in done.outcomes if each.note]:
            text += f" A move left {count(len(homeless), 'asset')} in no unit, such as {', '.join(homeless[:5])}."
        return Done(text + _left_out(len(done.problems)), url_of("units"))
