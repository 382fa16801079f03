"""Where a unit, and a change to its assets, stand in the market."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from flexledger.core.errors import Problem
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider, Unit, UnitChange, Zone
from flexledger.registry.queries.qualification import product_problems
from flexledger.registry.queries.units import Members, members_at, sizes_at
from flexledger.rules.assets import DIRECTIONS
from flexledger.rules.cycles import UpdateCycle
from flexledger.rules.products import PRODUCTS, Product
from flexledger.trades.queries.awards import last_award_ends
from flexledger.trades.queries.eligibility import (
    AnyBaseline,
    awaiting_approval,
    blockers_in_any_trade,
    fit_problems,
    unready,
    zones_served,
)


class UnitStanding(NamedTuple):
    members: list[Members]
    assets: int
    capacity_w: int
    blockers: list[Problem]


def unit_standing(unit: Unit, *, now: datetime) -> UnitStanding:
    members = members_at([unit.id], now)[unit.id]
    assets, capacity_w = sum(each.number for each in members), sum(each.capacity_w for each in members)
    return UnitStanding(members, assets, capacity_w, blockers_in_any_trade(unit, members, now=now))


class UnitSummary(NamedTuple):
    unit: Unit
    assets: int
    capacity_w: int
    has_change_waiting: bool
    has_readings: bool


def unit_summaries(units: list[Unit], *, now: datetime) -> list[UnitSummary]:
    """For a page of one provider's units, in the same few queries for any number."""
    ids, short = [unit.id for unit in units], unready(units, now=now)
    sizes, waiting = sizes_at(ids, now), awaiting_approval(ids)
    return [
        UnitSummary(unit, *sizes[unit.id], has_change_waiting=unit.id in waiting, has_readings=unit.id not in short)
        for unit in units
    ]


class ProductFit(NamedTuple):
    zone: Zone
    product: Product
    problems: list[Problem]


def product_fits(unit: Unit, members: list[Members]) -> list[ProductFit]:
    """Each product that its zones buy, with what would rule it out of any trade for that, in its better direction."""
    provider, table = Provider.objects.get(id=unit.provider_id), registry.parameters().baseline_table

    def problems(zone: Zone, product: Product) -> list[Problem]:
        each_way = (
            list(fit_problems(unit, members, terms=AnyBaseline(product, direction), zone=zone, table=table))
            for direction in DIRECTIONS
        )
        return [*product_problems(provider, product), *min(each_way, key=len)]

    bought = ((zone, PRODUCTS[code]) for zone in zones_served(unit, members) for code in zone.products)
    return [ProductFit(zone, product, problems(zone, product)) for zone, product in bought]


def awaited_cycle(change: UnitChange, *, now: datetime) -> UpdateCycle | None:
    """The one that a waiting change would join if it were approved now. A unit that is in no award needs none."""
    if change.state != UnitChange.State.WAITING or not (ends := last_award_ends([change.unit_id], now=now)):
        return None
    cycle = UpdateCycle.taking(submitted_at=change.requested_at, decided_at=now)
    return replace(cycle, effective_at=min(cycle.effective_at, ends[change.unit_id]))
