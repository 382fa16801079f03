"""Power over time, as runs of equal steps with gaps."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]

GAP = -(2**62)
"""Stands in an array of watts where there is no value."""


class Run:
    """Values that each last `minutes`, from `start`."""

    __slots__ = ("end", "minutes", "start", "watts")

    def __init__(self, start: int, minutes: int, watts: Ints) -> None:
        self.start = start
        self.minutes = minutes
        self.watts = watts
        self.end = start + minutes * len(watts)

    @classmethod
    def of(cls, start: int, minutes: int, watts: Iterable[int | None]) -> Self:
        return cls(start, minutes, np.array([GAP if value is None else value for value in watts], dtype=np.int64))

    def values(self) -> list[int | None]:
        return [None if value == GAP else value for value in self.watts.tolist()]

    def by_minute(self, start: int, end: int) -> Ints:
        """One value a minute, for a span that lies inside the run. The result may share the run's memory."""
        step = self.minutes
        if step == 1:
            return self.watts[start - self.start : end - self.start]
        first, skip = divmod(start - self.start, step)
        steps = self.watts[first : (end - 1 - self.start) // step + 1]
        if len(steps) == 1:
            return steps.repeat(end - start)
        if step <= end - start:
            return steps.repeat(step)[skip : skip + end - start]
        return steps.repeat((step - skip, end - start - step + skip))

    def cut(self, start: int, end: int) -> Iterator["Run"]:
        """The part of the run inside a span. A step that the span cuts becomes a shorter run of its own."""
        start, end = max(start, self.start), min(end, self.end)
        while start < end:
            index, skip = divmod(start - self.start, self.minutes)
            whole = 0 if skip else (end - start) // self.minutes
            minutes = self.minutes if whole else min(self.minutes - skip, end - start)
            piece = Run(start, minutes, self.watts[index : index + max(whole, 1)])
            yield piece
            start = piece.end

    def without_gaps(self) -> Iterator["Run"]:
        has_value = np.concatenate(([False], self.watts != GAP, [False]))
        edges = (has_value[1:] != has_value[:-1]).nonzero()[0].tolist()
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            yield Run(self.start + first * self.minutes, self.minutes, self.watts[first:last])


class Series:
    """Runs that do not overlap. A minute that no run covers is a gap."""

    __slots__ = ("_ends", "runs")

    def __init__(self, runs: Iterable[Run] = ()) -> None:
        self.runs: Sequence[Run] = sorted((run for run in runs if run.end > run.start), key=lambda run: run.start)
        if any(later.start < earlier.end for earlier, later in pairwise(self.runs)):
            raise ValueError("the runs of a series must not overlap")
        self._ends = [run.end for run in self.runs]

    def _touching(self, start: int, end: int) -> Iterator[Run]:
        for index in range(bisect_right(self._ends, start), len(self.runs)):
            if self.runs[index].start >= end:
                return
            yield self.runs[index]

    def by_minute(self, start: int, end: int) -> Ints:
        """One value a minute, with `GAP` where there is none. Do not write to the result."""
        index = bisect_right(self._ends, start)
        if index < len(self._ends):
            run = self.runs[index]
            if run.start <= start and end <= run.end:
                return run.by_minute(start, end)
        watts = np.full(end - start, GAP, dtype=np.int64)
        for run in self._touching(start, end):
            first, last = max(start, run.start), min(end, run.end)
            watts[first - start : last - start] = run.by_minute(first, last)
        return watts

    def within(self, spans: Iterable[tuple[int, int]]) -> "Series":
        """Only the parts inside the spans, which must not overlap each other."""
        return Series(piece for span in spans for run in self._touching(*span) for piece in run.cut(*span))

    def without_gaps(self) -> "Series":
        return Series(piece for run in self.runs for piece in run.without_gaps())

    def outside(self, other: "Series") -> "Series":
        """Only the parts for which `other` has no value."""
        if not self.runs:
            return self
        edges = [edge for run in other.without_gaps().runs for edge in (run.start, run.end)]
        edges = [self.runs[0].start, *edges, self.runs[-1].end]
        return self.within(zip(edges[::2], edges[1::2], strict=True))

    def over(self, other: "Series") -> "Series":
        """This series where it has a value, and `other` elsewhere."""
        return Series([*self.without_gaps().runs, *other.outside(self).runs]) if other.runs else self

    def first_difference(self, other: "Series") -> int | None:
        """The first minute for which both have a value and the two differ."""
        theirs = other.without_gaps()
        for run in self.without_gaps().runs if theirs.runs else ():
            for rival in theirs._touching(run.start, run.end):
                start, end = max(run.start, rival.start), min(run.end, rival.end)
                steps = [
                    np.arange(r.start + (start - r.start) // r.minutes * r.minutes, end, r.minutes)
                    for r in (run, rival)
                ]
                changes = np.maximum(np.union1d(*steps), start)
                ours, others = (r.watts[(changes - r.start) // r.minutes] for r in (run, rival))
                if (ours != others).any():
                    return int(changes[np.argmax(ours != others)])
        return None
