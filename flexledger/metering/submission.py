"""Readings on their way in, and the checks that are the same for a file and a request."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import format_instant, to_minute
from flexledger.core.errors import MAX_PROBLEMS_LISTED, InvalidInput, Problem, quote
from flexledger.core.series import GAP, Ints

CLOCK_SKEW_MINUTES = 5

Mask = NDArray[np.bool_]


class BadRows(InvalidInput):
    code = "bad-readings"


@dataclass(frozen=True)
class UnitReadings:
    """One unit's readings in order of time, each instant once."""

    ref: str
    minutes: int
    starts: Ints
    watts: Ints
    place: str = ""
    """Where the first of them was."""
    is_meter_point: bool = False
    """Whether `ref` is an MPAN or MPRN, which names an asset and never a whole unit."""
    is_asset: bool = False
    """Whether `ref` is an asset's own."""


@dataclass(frozen=True)
class Submission:
    """The good readings of one file or request, in order of unit, and an account of its other rows."""

    units: Sequence[UnitReadings]
    source: str = ""
    gaps: int = 0
    repeats: int = 0
    bad_rows: int = 0
    problems: Sequence[Problem] = ()
    unlisted: int = 0
    origin: bytes = b""
    """Identifies the file and how it was read, whichever of its rows were skipped."""
    notes: Sequence[str] = field(default_factory=list)

    @property
    def readings(self) -> int:
        return sum(len(unit.starts) for unit in self.units)

    def refusal(self) -> BadRows | None:
        if not self.problems:
            return None
        return BadRows((p.within(self.source) if self.source else p for p in self.problems), unlisted=self.unlisted)

    def without(self, causes: dict[str, str]) -> "Submission":
        """The same, with every row of some units counted as bad, each unit for its own cause."""
        dropped = [unit for unit in self.units if unit.ref in causes]
        return replace(
            self,
            units=[unit for unit in self.units if unit.ref not in causes],
            bad_rows=self.bad_rows + sum(len(unit.starts) for unit in dropped),
            problems=[*(Problem(unit.place, causes[unit.ref]) for unit in dropped), *self.problems],
        )


class Screen:
    """Marks rows as bad, each for the first cause found."""

    def __init__(self, rows: int, place: Callable[[int], str]) -> None:
        self.place = place
        self.is_bad: Mask = np.zeros(rows, dtype=np.bool_)
        self.is_out: Mask = np.zeros(rows, dtype=np.bool_)
        """Bad, or left out as holding no reading at all."""
        self.rejected = 0
        self._listed: list[tuple[int, Problem]] = []

    def reject(self, rows: Mask, cause: Callable[[int], str]) -> None:
        new = np.flatnonzero(rows & ~self.is_out)
        self.is_bad[new] = self.is_out[new] = True
        self.rejected += len(new)
        self._listed += [(row, Problem(self.place(row), cause(row))) for row in new[:MAX_PROBLEMS_LISTED].tolist()]

    def leave_out(self, rows: Mask) -> None:
        self.is_out |= rows

    def by_cell(self, headings: Sequence[str]) -> "Screen":
        """Go on with a row for each of these cells of each line. A line that is already bad is listed once."""
        each = len(headings)
        cells = Screen(0, lambda cell: f"{self.place(cell // each)}, column {quote(headings[cell % each])}")
        cells.is_bad, cells.is_out = np.repeat(self.is_bad, each), np.repeat(self.is_out, each)
        cells.rejected, cells._listed = self.rejected, [(row * each, problem) for row, problem in self._listed]
        return cells

    def problems(self) -> list[Problem]:
        return [problem for _, problem in sorted(self._listed, key=lambda pair: pair[0])[:MAX_PROBLEMS_LISTED]]


