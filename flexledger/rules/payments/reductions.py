"""Notices that lower a group's power to what remains, and do not simply cost the period (NIE section 4.5)."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

from flexledger.rules.payments.case import Notice


class Level(NamedTuple):
    start: int
    end: int
    watts: int


class Reductions:
    """The lowest notice counts where several overlap. One that gives no remaining power leaves none."""

    def __init__(self, notices: Sequence[Notice]) -> None:
        waiting = sorted(notices, key=lambda notice: -notice.start)
        begun: list[tuple[int, int]] = []
        self._levels: list[Level] = []
        for start, end in pairwise(sorted({edge for notice in notices for edge in (notice.start, notice.end)})):
            while waiting and waiting[-1].start == start:
                notice = waiting.pop()
                heappush(begun, (notice.remaining_w or 0, notice.end))
            while begun and begun[0][1] <= start:
                heappop(begun)
            if begun:
                self._levels.append(Level(start, end, begun[0][0]))

    def applied_to(self, start: int, end: int, watts: int) -> Iterator[Level]:
        """The whole span in order, in pieces, each at `watts` or at the less that remains."""
        for index in range(bisect_right(self._levels, start, key=lambda level: level.end), len(self._levels)):
            level = self._levels[index]
            if level.start >= end:
                break
            if level.watts < watts:
                if start < level.start:
                    yield Level(start, level.start, watts)
                yield Level(max(start, level.start), min(end, level.end), level.watts)
                start = level.end
        if start < end:
            yield Level(start, end, watts)
