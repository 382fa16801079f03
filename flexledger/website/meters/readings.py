"""Stored readings: a unit's day, the gaps that will cost money, and values that are held."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from urllib.parse import quote

import numpy as np
from django.db.models import Q

from flexledger.background import kinds
from flexledger.baselines.queries import values as baselines
from flexledger.core.calendar import from_minute, london_date, london_text, to_minute
from flexledger.core.money import pounds
from flexledger.core.series import GAP, Ints
from flexledger.core.text import count
from flexledger.metering import holds, queries
from flexledger.metering.models import Hold
from flexledger.registry.models import Unit
from flexledger.registry.provider_roles import Role
from flexledger.reports.chart import BASELINE, METERED, power_chart
from flexledger.settlement.queries.gaps import Gap, open_gaps, open_months
from flexledger.website.base.blocks import (
    Block,
    Buttons,
    Details,
    Figure,
    Figures,
    Link,
    Notice,
    Search,
    Table,
    Text,
    Tone,
    joined,
    link,
    tag,
    with_note,
)
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.power import fitted_chart, flow, kw, kwh, mean_w
from flexledger.website.base.units import unit_name, units_matching
from flexledger.website.meters.days import HALF_HOUR, UnitDayPage
from flexledger.website.today import words

_ASSETS_NAMED = 5
_HOLDS: dict[str, tuple[str, Tone]] = {
    Hold.State.WAITING: ("Waiting", "warning"),
    Hold.State.CONFIRMED: ("Confirmed by the operator", "good"),
    Hold.State.DISCARDED: ("Discarded by the operator", "plain"),
    Hold.State.REPLACED: ("Replaced", "plain"),
}


class Units(Page):
    roles = (Role.OPERATIONS, Role.TRADING)
    title = "Readings and baselines, by unit"

    def blocks(self) -> Iterator[Block | None]:
        text = self.words_asked
        table = Table.paged(
            self.request,
            ["Unit", "See its"],
            units_matching(self),
            lambda units: list(map(self._row, units)),
            left=2,
            empty="No unit matches." if text else "You have no units yet. Register your assets, and then make one.",
        )
        yield Search("Find a unit", text) if text or table.next_url or table.previous_url else None
        yield table

    def _row(self, unit: Unit) -> list[object]:
        pages = (("Readings", "unit-readings"), ("Baseline", "baseline"), ("Nominations", "nominations"))
        links = [self.link(text, name, unit.ref) for text, name in pages if self.may_open(name)]
        metering = "metered by the minute" if unit.minutes == 1 else "metered by the half hour"
        return [with_note(unit_name(unit), f"{unit.zone.name}, {metering}"), joined(links, " · ")]


class UnitReadings(UnitDayPage):
    roles = (Role.OPERATIONS,)
    title, tab = "Readings", "metered-units"

    def usual_day(self) -> date:
        latest = queries.latest_readings(self.unit, now=self.now, limit=1)
        return london_date(latest[0].starts_at if latest else self.now)

    def blocks(self) -> Iterator[Block | None]:
        unit, span = self.unit, self.span
        watts = queries.metered(provider_id=self.provider_id, needed={unit.id: [span]})[unit.id].by_minute(*span)
        due = min(len(watts), max(0, to_minute(self.now) // unit.minutes * unit.minutes - span.start))
        yield self.day_chooser()
        if (watts == GAP).all():
            some = "If you send readings for each asset, the unit has one only when all its assets do."
            yield Notice(f"The unit has no readings for {self.day_text}. {some}", tone="plain")
        else:
            yield from self._day(watts, due)
        upload = Link("Upload a meter file", url_of("new-meter-file") + f"?unit={quote(unit.ref)}")
        yield Buttons([upload, Link("See this day's baseline", f"{url_of('baseline', unit.ref)}?day={self.day}")])

    def _day(self, watts: Ints, due: int) -> Iterator[Block]:
        span, known = self.span, watts[watts != GAP]
        is_missing = (watts == GAP) & (np.arange(len(watts)) < due)
        baseline = baselines.in_force([self.unit.id], during=span)[self.unit.id].by_minute(*span)
        lines = [*([("Baseline", BASELINE, baseline)] if (baseline != GAP).any() else []), ("Metered", METERED, watts)]
        yield fitted_chart(
            partial(power_chart, span.start, lines, is_missing),
            f"Metered power on {self.day_text}. The table below has the figures.",
            title=self.day_text,
        )
        missing = int(is_missing.sum())
        yield Figures(
            [
                Figure("Taken from the grid", kwh(-int(known[known < 0].sum()))),
                Figure("Sent to the grid", kwh(int(known[known > 0].sum()))),
                Figure("Minutes with no reading", f"{missing:,}", tone="warning" if missing else "good"),
            ]
        )
        rows = []
        for offset in range(0, due, HALF_HOUR):
            own = slice(offset, offset + HALF_HOUR)
            lacking = int(is_missing[own].sum())
            note = f"{count(lacking, 'minute')} missing" if 0 < lacking < HALF_HOUR else ""
            metered = with_note(flow(mean_w(watts[own])) or "No reading", note)
            rows.append([words.clock(from_minute(span.start + offset)), metered, flow(mean_w(baseline[own]))])
        yield Details(title="The figures, by half hour", within=[Table(["From", "Mean power", "Baseline"], rows)])


class Gaps(Page):
    roles = (Role.OPERATIONS, Role.FINANCE)
    title = "Gaps that will cost money"

    def is_large(self) -> bool:
        return kinds.SETTLING.is_large(open_months(self.now), self.provider_id)

    @property
    def sees_money(self) -> bool:
        """The amount and the minutes together give away the award's price."""
        return self.member.may((Role.FINANCE, Role.TRADING))

    def blocks(self) -> Iterator[Block | None]:
        if not (gaps := open_gaps(provider_id=self.provider_id, now=self.now)):
            yield Notice("No event or test that can still be mended lacks a reading.", tone="good")
            return
        yield Text(
            "You were called for these times, and the portal has no reading. Such time earns nothing, and can lower "
            "your availability payment too. Send the readings before the deadline."
        )
        yield Buttons([self.button("Upload a meter file", "new-meter-file", style="primary")])
        header = ["Unit", "No reading", "Send before", *(["At stake"] if self.sees_money else [])]
        note = "What is at stake is what the whole award earns for that time by delivering in full." * self.sees_money
        yield Table.paged(self.request, header, gaps, lambda some: list(map(self._row, some)), left=3, note=note)

    def _row(self, gap: Gap) -> list[object]:
        name, silent = unit_name(gap.unit), ", ".join(gap.silent_assets[:_ASSETS_NAMED])
        silent += f" and {len(rest):,} more" if (rest := gap.silent_assets[_ASSETS_NAMED:]) else ""
        if self.may_open("unit-readings"):
            name = link(name, f"{url_of('unit-readings', gap.unit.ref)}?day={london_date(gap.starts_at)}")
        return [
            with_note(name, f"Award {gap.instruction.unit_id}"),
            with_note(words.period(gap.starts_at, gap.ends_at, self.now), silent and f"Only from {silent}"),
            london_text(gap.cut_off_at),
            *([pounds(gap.at_stake_pence)] if self.sees_money else []),
        ]