def assemble(
    *,
    refs: Sequence[str],
    units: np.ndarray,
    starts: Ints,
    minutes: np.ndarray,
    watts: Ints,
    screen: Screen,
    now: datetime,
) -> Submission:
    """Check parsed rows and sort them by unit. Row `i` is for `refs[units[i]]`; a gap has `GAP` for its watts."""
    last_end = to_minute(now) + CLOCK_SKEW_MINUTES
    if len(watts) == 1 and not screen.is_out[0]:
        # A good reading by itself has nothing to clash with, and is spared the fixed cost of all that follows.
        start, length = int(starts[0]), int(minutes[0])
        if watts[0] != GAP and not start % length and start + length <= last_end:
            return Submission([UnitReadings(refs[units[0]], length, starts, watts, screen.place(0))], problems=[])
    has_value = watts != GAP
    screen.reject(
        has_value & (starts % minutes != 0),
        lambda row: f"a half-hourly reading cannot start at {format_instant(int(starts[row]))}, off the half hour",
    )
    screen.reject(
        has_value & (starts + minutes > last_end),
        lambda row: f"is in the future: it ends at {format_instant(int(starts[row] + minutes[row]))}",
    )
    rows = np.flatnonzero(has_value & ~screen.is_out)
    first_row = np.zeros(len(refs), dtype=np.int64)
    first_row[units[rows[::-1]]] = rows[::-1]
    screen.reject(
        has_value & (minutes != minutes[first_row][units]),
        lambda row: f"lasts {minutes[row]} min, unlike this unit's reading at {screen.place(first_row[units[row]])}",
    )

    # NumPy sorts 16-bit keys by radix, and most files need no more: each unit's own rows are already in order.
    rank = np.argsort(np.argsort(np.array(refs, dtype=object))).astype(np.uint16 if len(refs) < 2**16 else np.int32)
    rows = np.flatnonzero(has_value & ~screen.is_out)
    rows = rows[np.argsort(rank[units[rows]], kind="stable")]
    keys = rank[units[rows]].astype(np.int64)
    keys <<= 32
    keys |= starts[rows]
    if (keys[1:] <= keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        rows, keys = rows[order], keys[order]
        del order
        rows = _each_instant_once(
            rows, keys, watts, screen, lambda row: f"{quote(refs[units[row]])} at {format_instant(int(starts[row]))}"
        )
    del keys

    edges = np.flatnonzero(np.diff(units[rows], prepend=-1, append=-1)).tolist() if len(rows) else []
    sorted_starts, sorted_watts = starts[rows], watts[rows]
    found = []
    for first, last in pairwise(edges):
        row = int(first_row[units[rows[first]]])
        own = slice(first, last)
        found.append(
            UnitReadings(refs[units[row]], int(minutes[row]), sorted_starts[own], sorted_watts[own], screen.place(row))
        )
    problems, bad_rows = screen.problems(), screen.rejected
    gaps = int((~has_value & ~screen.is_out).sum())
    repeats = len(watts) - int(screen.is_out.sum()) - gaps - len(rows)
    return Submission(found, "", gaps, repeats, bad_rows, problems, bad_rows - len(problems))


def _each_instant_once(rows: Ints, keys: Ints, watts: Ints, screen: Screen, describe: Callable[[int], str]) -> Ints:
    """Drop identical repeats. Where one instant has different values, any might be right, so all are bad."""
    is_first = np.diff(keys, prepend=-1) != 0
    if is_first.all():
        return rows
    instant = is_first.cumsum() - 1
    firsts = rows[is_first]
    differs = watts[rows] != watts[firsts][instant]
    rival = np.full(len(firsts), -1, dtype=np.int64)
    rival[instant[differs]] = rows[differs]
    other = np.full(len(watts), -1, dtype=np.int64)
    other[rows] = np.where(differs, firsts[instant], rival[instant])
    screen.reject(other >= 0, lambda row: f"{describe(row)} has a different value at {screen.place(other[row])}")
    kept: Ints = firsts[rival < 0]
    return kept
