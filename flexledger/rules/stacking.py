"""Each kW is paid once: when awards may hold one unit at the same time, and what their events then become."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

from flexledger.core.calendar import Interval, Span, intersect
from flexledger.core.numbers import round_half_away
from flexledger.rules.payments.case import Utilisation, Window
from flexledger.rules.products import PRODUCTS

T = TypeVar("T")

_RESTORE_SCHEMES = {product.scheme for product in PRODUCTS.values() if product.is_restore}


def is_restore(scheme: str) -> bool:
    """An award from a book may have no product, so its scheme says."""
    return scheme in _RESTORE_SCHEMES


def may_overlap(scheme: str, other: str) -> bool:
    """Restore may overlap anything but Restore."""
    return is_restore(scheme) != is_restore(other)


@dataclass(frozen=True, eq=False)
class Holding:
    """An award's hold on its units."""

    ref: str
    unit_ids: frozenset[int]
    scheme: str
    is_stacked: bool
    is_scheduled: bool
    """Its windows are times to deliver, and earn nothing unless they are instructed."""
    windows: Sequence[Window]

    def excludes(self, other: "Holding") -> bool:
        return not (may_overlap(self.scheme, other.scheme) or (self.is_stacked and other.is_stacked))

    def shared_with(self, other: "Holding") -> list[tuple[int, int]]:
        return intersect(((w.start, w.end) for w in self.windows), ((w.start, w.end) for w in other.windows))


def neighbours(holdings: Iterable[Holding]) -> dict[Holding, list[Holding]]:
    """For each, the others that have one of its units, in the order given."""
    every, by_unit = list(holdings), defaultdict[int, list[int]](list)
    for index, holding in enumerate(every):
        for unit_id in holding.unit_ids:
            by_unit[unit_id].append(index)
    return {
        holding: [every[i] for i in sorted({i for unit_id in holding.unit_ids for i in by_unit[unit_id]} - {index})]
        for index, holding in enumerate(every)
    }


def stretches(labelled: Iterable[tuple[Interval, T]], cuts: Iterable[int] = ()) -> Iterator[tuple[Span, list[T]]]:
    """Time cut at every edge, with the labels of what covers each part, in the order given."""
    every = list(labelled)
    starting = defaultdict(list)
    for index, (interval, _) in enumerate(every):
        starting[interval.start].append(index)
    covering: list[int] = []
    for start, end in pairwise(sorted({*starting, *(interval.end for interval, _ in every), *cuts})):
        covering = sorted(index for index in (*covering, *starting.get(start, ())) if every[index][0].end > start)
        if covering:
            yield Span(start, end), [every[index][1] for index in covering]


def tranches_with(holding: Holding, others: Iterable[Holding]) -> list[Holding]:
    """It first, and then those that share its units' capacity with it."""
    return [holding, *(o for o in others if o.is_stacked and not may_overlap(holding.scheme, o.scheme))]


class Excess(NamedTuple):
    start: int
    refs: list[str]
    sold_w: int
    capacity_w: int


def first_excess(
    holding: Holding,
    others: Sequence[Holding],
    *,
    capacity_w: Callable[[frozenset[int], int], int | None],
    changes: Iterable[int],
    since: int = 0,
) -> Excess | None:
    """When a tranche and those stacked with it first pass what their units can give.

    `capacity_w` gives that of some units at a minute, if it is known, and `changes` are the minutes at which it moves.
    Groups need not have the same units, so those within each group are weighed against it, and then all together.
    """
    tranches = tranches_with(holding, others)
    for span, found in stretches(((w, (t, w.capacity_w)) for t in tranches for w in t.windows), changes):
        if span.end <= since or found[0][0] is not holding:
            continue
        groups = [tranche.unit_ids for tranche, _ in found]
        for units in dict.fromkeys([*groups, frozenset[int]().union(*groups)]):
            within = {tranche.ref: watts for tranche, watts in found if tranche.unit_ids <= units}
            start = max(span.start, since)
            most = capacity_w(units, start) if len(within) > 1 and holding.ref in within else None
            if most is not None and sum(within.values()) > most:
                return Excess(start, sorted(within), sum(within.values()), most)
    return None


def as_one_event_a_minute(rows: Iterable[tuple[Utilisation, T]]) -> Iterator[tuple[Utilisation, list[T]]]:
    """Rows in one direction, cut where they overlap: each part has their summed power and their weighted price."""
    for span, found in stretches((row[0], row) for row in rows):
        watts = sum(event.dispatched_w for event, _ in found)
        price_e4 = round_half_away(sum(abs(event.dispatched_w) * event.price_e4 for event, _ in found), abs(watts))
        yield Utilisation(span.start, span.end, watts, price_e4), [label for _, label in found]
