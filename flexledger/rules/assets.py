"""Kinds of asset, the baseline method that an operator's table gives each, and which may share a unit."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from flexledger.core.errors import Problem

DOMESTIC, COMMERCIAL = SCALES = ("domestic", "commercial")
AT_ASSET, AT_CONNECTION = METERING_POINTS = ("asset", "point-of-connection")
DEMAND_DOWN, DEMAND_UP = DIRECTIONS = ("demand-down", "demand-up")
"""The first includes generation up, and the second generation down."""
BOTH = "both"

GENERATION, STORAGE, DEMAND = "generation", "storage", "demand"
TECHNOLOGIES = {
    **dict.fromkeys(("solar", "wind", "hydro", "chp", "gas", "diesel", "biofuel", "other-generation"), GENERATION),
    **dict.fromkeys(("battery", "other-storage"), STORAGE),
    **dict.fromkeys(("ev-charger", "heat-pump", "site-demand", "other-demand"), DEMAND),
}

ZERO, ASSET_CAPACITY, PLANNING_PROFILE, FIXED_REFERENCE, NOMINATION, PRIOR_YEAR = BASELINE_METHODS = (
    "zero",
    "asset-capacity",
    "planning-profile",
    "fixed-reference",
    "nomination",
    "prior-year",
)


class Kind(NamedTuple):
    technology: str
    scale: str
    metering: str
    direction: str

    @property
    def category(self) -> str:
        return TECHNOLOGIES[self.technology]

    def serves(self, direction: str) -> bool:
        return self.direction in (direction, BOTH)


def _nged(kind: Kind, direction: str) -> tuple[str, ...]:
    if kind.scale == COMMERCIAL:
        return ({GENERATION: ZERO, STORAGE: ASSET_CAPACITY, DEMAND: NOMINATION}[kind.category],)
    return (ZERO if (kind.category, kind.metering) == (GENERATION, AT_ASSET) else PLANNING_PROFILE,)


def _elexon(kind: Kind, direction: str) -> tuple[str, ...]:
    if kind.scale == COMMERCIAL:
        is_zero = kind.category == STORAGE or (kind.category, direction) == (GENERATION, DEMAND_DOWN)
        return (ZERO if is_zero and kind.metering == AT_ASSET else NOMINATION,)
    generation = ZERO if direction == DEMAND_DOWN else ASSET_CAPACITY
    own = {GENERATION: generation, STORAGE: ZERO, DEMAND: FIXED_REFERENCE}[kind.category]
    # A meter at the point of connection sees the rest of the home too, which has a reference profile of its own.
    return (own, FIXED_REFERENCE) if kind.metering == AT_CONNECTION and own != FIXED_REFERENCE else (own,)


TABLES: dict[str, Callable[[Kind, str], tuple[str, ...]]] = {
    "elexon": _elexon,
    "nged": _nged,
    "nie": lambda kind, direction: (PRIOR_YEAR,),
}


def baseline_methods(table: str, kind: Kind, direction: str) -> tuple[str, ...]:
    """The methods whose sum is the asset's baseline for a service in this direction."""
    return TABLES[table](kind, direction)


def grouping_problems(table: str, members: Mapping[Kind, int]) -> Iterator[Problem]:
    """What stops these assets, counted by kind, from being one unit."""
    if table == "nged" and sum(members.values()) > 1:
        if any((kind.scale, kind.category) == (COMMERCIAL, DEMAND) for kind in members):
            yield Problem("", "industrial or commercial demand must be alone in its unit", "unit-grouping")
    elif table == "elexon":
        for direction in DIRECTIONS:
            nominated = {NOMINATION in _elexon(kind, direction) for kind in members if kind.serves(direction)}
            if len(nominated) > 1:
                cause = f"for {direction}, assets with nominated baselines cannot share a unit with others"
                yield Problem("", cause, "unit-grouping")