class HeldReadings(Page):
    roles = (Role.OPERATIONS,)
    title = "Held readings"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "A value that is impossible for its unit or asset is held, and does not count. Often kW were read as MW, "
            "or a meter wrote an error code. Upload the right values for the same times or, if these are true, ask "
            "the operator to confirm them.\n\nA stored reading that a later file flagged as not real is listed too. "
            "It counts unless the operator discards it."
        )
        every = holds.holds_of(provider_id=self.provider_id).defer("packed_slots", "packed_positions")
        waiting = Q(state=Hold.State.WAITING)
        for title, rows in (("Waiting", every.filter(waiting)), ("Dealt with", every.exclude(waiting))):
            yield Table.paged(
                self.request,
                ["Meter", "When", "State", "Values", "Largest"],
                rows.order_by("-starts_at", "id"),
                lambda some: list(map(self._row, some)),
                left=3,
                title=title,
            )

    def _row(self, hold: Hold) -> list[object]:
        return [
            unit_name(hold.unit) if hold.unit else f"Asset {hold.asset}",
            words.period(hold.starts_at, hold.ends_at, self.now),
            with_note(tag(*_HOLDS[hold.state]), "Flagged by a later file" if hold.has_flagged else ""),
            f"{hold.number:,}",
            with_note(flow(hold.worst_w), f"The limit is {kw(hold.most_w)}" if hold.most_w else ""),
        ]
