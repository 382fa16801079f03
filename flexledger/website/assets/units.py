"""The list of units, and each one's page."""

from collections.abc import Iterator
from urllib.parse import urlencode

from flexledger.background import kinds
from flexledger.baselines.days import Days
from flexledger.core.calendar import london_date, london_text
from flexledger.core.errors import Problem
from flexledger.core.text import count
from flexledger.registry.models import Membership, Unit, UnitChange
from flexledger.registry.queries import browsing
from flexledger.registry.queries.units import waiting_change
from flexledger.rules.products import SANDBOX_ZONE
from flexledger.settlement.payment_warnings import PaymentWarning, before_bidding
from flexledger.trades.queries.unit_standing import (
    UnitStanding,
    UnitSummary,
    awaited_cycle,
    product_fits,
    unit_standing,
    unit_summaries,
)
from flexledger.web.times import readable
from flexledger.website.assets import words
from flexledger.website.assets.assets import stay
from flexledger.website.assets.base import READERS, AboutUnit, barrier
from flexledger.website.base.blocks import (
    Block,
    Buttons,
    Facts,
    Notice,
    Search,
    Table,
    Task,
    Tasks,
    Text,
    tag,
    with_note,
)
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import kw

_REMEDIES = {"readiness": " Upload a meter file with its latest readings."}
MENDED_AT = {
    "missing-nomination": ("nominations", True),
    "no-assets": ("add-members", True),
    **dict.fromkeys(("no-recent-readings", "silent-assets", "too-little-history"), ("new-meter-file", False)),
    "readings-held": ("held-readings", False),
    "emergency-stop": ("restore-unit", True),
    "proving-test": ("proving-tests", False),
    "signal-channel": ("channel", False),
    **dict.fromkeys(("supplier-details", "supplier-vat-number"), ("supplier-details", False)),
    "self-billing-agreement": ("agreements", False),
}
"""By a warning's code, the page on which to mend it, and whether that is the unit's own."""


def _status(each: UnitSummary) -> str:
    if not each.assets:
        return tag("Waiting for approval", "warning") if each.has_change_waiting else tag("No assets")
    state = tag("Has readings", "good") if each.has_readings else tag("Needs readings", "warning")
    return with_note(state, "A change is waiting" if each.has_change_waiting else "")


def _sentence(problem: Problem) -> str:
    """A problem with a unit is worded to follow the unit's name."""
    is_predicate = problem.cause.startswith(("has ", "is ", "must "))
    return f"{'It ' + problem.cause if is_predicate else readable(problem.cause)}.{_REMEDIES.get(problem.rule, '')}"


class UnitList(Page):
    title = "Units"
    roles = READERS

    def blocks(self) -> Iterator[Block | None]:
        typed = self.words_asked
        yield (closed := barrier(self))
        yield Text("A unit is one or more assets in a zone that you meter together. It is what you offer when you bid.")
        making = self.button("Make a unit", "unit-zones", style="primary")
        yield Buttons([self.button("See your tasks", "qualification") if closed else making])
        if browsing.find_units(provider_id=self.provider_id).exists():
            yield Search("Search by name, reference or zone", typed)
        yield Table.paged(
            self.request,
            ["Unit", "Status", "Zone", "Assets", "Capacity"],
            browsing.find_units(provider_id=self.provider_id, words=typed),
            self._rows,
            left=3,
            empty="No unit matches." if typed else "You have no units yet. Add your assets first, and then make one.",
        )

    def _rows(self, units: list[Unit]) -> list[list[object]]:
        return [
            [
                with_note(self.link(unit.name or unit.ref, "unit", unit.ref), unit.ref if unit.name else ""),
                _status(each),
                unit.zone.name,
                f"{each.assets:,}",
                kw(each.capacity_w),
            ]
            for unit, each in zip(units, unit_summaries(units, now=self.now), strict=True)
        ]


class PaymentCheck(AboutUnit):
    title = "What would stop it being paid"
    roles = READERS

    def is_large(self) -> bool:
        return _is_slow_to_check(self)

    def blocks(self) -> Iterator[Block]:
        yield _warnings(self, title="")


def _is_slow_to_check(page: AboutUnit) -> bool:
    """The check tries a day of its baseline."""
    today = london_date(page.now)
    return kinds.BASELINE.is_large(page.unit.id, Days(today, today))


