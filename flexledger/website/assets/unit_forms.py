"""Making a unit, and changing its assets. They are ticked in a list that is searched, since it may be very long."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django import forms
from django.db.models import Count, Q, QuerySet, Sum
from django.shortcuts import get_object_or_404
from django.utils import timezone

from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem, broken
from flexledger.core.text import count
from flexledger.core.values import Name
from flexledger.registry.models import AssetVersion, UnitChange, Zone
from flexledger.registry.operations import units
from flexledger.registry.queries import browsing
from flexledger.registry.queries.assets import assets_of
from flexledger.rules.assets import DOMESTIC
from flexledger.rules.products import LV_ZONE
from flexledger.trades.operations.fleets import request_change
from flexledger.web.fields import ParsedField, set_choices
from flexledger.web.forms import QuestionForm
from flexledger.website.assets import words
from flexledger.website.assets.base import WRITERS, AboutUnit, Change, NeedsContract, barrier
from flexledger.website.base.blocks import PAGE_SIZE, Block, Buttons, Facts, Notice, Search, Table, Text
from flexledger.website.base.fields import Ticks
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page, search_words
from flexledger.website.base.power import kw

_APPROVAL = "The operator must approve commercial assets. Domestic ones need no approval."


class UnitZones(Page):
    title = "Which zone is the unit in?"
    caption = "Make a unit"
    roles, tab = WRITERS, "units"

    @property
    def back(self) -> str:
        return url_of("units")

    def blocks(self) -> Iterator[Block | None]:
        typed = self.words_asked
        zones = browsing.free_by_zone(provider_id=self.provider_id)
        yield barrier(self)
        if not zones:
            yield Text("A unit needs an asset that has been accepted and is in no other unit, and you have none.")
            yield Buttons(
                [self.button("Add an asset", "add-asset", style="primary"), self.button("See your assets", "assets")]
            )
            return
        yield Text(
            "These zones have assets of yours that are in no unit. An asset can be in both a low-voltage zone and the "
            "larger zone above it. A unit in the low-voltage zone can serve both."
        )
        yield Search("Search by zone", typed) if zones[PAGE_SIZE:] else None
        yield Table.paged(
            self.request,
            ["Zone", "Voltage", "Free assets"],
            [(zone, n) for zone, n in zones if typed.casefold() in f"{zone.name} {zone.ref}".casefold()],
            lambda rows: [
                [self.link(zone.name, "make-unit", zone.ref), "Low" if zone.type == LV_ZONE else "High", f"{number:,}"]
                for zone, number in rows
            ],
            left=2,
            empty="No zone matches.",
        )


class PickForm(QuestionForm):
    search = forms.CharField(label="Search by name, postcode or meter point number", required=False)
    assets = Ticks(label="Which assets?", required=False)
    everything = forms.BooleanField(required=False)

    def adapt(self, record: "Picking") -> None:
        """Those that are ticked stay in the list, whatever is searched for next."""
        typed = search_words(self.data.get("search", ""))
        refs = [search_words(ref) for ref in self["assets"].value() or ()]
        ticked = list(assets_of(provider_id=record.provider_id).filter(asset__ref__among=refs).order_by("asset_id"))
        found = list(record.candidates(typed).select_related("asset", "details").order_by("id")[: PAGE_SIZE + 1])
        set_choices(self.fields["assets"], {v.asset.ref: _label(v) for v in (*ticked, *found[:PAGE_SIZE])}.items())
        self.has_search = bool(typed or found[PAGE_SIZE:])
        if found[PAGE_SIZE:]:
            self.fields["assets"].help_text = f"These are the first {PAGE_SIZE}. Search for others: ticks are kept."
        elif typed and not found:
            self.fields["assets"].help_text = "No asset matches your search."
        most = f", up to {units.MAX_ASSETS_IN_CHANGE:,}" if found[PAGE_SIZE:] else ""
        self.fields["everything"].label = f"Choose all {'that match' if typed else 'of them'}{most}"
        if not found[1:]:
            self.fields["everything"].widget = forms.HiddenInput()


def _label(version: AssetVersion) -> str:
    kind = f"{words.TECHNOLOGIES[version.technology]}, {kw(version.capacity_w)}"
    return f"{version.asset.ref} ({kind}, {version.details.postcode})"


class Picking(Change):
    form_class: type[QuestionForm] = PickForm
    form_template = "website/assets/picker.html"
    if_empty: str
    _chosen: list[str] | None = None

    def candidates(self, words: str) -> QuerySet[AssetVersion]:
        raise NotImplementedError

    @property
    def record(self) -> "Picking":
        return self

    def get(self, request: Any, **route: Any) -> Any:
        if not self.candidates("").exists():
            return self.render([Text(self.if_empty), Buttons([self.button("See your assets", "assets")])])
        return super().get(request, **route)

    def field_for(self, problem: Problem) -> str:
        return problem.place or "assets"

    def chosen(self, values: dict[str, Any]) -> list[str]:
        """What "Choose all" finds can change, so the summary carries a digest that the confirmation must match."""
        if self._chosen is None:
            refs = dict.fromkeys(values["assets"])
            if values["everything"]:
                found = self.candidates(search_words(values["search"])).order_by("id")
                refs |= dict.fromkeys(found.values_list("asset__ref", flat=True)[: units.MAX_ASSETS_IN_CHANGE])
            self._chosen = list(refs)[: units.MAX_ASSETS_IN_CHANGE]
        if not self.is_checking and self.request.POST.get("digest") != self.carried()["digest"]:
            cause = "these have changed since you checked them, so nothing was stored; continue to check them again"
            raise broken("assets-changed", cause, "assets")
        if not self._chosen:
            raise broken("change-size", "tick at least one asset", "assets")
        return self._chosen

    def carried(self) -> dict[str, str]:
        return {"digest": hashlib.sha256("\n".join(sorted(self._chosen or ())).encode()).hexdigest()}

    def shown(self, values: dict[str, Any]) -> Iterator[Block | None]:
        versions = assets_of(provider_id=self.provider_id).filter(asset__ref__among=self.chosen(values))
        totals = versions.aggregate(n=Count("id"), w=Sum("capacity_w"), other=Count("id", filter=~Q(scale=DOMESTIC)))
        rows = [
            [each.asset.ref, each.details.postcode, kw(each.capacity_w)]
            for each in versions.order_by("asset_id")[:PAGE_SIZE]
        ]
        yield Notice(_APPROVAL) if totals["other"] else None
        total = [count(totals["n"], "asset"), "", kw(totals["w"])]
        note = f"The first {PAGE_SIZE} are listed, and the total is of all." if totals["n"] > PAGE_SIZE else ""
        yield Table(["Asset", "Postcode", "Capacity"], rows, left=2, total=total, title="Assets", note=note)


class NewUnitForm(PickForm):
    field_order = ["name", "minutes"]

    name = ParsedField(Name, label="Your name for the unit")
    minutes = forms.TypedChoiceField(
        label="How often does its meter give a reading?",
        help_text="This cannot be changed later. Some products need a reading every minute.",
        choices=words.RESOLUTIONS,
        coerce=int,
        widget=forms.RadioSelect,
    )


class MakeUnit(Picking, NeedsContract):
    title = "Make a unit"
    tab, form_class, submit = "units", NewUnitForm, "Make this unit"
    if_empty = "You have no asset in this zone that has been accepted and is in no unit."

    @cached_property
    def zone(self) -> Zone:
        return get_object_or_404(Zone, ref=self.kwargs["zone"])

    @property
    def caption(self) -> str:
        return self.zone.name

    @property
    def back(self) -> str:
        return url_of("unit-zones")

    def candidates(self, words: str) -> QuerySet[AssetVersion]:
        return browsing.free_assets(self.zone, provider_id=self.provider_id, words=words)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        readings = words.RESOLUTIONS[values["minutes"]]
        yield Facts([("Name", values["name"]), ("Zone", self.zone.name), ("Readings", readings)])
        yield from self.shown(values)

    def act(self, values: dict[str, Any]) -> Done:
        refs = self.chosen(values)
        new = units.NewUnit(name=values["name"], zone=self.zone.ref, minutes=values["minutes"], assets=refs)
        unit = units.create_unit(provider=self.provider, new=new, **self.stamp)
        return Done(f"You have made the unit {unit.name}. You can send its readings now.", url_of("unit", unit.ref))


class _ChangeMembers(AboutUnit, Picking):
    adds: bool

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        yield from self.shown(values)

    def act(self, values: dict[str, Any]) -> Done:
        refs = self.chosen(values)
        add, remove = (refs, []) if self.adds else ([], refs)
        change = request_change(unit=self.unit, add=add, remove=remove, **self.stamp)
        if change.state == UnitChange.State.WAITING:
            return Done(f"Your change is sent. {_APPROVAL}", self.back)
        at = (change.effective_at if self.adds else change.leaves_at) or self.now
        verb = "joined" if self.adds else "left"
        if at > timezone.now():
            return Done(f"{count(len(refs), 'asset')} will have {verb} by {london_text(at)}.", self.back)
        return Done(f"{count(len(refs), 'asset')} {verb} the unit.", self.back)


class AddMembers(_ChangeMembers):
    title = "Add assets to this unit"
    adds, submit = True, "Add these assets"
    if_empty = "You have no asset in this unit's zone that has been accepted and is in no unit."

    def candidates(self, words: str) -> QuerySet[AssetVersion]:
        return browsing.free_assets(self.unit.zone, provider_id=self.provider_id, words=words)


class RemoveMembers(_ChangeMembers):
    title = "Remove assets from this unit"
    adds, submit = False, "Remove these assets"
    if_empty = "It has no assets that are not already leaving."

    def candidates(self, words: str) -> QuerySet[AssetVersion]:
        return browsing.staying_assets(self.unit, words=words)

    def blocks(self) -> Iterator[Block]:
        yield Text("They stay registered. If the unit is in an award, it is paid for no more than its assets can give.")


class WithdrawChange(AboutUnit, Change):
    title = "Withdraw the change that is waiting?"
    submit = "Withdraw it"

    def blocks(self) -> Iterator[Block]:
        yield Text("The unit's assets stay as they are, and you can then ask for a different change.")

    def act(self, values: dict[str, Any]) -> Done:
        units.withdraw_change(unit=self.unit, **self.stamp)
        return Done("The change is withdrawn.", self.back)
