"""Where a unit, and a change to its assets, stand in the market."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from flexledger.core.errors import Problem
from flexledger.registry.models import Unit, UnitChange
from flexledger.registry.queries.units import Members, members_at
from flexledger.rules.cycles import UpdateCycle
from flexledger.trades.queries.awards import last_award_ends
from flexledger.trades.queries.eligibility import unit_blockers


class UnitStanding(NamedTuple):
    members: list[Members]
    assets: int
    capacity_w: int
    blockers: list[Problem]


def unit_standing(unit: Unit, *, now: datetime) -> UnitStanding:
    members = members_at([unit.id], now)[unit.id]
    assets, capacity_w = sum(each.number for each in members), sum(each.capacity_w for each in members)
    return UnitStanding(members, assets, capacity_w, list(unit_blockers(unit, now=now)))


def awaited_cycle(change: UnitChange, *, now: datetime) -> UpdateCycle | None:
    """The one that a waiting change would join if it were approved now. A unit that is in no award needs none."""
    if change.state != UnitChange.State.WAITING or not (ends := last_award_ends([change.unit_id], now=now)):
        return None
    cycle = UpdateCycle.taking(submitted_at=change.requested_at, decided_at=now)
    return replace(cycle, effective_at=min(cycle.effective_at, ends[change.unit_id]))
