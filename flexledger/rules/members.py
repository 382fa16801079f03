"""What follows from a unit's members changing after it was sold: its availability, and its baseline.

Times are minutes as `core.calendar` counts them, and positions are in the market's chain.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from msgspec.structs import replace

from flexledger.core.calendar import END_OF_TIME, Interval, subtract
from flexledger.core.series import Run, Series
from flexledger.rules.payments.case import Window
from flexledger.rules.payments.substitutes import in_proportion
from flexledger.rules.stacking import Holding, stretches, tranches_with


class Stay(NamedTuple):
    """A time for which some assets were in a unit with one capacity."""

    start: int
    end: int
    capacity_w: int
    joined_position: int
    """0 if they formed the unit, or staff approved them."""
    left_position: int | None
    """Only if they left at `end` with no approval, as domestic assets do."""


def stays_of(rows: Sequence[tuple[Stay, int, int]]) -> list[Stay]:
    """From a unit's memberships, each once for every valid version of its asset, with that version's start and end."""
    formed = min((member.start for member, _, _ in rows if member.start < member.end), default=0)
    return [
        Stay(
            max(member.start, since),
            min(member.end, until),
            member.capacity_w,
            0 if member.start == formed else member.joined_position,
            member.left_position if member.end <= until else None,
        )
        for member, since, until in rows
        if max(member.start, since) < min(member.end, until)
    ]


class Capacity:
    """The sum of some stays' capacities, at any minute."""

    def __init__(self, stays: Iterable[tuple[int, int, int]]) -> None:
        changes = Counter[int]()
        for start, end, watts in stays:
            changes[start] += watts
            changes[end] -= watts
        self.edges = sorted(changes)
        self._watts = [0, *accumulate(changes[edge] for edge in self.edges)]

    @classmethod
    def of(cls, stays: Iterable[Stay]) -> "Capacity":
        return cls(stay[:3] for stay in stays)

    def at(self, minute: int) -> int:
        return self._watts[bisect_right(self.edges, minute)]


def within_capacity(
    holding: Holding, others: Sequence[Holding], capacities: Mapping[int, Capacity], *, during: Interval
) -> list[Window]:
    """An award's windows, cut where its units' members fall below the kW sold and marked with what they can give.

    A unit's capacity is known from when it first has assets. Stacked tranches share it in proportion to their size.
    """
    if not holding.unit_ids <= capacities.keys():
        return list(holding.windows)
    tranches = tranches_with(holding, others) if holding.is_stacked else [holding]
    known = [capacities[key] for tranche in tranches for key in tranche.unit_ids if key in capacities]
    cuts = [during.start, during.end, *(e for own in known for e in own.edges if during.start < e < during.end)]
    pieces: list[tuple[Window, Window]] = []
    for span, found in stretches(((w, (t, w)) for t in tranches for w in t.windows), cuts):
        owner, window = found[0]
        if owner is not holding:
            continue
        is_paid = window.price_e4 and during.start <= span.start < during.end
        least = min(_shares(found, capacities, span.start), default=window.capacity_w) if is_paid else window.capacity_w
        members_w = least if least < window.capacity_w else None
        is_same = pieces and pieces[-1][0] is window and pieces[-1][1].members_w == members_w
        start = pieces.pop()[1].start if is_same else span.start
        pieces.append((window, replace(window, start=start, end=span.end, members_w=members_w)))
    return [piece for _, piece in pieces]


def _shares(found: Sequence[tuple[Holding, Window]], capacities: Mapping[int, Capacity], minute: int) -> Iterator[int]:
    """What the first tranche gets of each group of units that holds it, and of all of them together."""
    (holding, window), groups = found[0], [tranche.unit_ids for tranche, _ in found]
    for units in {*groups, frozenset[int]().union(*groups)}:
        if holding.unit_ids <= units and all(key in capacities and capacities[key].edges[0] <= minute for key in units):
            sold = sum(own.capacity_w for tranche, own in found if tranche.unit_ids <= units)
            yield window.capacity_w * sum(capacities[key].at(minute) for key in units) // (sold or 1)


class Share(NamedTuple):
    """The part of a baseline that is left, by registered capacity. The log stores this."""

    start: int
    end: int
    kept_w: int
    of_w: int


def emptied(stays: Sequence[Stay]) -> list[tuple[int, int]]:
    """The times for which leavers left the unit with no member."""
    leavings = {stay.end for stay in stays if stay.left_position}
    if not leavings:
        return []
    gaps = subtract([(min(leavings), END_OF_TIME)], ((stay.start, stay.end) for stay in stays))
    return [gap for gap in gaps if gap[0] in leavings]


def shares_of_value(stays: Sequence[Stay], *, given_at_position: int) -> list[Share]:
    """For a baseline that was given for the whole unit, wherever less than all of it is left.

    It is taken to allow for every change that was asked for before it. Later leavers come off, and joiners add nothing.
    """
    counted = [stay for stay in stays if stay.joined_position < given_at_position]
    present = Capacity.of(counted)
    gone = Capacity((s.end, END_OF_TIME, s.capacity_w) for s in counted if (s.left_position or 0) > given_at_position)
    empty = emptied(stays)
    found = [Share(start, end, 0, 1) for start, end in empty]
    for span in pairwise(sorted({*present.edges, *gone.edges})):
        if gone_w := gone.at(span[0]):
            kept_w = present.at(span[0])
            found += (Share(*part, kept_w, kept_w + gone_w) for part in subtract([span], empty))
    return sorted(found)


def shares_of_history(stays: Sequence[Stay], history: Interval, *, at: int) -> list[Share]:
    """For a unit's own readings, as the history of its baseline at a minute: the part whose assets have not left."""
    whole, found = Capacity.of(stays), list[Share]()
    gone = Capacity.of(stay for stay in stays if stay.left_position and stay.end <= at)
    inside = (edge for edge in whole.edges if history.start < edge < history.end)
    for start, end in pairwise([history.start, *inside, history.end]):
        if gone_w := gone.at(start):
            found.append(Share(start, end, whole.at(start) - gone_w, whole.at(start)))
    return found


def reduced(series: Series, shares: Iterable[Share]) -> Series:
    """Each value is rounded half away from zero."""
    runs = [
        Run(run.start, run.minutes, in_proportion(run.watts, share.kept_w, share.of_w))
        for share in shares
        for run in series.within([(share.start, share.end)]).runs
    ]
    return Series(runs).over(series) if runs else series


def less_leavers(series: Series, stays: Sequence[Stay], *, given_at_position: int) -> Series:
    return reduced(series, shares_of_value(stays, given_at_position=given_at_position)) if stays else series
