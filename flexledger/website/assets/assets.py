"""The list of assets, and each one's page."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from django.http import HttpRequest, HttpResponse

from flexledger.background import kinds
from flexledger.core.calendar import london_text
from flexledger.registry.formats import assets as asset_format
from flexledger.registry.formats.assets import AssetFacts
from flexledger.registry.models import AssetVersion, Membership
from flexledger.registry.queries import browsing
from flexledger.registry.queries.assets import ENDED, OUTSIDE, memberships, state_of
from flexledger.rules.assets import DOMESTIC
from flexledger.web import downloads
from flexledger.website.assets import words
from flexledger.website.assets.base import READERS, AboutAsset, barrier
from flexledger.website.base.blocks import (
    Block,
    Buttons,
    Facts,
    Link,
    Notice,
    Part,
    Table,
    Text,
    joined,
    tag,
    with_note,
)
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import kw

State = AssetVersion.State

_FILTERS = {
    "": "All",
    **{state: text for state, (text, _) in words.STATES.items()},
    browsing.NO_UNIT: "Accepted, and in no unit",
}


def stay(member: Membership, now: datetime) -> str:
    """Nothing, for an asset that is in its unit and is staying."""
    joins = f"Joins {london_text(member.starts_at)}" if member.starts_at > now else ""
    leaves = f"Leaves {london_text(member.ends_at)}" if member.ends_at else ""
    return ". ".join(filter(None, [joins, leaves]))


def _units(page: Page, members: Sequence[Membership]) -> str:
    links = [with_note(page.link(m.unit.name or m.unit.ref, "unit", m.unit.ref), stay(m, page.now)) for m in members]
    return joined(links, " ") or "None"


class AssetList(Page):
    title = "Assets"
    roles, styles = READERS, ("assets",)

    def blocks(self) -> Iterator[Block | None]:
        typed, state = self.words_asked, self.request.GET.get("state", "")
        state = state if state in _FILTERS else ""
        has_any = browsing.find_assets(provider_id=self.provider_id, now=self.now).exists()
        yield (closed := barrier(self))
        if not has_any:
            yield Text(
                "You have no assets yet. An asset is anything that can change its power and has a meter: a site's "
                "demand, a generator, a battery or a charger. Add yours, and then put them in units to offer them."
            )
        adding = [
            self.button("Add an asset", "add-asset", style="primary"),
            self.button("Upload a sheet", "asset-sheet"),
        ]
        export = self.button("Download all", "asset-export", "xlsx") if has_any else None
        yield Buttons([self.button("See your tasks", "qualification"), export] if closed else [*adding, export])
        if has_any:
            yield Part("website/assets/search.html", {"words": typed, "state": state, "states": _FILTERS.items()})
            found = browsing.find_assets(provider_id=self.provider_id, words=typed, state=state, now=self.now)
            yield Table.paged(
                self.request,
                ["Asset", "Status", "Postcode", "Unit", "Capacity"],
                # Only ids are paged: a database may otherwise join and sort every asset whole.
                found.values_list("id", flat=True),
                self._rows,
                left=4,
                empty="No asset matches. Try part of its name, or its whole postcode or meter point number.",
            )

    def _rows(self, ids: list[int]) -> list[list[object]]:
        stored = AssetVersion.objects.select_related("asset", "details").in_bulk(ids)
        versions = [stored[key] for key in ids]
        homes = memberships((version.asset_id for version in versions), beyond=self.now)
        return [
            [
                with_note(self.link(each.asset.ref, "asset", each.asset.ref), words.TECHNOLOGIES[each.technology]),
                tag(*words.status(each, self.now)),
                each.details.postcode,
                _units(self, homes[each.asset_id]),
                kw(each.capacity_w),
            ]
            for each in versions
        ]


class AssetExport(Page):
    title = "Download your assets"
    roles, tab = READERS, "assets"

    def is_large(self) -> bool:
        return kinds.ASSET_EXPORT.is_large(self.provider_id)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        rows = asset_format.export_rows(provider_id=self.provider_id, now=self.now)
        return downloads.sheet(f"assets.{route['format']}", asset_format.HEADER, rows)


def status_of(version: AssetVersion, *, has_unit: bool, now: datetime) -> str:
    """What its state means, and what happens next."""
    state = state_of(version, now)
    if state == State.HELD:
        return "The operator must review it before it counts. You need do nothing."
    if state == OUTSIDE:
        return (
            f"Its postcode, {version.details.postcode}, is in none of the zones where the operator buys flexibility, "
            "so it cannot be offered. It is checked again when zones change. If the postcode is wrong, change it."
        )
    if state == State.REJECTED:
        return f"The operator rejected it: {version.reason.rstrip('.')}. You can change it and send it again."
    if state == State.WITHDRAWN:
        return "It was withdrawn before the operator had reviewed it."
    if version.ends_at:
        return f"It {'was retired' if state == ENDED else 'retires'} at {london_text(version.ends_at)}."
    if version.effective_at and version.effective_at > now:
        return f"It is accepted as shown here from {london_text(version.effective_at)}."
    return "You offer it as part of its unit." if has_unit else "To offer it, put it in a unit."


class ShowAsset(AboutAsset):
    roles = READERS
    caption = "Asset"

    @property
    def title(self) -> str:
        return self.version.asset.ref

    @property
    def back(self) -> str:
        return url_of("assets")

    def blocks(self) -> Iterator[Block | None]:
        version, facts = self.version, AssetFacts.of(self.version)
        homes = memberships([version.asset_id], beyond=self.now)[version.asset_id]
        has_unit = any(member.ends_at is None for member in homes)
        label, tone = words.status(version, self.now)
        yield Notice(status_of(version, has_unit=has_unit, now=self.now), tone=tone, title=label)
        in_force = browsing.version_in_force(version, now=self.now)
        if in_force and (changed := list(words.differences(AssetFacts.of(in_force), facts))):
            note = "Your last change is not in force, so the earlier details still count."
            yield Table(["Detail", "In force", "You sent"], changed, left=3, title="Your change", note=note)
        yield Buttons(list(self._actions(has_unit=has_unit)))
        zones = ", ".join(zone.name for zone in (version.hv_zone, version.lv_zone) if zone)
        yield Facts([("Unit", _units(self, homes)), ("Zones", zones or "None"), *words.described(facts)[1:]])

    def _actions(self, *, has_unit: bool) -> Iterator[Link | None]:
        version, ref = self.version, self.version.asset.ref
        state = state_of(version, self.now)
        is_lasting = state == State.VALID and not version.ends_at
        is_domestic = version.scale == DOMESTIC
        if is_lasting and not has_unit:
            page = ("asset-unit", ref) if is_domestic and browsing.units_open_to(version).exists() else ("unit-zones",)
            yield self.button("Put it in a unit", *page, style="primary")
        is_gone = state in (ENDED, State.WITHDRAWN)
        yield self.button("Register it again" if is_gone else "Change its details", "change-asset", ref)
        if is_lasting and is_domestic:
            yield self.button("Move it, or take it out of its unit", "asset-unit", ref) if has_unit else None
            yield self.button("Its household is moving", "move-house", ref)
        if (
            not is_gone
            and not version.ends_at
            and (state != State.REJECTED or browsing.version_in_force(version, now=self.now))
        ):
            yield self.button("Retire it", "retire-asset", ref)