def _warnings(page: AboutUnit, *, title: str) -> Tasks:
    def task(warning: PaymentWarning) -> Task:
        hint = warning.remedy + (f" Due by {london_text(warning.due_at)}." if warning.due_at else "")
        if warning.who == "operator":
            return Task(readable(warning.cause), "", "For the operator", hint=hint)
        name, is_units = MENDED_AT.get(warning.code, ("", False))
        url = url_of(name, *[page.unit.ref] * is_units) if name and page.may_open(name) else ""
        return Task(readable(warning.cause), url, "For you", "warning", hint)

    found = before_bidding(provider_id=page.provider_id, unit=page.unit, now=page.now)
    note, empty = "If it were called tomorrow.", "Nothing that the portal can see."
    return Tasks([task(each) for each in found], empty, title=title, note=note)


class ShowUnit(AboutUnit):
    roles = READERS
    caption = "Unit"

    @property
    def title(self) -> str:
        return self.unit.name or self.unit.ref

    @property
    def back(self) -> str:
        return url_of("units")

    def blocks(self) -> Iterator[Block | None]:
        unit, ref = self.unit, self.unit.ref
        facts = [("Reference", ref), ("Zone", unit.zone.name), ("Readings", words.RESOLUTIONS[unit.minutes])]
        upload = self.button("Upload a meter file", "new-meter-file")
        readings = [
            upload and upload._replace(url=f"{upload.url}?{urlencode({'unit': ref})}"),
            self.button("Its readings", "unit-readings", ref),
        ]
        if unit.zone.type == SANDBOX_ZONE:
            yield Notice("This is for practice. It takes readings, but can never be offered.")
            yield from (Facts(facts), Buttons(readings))
            return
        standing = unit_standing(unit, now=self.now)
        if standing.blockers:
            reasons = [_sentence(each) for each in standing.blockers]
            yield Notice("", reasons, "warning", title="It cannot be offered yet")
        else:
            yield Notice("It has assets and recent readings. Keep its readings up to date.", tone="good", title="Ready")
        yield from self._change()
        yield Facts([*facts, ("Assets", f"{standing.assets:,}"), ("Capacity", kw(standing.capacity_w))])
        yield Buttons(
            [*readings, self.button("Its baseline", "baseline", ref), self.button("Nominations", "nominations", ref)]
        )
        if _is_slow_to_check(self):
            yield Buttons([self.button("Check this unit", "unit-check", ref)], title=PaymentCheck.title)
        elif standing.assets:
            yield _warnings(self, title=PaymentCheck.title)
        yield self._products(standing) if standing.assets else None
        yield from self._members()

    def _change(self) -> Iterator[Block]:
        if change := waiting_change(self.unit):
            asked = [
                f"{verb} {count(len(ids), 'asset')}"
                for verb, ids in (("add", change.add), ("remove", change.remove))
                if ids
            ]
            text = f"At {london_text(change.requested_at)} you asked to {' and '.join(asked)}."
            if cycle := awaited_cycle(change, now=self.now):
                text += (
                    f" The unit is in an award, so the soonest that it can happen is {london_text(cycle.effective_at)}."
                )
            yield Notice(text, title="A change is waiting for the operator")
            yield Buttons([self.button("Withdraw the change", "withdraw-change", self.unit.ref)])
        elif (last := self.unit.changes.order_by("id").last()) and last.state == UnitChange.State.REJECTED:
            yield Notice(last.reason, tone="bad", title="The operator rejected your last change")

    def _products(self, standing: UnitStanding) -> Table:
        rows = [
            [
                with_note(each.product.name, each.zone.name if each.zone != self.unit.zone else ""),
                with_note(tag("No"), " ".join(map(_sentence, each.problems))) if each.problems else tag("Yes", "good"),
            ]
            for each in product_fits(self.unit, standing.members)
        ]
        note, empty = "A trade may ask for more, such as a direction.", "The operator buys nothing in its zone yet."
        return Table(["Product", "Suits it"], rows, left=2, title="Products in its zone", note=note, empty=empty)

    def _members(self) -> Iterator[Block | None]:
        unit, typed = self.unit, self.words_asked
        header = ["Asset", "Postcode", "In the unit", "Capacity"]
        found = browsing.find_members(unit, words=typed, now=self.now)
        empty = "No asset matches." if typed else "It has none."
        table = Table.paged(self.request, header, found, self._member_rows, left=3, empty=empty)
        removing = self.button("Remove assets", "remove-members", unit.ref) if table.rows or typed else None
        yield Buttons([self.button("Add assets", "add-members", unit.ref), removing], title="Its assets")
        if typed or table.next_url or table.previous_url:
            yield Search("Search by name, postcode or meter point number", typed)
        yield table

    def _member_rows(self, members: list[Membership]) -> list[list[object]]:
        versions = browsing.versions_of(members, now=self.now)
        return [
            [
                self.link(each.asset.ref, "asset", each.asset.ref),
                versions[each.asset_id].details.postcode,
                stay(each, self.now) or "Now",
                kw(versions[each.asset_id].capacity_w),
            ]
            for each in members
        ]
