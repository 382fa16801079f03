"""What registered assets can read. A doubtful reading is stored with a warning, and an impossible one is held."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.errors import Problem
from flexledger.core.lists import chunks
from flexledger.core.power import WATTS_PER_MW, format_kw
from flexledger.core.series import Ints
from flexledger.registry.queries.units import members_at
from flexledger.rules.assets import AT_CONNECTION, DEMAND, DOMESTIC, GENERATION, TECHNOLOGIES

MOST_TIMES_CAPACITY = 2
WRONG_WAY_PARTS = 10
"""A generator's own load, or a meter's noise, is taken to stay under one part in this many of the capacity."""
SITE_TIMES_CAPACITY = 10
LEAST_SITE_W = 25_000
"""A meter at the point of connection sees the rest of the site too. A home's 100 A fuse passes about this much."""

IMPOSSIBLE_TIMES_CAPACITY, IMPOSSIBLE_TIMES_ON_SITE = 10, 100
"""Watts that are sent as kW are 1,000 times too large, so these catch all but the smallest."""
LARGEST_HOME_W = 100_000
"""Three phases at 100 A pass 69 kW."""
LARGE_SITE_W = 100 * WATTS_PER_MW

WRONG_MEASURE = "were W sent as kW, or Wh as kWh?"


class Limits(NamedTuple):
    capacity_w: int = 0
    import_w: int = 0
    export_w: int = 0
    most_w: int = 0
    """Either way. More than this is impossible, where more than the other two is only doubtful."""

    def widened(self, other: "Limits") -> "Limits":
        return Limits(*map(max, self, other))


def total(each: Iterable[Limits]) -> Limits:
    return Limits(*map(sum, zip(*each, strict=True)))


def most_at_asset(capacity_w: int, number: int = 1) -> int:
    return max(IMPOSSIBLE_TIMES_CAPACITY * capacity_w, LEAST_SITE_W * number)


def most_on_site(capacity_w: int, number: int = 1, *, is_home: bool = False) -> int:
    """A business may sell a small part of a large load."""
    business = 0 if is_home else min(IMPOSSIBLE_TIMES_ON_SITE * capacity_w, LARGE_SITE_W * number)
    return max(IMPOSSIBLE_TIMES_CAPACITY * capacity_w, LARGEST_HOME_W * number, business)


def limits_of(technology: str, scale: str, metering: str, capacity_w: int, number: int = 1) -> Limits:
    """For a number of assets of one kind, whose capacities add up to this."""
    most, stray = MOST_TIMES_CAPACITY * capacity_w, capacity_w // WRONG_WAY_PARTS
    import_w = stray if TECHNOLOGIES[technology] == GENERATION else most
    if metering == AT_CONNECTION:
        import_w = max(SITE_TIMES_CAPACITY * capacity_w, LEAST_SITE_W * number)
    most_w = most_at_asset(capacity_w, number)
    if metering == AT_CONNECTION or technology == "site-demand":
        most_w = most_on_site(capacity_w, number, is_home=scale == DOMESTIC)
    return Limits(capacity_w, import_w, stray if TECHNOLOGIES[technology] == DEMAND else most, most_w)


def unit_limits(unit_ids: Iterable[int], instants: Iterable[datetime]) -> dict[int, Limits]:
    """The widest that each unit had at any of the instants. One with no assets has no known capacity."""
    found: dict[int, Limits] = {}
    groups = list(chunks(unit_ids, 5_000))
    for at in instants:
        for unit_id, members in (pair for some in groups for pair in members_at(some, at).items()):
            each = (
                limits_of(m.kind.technology, m.kind.scale, m.kind.metering, m.capacity_w, m.number) for m in members
            )
            found[unit_id] = total(each).widened(found.get(unit_id, Limits()))
    return found


def at_worst(owner: str, starts: Ints, watts: Ints, doubt: str) -> Problem:
    """One warning for some readings, placed at the largest."""
    worst, others = np.abs(watts).argmax(), ""
    if len(watts) > 1:
        first, last = (format_instant(int(start)) for start in (starts[0], starts[-1]))
        others = f" It is the worst of {len(watts):,} such readings from {first} to {last}."
    power = f"an {'export' if watts[worst] > 0 else 'import'} of {format_kw(abs(int(watts[worst])))} kW"
    return Problem(f"{owner} at {format_instant(int(starts[worst]))}", f"{power} {doubt}{others}")


def doubts(owner: str, limits: Limits, starts: Ints, watts: Ints) -> Iterator[Problem]:
    """One warning for each likely mistake."""
    is_too_large = np.abs(watts) > max(limits.import_w, limits.export_w)
    is_wrong_way = ~is_too_large & ((watts < -limits.import_w) | (watts > limits.export_w))
    capacity = f"its capacity of {format_kw(limits.capacity_w)} kW"
    for rows, doubt in (
        (is_too_large, f"is far beyond {capacity}; {WRONG_MEASURE}"),
        (is_wrong_way, f"runs the wrong way for its technology and {capacity}; is the sign flipped?"),
    ):
        if rows.any():
            yield at_worst(owner, starts[rows], watts[rows], doubt)
