"""The control room's rows, in words."""

from dataclasses import dataclass
from datetime import datetime
from urllib.parse import urlencode

from flexledger.console.base.parts import Tone
from flexledger.console.base.remedies import (
    typed_time,
)
from flexledger.console.dispatch.instructions import signal_badge
from flexledger.console.dispatch.requests import DIRECTIONS
from flexledger.core.calendar import LONDON, london_date
from flexledger.core.numbers import format_ratio
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.standby import LOOK_AHEAD, Standby
from flexledger.registry.models import Zone
from flexledger.reports.control_room import LiveEvent
from flexledger.rules.products import PRODUCTS

FAR_SHORT_PERCENT = 60

_KEPT_OUT = {
    "already-instructed": "already instructed",
    "emergency-stop": "under an emergency stop",
    "no-availability": "with too little time for a run",
    "recovery": "resting",
    "shared-unit": "sharing a unit with another",
    "weekly-limit": "at the weekly limit",
}
"""A proposal's other codes are words already."""


def rounded_mw(watts: int) -> str:
    return format_ratio((watts, WATTS_PER_MW), places=3).replace("-", "−")


def clock(instant: datetime, now: datetime, *, after: datetime | None = None) -> str:
    """The London time, with its day unless that is today or the day of a time written just before it."""
    local = instant.astimezone(LONDON)
    is_same_day = london_date(instant) == london_date(after or now)
    return f"{local:%H:%M}" if is_same_day else f"{local:%a} {local.day} {local:%b %H:%M}"


def _duration(start: datetime, end: datetime) -> str:
    hours, minutes = divmod(-int((start - end).total_seconds() // 60), 60)
    return " ".join(f"{number} {unit}" for number, unit in ((hours, "h"), (minutes, "min")) if number)


@dataclass(frozen=True)
class EventRow(LiveEvent):
    now: datetime

    @property
    def times(self) -> str:
        return f"{clock(self.row.starts_at, self.now)} to {clock(self.row.ends_at, self.now, after=self.row.starts_at)}"

    @property
    def countdown(self) -> str:
        if not self.is_running:
            return f"Starts in {_duration(self.now, self.row.starts_at)}"
        left = f"{_duration(self.now, self.row.ends_at)} left"
        if self.row.state == Instruction.State.STOPPED:
            return f"Stopping: {left}"
        return f"Until stopped; at most {left}" if self.row.is_open_ended else left

    @property
    def signal(self) -> str:
        return signal_badge(self.row)

    @property
    def target_mw(self) -> str:
        return rounded_mw(self.row.size_w)

    @property
    def set_point_mw(self) -> str:
        return "" if self.row.set_point_w is None else rounded_mw(self.row.set_point_w)

    @property
    def delivered_mw(self) -> str:
        return "" if self.delivered_w is None else rounded_mw(self.delivered_w)

    @property
    def cut(self) -> str:
        """What a set-point takes from the output on which its period cleared."""
        if not self.row.size_w:
            return "No cut is asked for"
        asked = f"{self.target_mw} MW"
        return f"It has cut {self.delivered_mw} of {asked}" if self.delivered_mw else f"A cut of {asked}"

    @property
    def bar(self) -> int:
        return min(max(self.percent or 0, 0), 100)

    @property
    def tone(self) -> Tone:
        """An old reading is never shown as good news."""
        if self.percent is not None and self.percent < FAR_SHORT_PERCENT:
            return "bad"
        return "warning" if self.is_in_trouble else "plain" if self.percent is None else "good"

    @property
    def readings(self) -> str:
        found = self.delivery
        if found is None:
            return ""
        if found.age_minutes is None:
            return "No reading has come" if self.is_late else "Waiting for the first reading"
        parts = [f"Reading {found.age_minutes} min old" if found.age_minutes else "Reading just in"]
        if found.units_read < found.units:
            parts.append(f"from {found.units_read:,} of {found.units:,} units")
        if found.silent_assets:
            parts.append(f"with {count(found.silent_assets, 'asset')} silent")
        if found.delivered_w is None:
            parts.append("but no baseline to judge it by")
        return ", ".join(parts)


@dataclass(frozen=True)
class StandbyRow:
    standby: Standby
    zone: Zone
    now: datetime

    @property
    def key(self) -> str:
        return f"{self.zone.id}-{self.standby.direction}-{self.standby.product}"

    @property
    def name(self) -> str:
        way = DIRECTIONS[self.standby.direction]
        return f"{PRODUCTS[self.standby.product].name}: {way.lower()}" if self.standby.product else way

    @property
    def summary(self) -> str:
        each = self.standby
        total, groups = f"{rounded_mw(each.capacity_w)} MW", count(each.groups, "group")
        spare = f"{rounded_mw(each.spare_w)} of {total}" if each.spare_w < each.capacity_w else total
        start = f" from {clock(each.starts_at, self.now)}" if each.starts_at else ""
        ends_soon = each.ends_at <= self.now + 2 * LOOK_AHEAD
        end = f" until {clock(each.ends_at, self.now, after=each.starts_at)}" if ends_soon else ""
        reasons = ", ".join(f"{number:,} {_KEPT_OUT.get(code, code)}" for code, number in sorted(each.kept_out.items()))
        why = f": {reasons}" if reasons else ""
        if not each.spare_w:
            return f"None of {total} in {groups} is free{start}{why}"
        return f"{spare} free in {groups}{start}{end}{why}"

    @property
    def mw(self) -> str:
        return format_mw(self.standby.spare_w) if self.standby.spare_w else ""

    @property
    def fixed(self) -> dict[str, str]:
        """The request's fields, but for its power."""
        each = self.standby
        start = typed_time(each.starts_at) if each.starts_at else ""
        return {"zone": self.zone.ref, "direction": each.direction, "product": each.product, "start": start}

    @property
    def query(self) -> str:
        return urlencode({**self.fixed, "watts": self.mw})
