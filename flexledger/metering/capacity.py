"""Readings that are too large, or point the wrong way, for what is registered. They are stored, with a warning."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.errors import Problem
from flexledger.core.lists import chunks
from flexledger.core.power import format_kw
from flexledger.core.series import Ints
from flexledger.registry.queries.units import members_at
from flexledger.rules.assets import AT_CONNECTION, DEMAND, GENERATION, TECHNOLOGIES

MOST_TIMES_CAPACITY = 2
WRONG_WAY_PARTS = 10
"""A generator's own load, or a meter's noise, is taken to stay under one part in this many of the capacity."""
SITE_TIMES_CAPACITY = 10
LEAST_SITE_W = 25_000
"""A meter at the point of connection sees the rest of the site too. A home's 100 A fuse passes about this much."""


class Limits(NamedTuple):
    capacity_w: int = 0
    import_w: int = 0
    export_w: int = 0

    def widened(self, other: "Limits") -> "Limits":
        return Limits(*map(max, self, other))


def limits_of(technology: str, metering: str, capacity_w: int, number: int = 1) -> Limits:
    """For a number of assets of one kind, whose capacities add up to this."""
    most, stray = MOST_TIMES_CAPACITY * capacity_w, capacity_w // WRONG_WAY_PARTS
    import_w = stray if TECHNOLOGIES[technology] == GENERATION else most
    if metering == AT_CONNECTION:
        import_w = max(SITE_TIMES_CAPACITY * capacity_w, LEAST_SITE_W * number)
    return Limits(capacity_w, import_w, stray if TECHNOLOGIES[technology] == DEMAND else most)


def unit_limits(unit_ids: Iterable[int], instants: Iterable[datetime]) -> dict[int, Limits]:
    """The widest that each unit had at any of the instants. One with no assets has no known capacity."""
    found: dict[int, Limits] = {}
    groups = list(chunks(unit_ids, 5_000))
    for at in instants:
        for unit_id, members in (pair for some in groups for pair in members_at(some, at).items()):
            each = [limits_of(m.kind.technology, m.kind.metering, m.capacity_w, m.number) for m in members]
            found[unit_id] = Limits(*map(sum, zip(*each, strict=True))).widened(found.get(unit_id, Limits()))
    return found


def doubts(owner: str, limits: Limits, starts: Ints, watts: Ints) -> Iterator[Problem]:
    """One warning for each likely mistake, placed at its worst reading."""
    if -limits.import_w <= watts.min() and watts.max() <= limits.export_w:
        return
    sizes = np.abs(watts)
    is_too_large = sizes > max(limits.import_w, limits.export_w)
    is_wrong_way = ~is_too_large & ((watts < -limits.import_w) | (watts > limits.export_w))
    capacity = f"its capacity of {format_kw(limits.capacity_w)} kW"
    for is_doubtful, doubt in (
        (is_too_large, f"is far beyond {capacity}; were W sent as kW, or Wh as kWh?"),
        (is_wrong_way, f"runs the wrong way for its technology and {capacity}; is the sign flipped?"),
    ):
        if len(rows := np.flatnonzero(is_doubtful)):
            worst = rows[sizes[rows].argmax()]
            place, others = f"{owner} at {format_instant(int(starts[worst]))}", ""
            if len(rows) > 1:
                first, last = (format_instant(int(starts[row])) for row in (rows[0], rows[-1]))
                others = f" It is the worst of {len(rows):,} such readings from {first} to {last}."
            way = "export" if watts[worst] > 0 else "import"
            yield Problem(place, f"an {way} of {format_kw(int(sizes[worst]))} kW {doubt}{others}")
