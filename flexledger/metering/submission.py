"""Readings on their way in, and the checks that are the same for a file and a request."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, OUTSIDE_YEARS, format_instant, to_minute
from flexledger.core.errors import MAX_PROBLEMS_LISTED, InvalidInput, Problem, quote
from flexledger.core.lists import chunks
from flexledger.core.packing import equal_stretches
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS, RESOLUTIONS
from flexledger.core.series import GAP, Ints
from flexledger.core.tables.column_uses import ColumnGuess, ColumnUse
from flexledger.core.values import Ref, text, whole

CLOCK_SKEW_MINUTES = 5
_CHECKED_AT_ONCE = 100

# The first year may begin a day early in UTC, by a time's offset and a stamp that marks the end of its reading.
_EARLIEST = to_minute(datetime(FIRST_YEAR - 1, 12, 30, tzinfo=UTC))
_LATEST = to_minute(datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC))

Mask = NDArray[np.bool_]
Count = Annotated[int, whole(0, 2**40)]
Caption = Annotated[str, text(4_096, may_be_blank=True)]
"""Words that are only for messages. They may be as long as a path."""


class BadRows(InvalidInput):
    code = "bad-readings"


@dataclass(frozen=True)
class UnitReadings:
    """One unit's readings in order of time, each instant once."""

    ref: Ref
    minutes: Annotated[int, whole(min(RESOLUTIONS), max(RESOLUTIONS))]
    starts: Ints
    watts: Ints
    place: str = ""
    """Where the first of them was."""
    is_meter_point: bool = False
    """Whether `ref` is an MPAN or MPRN, which names an asset and never a whole unit."""
    is_asset: bool = False
    """Whether `ref` is an asset's own."""

    def problems(self) -> Iterator[Problem]:
        """`assemble` refuses bad rows one by one, by their places. This holds any other maker to the same result."""
        starts, watts = self.starts, self.watts
        if self.minutes not in RESOLUTIONS:
            yield Problem("minutes", f"{quote(self.minutes)} is not 1 or 30")
        elif not (_is_column(starts) and _is_column(watts) and len(starts) == len(watts) > 0):
            yield Problem("", "needs as many starts as watts, and at least one, as arrays of 64-bit whole numbers")
        else:
            if (starts[1:] <= starts[:-1]).any():
                yield Problem("starts", "must be in order of time, each instant once")
            if starts[0] < _EARLIEST or starts[-1] >= _LATEST:
                yield Problem("starts", OUTSIDE_YEARS)
            if self.minutes > 1 and (starts % self.minutes).any():
                yield Problem("starts", "a half-hourly reading cannot start off the half hour")
            if watts.min() < -MAX_WATTS or watts.max() > MAX_WATTS:
                yield Problem("watts", BEYOND_LIMIT)


class _Sound(tuple[UnitReadings, ...]):
    """An operation checks each item of a plain tuple, but takes any other kind of collection as it is."""


def checked_together(units: Sequence[UnitReadings]) -> Sequence[UnitReadings]:
    """For a reader, whose refs are parsed already. Checking a fleet's meters one by one costs more than storing them.

    If any has a problem, they are left for the operation to find it.
    """
    for some in chunks(units, _CHECKED_AT_ONCE):
        sizes, minutes = [len(own.starts) for own in some], [own.minutes for own in some]
        if not (all(sizes) and sizes == [len(own.watts) for own in some] and set(minutes) <= set(RESOLUTIONS)):
            return units
        starts, watts = np.concatenate([own.starts for own in some]), np.concatenate([own.watts for own in some])
        goes_back = starts[1:] <= starts[:-1]
        goes_back[np.cumsum(sizes)[:-1] - 1] = False
        is_in_range = starts.min() >= _EARLIEST and starts.max() < _LATEST and np.abs(watts).max() <= MAX_WATTS
        is_on_grid = max(minutes) == 1 or not (starts % np.repeat(minutes, sizes)).any()
        if goes_back.any() or not (_is_column(starts) and _is_column(watts) and is_in_range and is_on_grid):
            return units
    return _Sound(units)


def _is_column(values: object) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == np.int64 and values.ndim == 1


def _off_the_grid(start: int, minutes: int) -> str:
    if minutes == 30:
        return f"a half-hourly reading cannot start at {format_instant(start)}, off the half hour"
    return f"a reading of {minutes} minutes cannot start at {format_instant(start)}"


def _future(end: int) -> str:
    return f"is in the future: it ends at {format_instant(end)}"


@dataclass(frozen=True)
class Submission:
    """The good readings of one file or request, in order of unit, and an account of its other rows."""

    units: Sequence[UnitReadings]
    source: Caption = ""
    gaps: Count = 0
    repeats: Count = 0
    bad_rows: Count = 0
    problems: Sequence[Problem] = ()
    unlisted: Count = 0
    origin: bytes = b""
    """Identifies the file and how it was read, whichever of its rows were skipped."""
    notes: Sequence[Caption] = field(default_factory=list)
    warnings: Sequence[Caption] = ()
    """Of values that were taken as gaps, such as error codes. Storing it gives these among its own."""
    flagged: Sequence[UnitReadings] = ()
    """The times that the file flags as having no real reading. Their watts mean nothing."""
    columns: Sequence[ColumnUse] = ()
    guesses: Sequence[ColumnGuess] = ()

    @property
    def readings(self) -> int:
        return sum(len(unit.starts) for unit in self.units)

    def in_the_future(self, now: datetime) -> Iterator[Problem]:
        last_end = to_minute(now) + CLOCK_SKEW_MINUTES
        for unit in self.units:
            if (end := int(unit.starts[-1]) + unit.minutes) > last_end:
                yield Problem(f"the last reading of {quote(unit.ref)}", _future(end))

    def refusal(self) -> BadRows | None:
        if not self.problems:
            return None
        return BadRows((p.within(self.source) if self.source else p for p in self.problems), unlisted=self.unlisted)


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
        if not len(new := (rows & ~self.is_out).nonzero()[0]):
            return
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
    has_value = watts != GAP
    screen.reject(has_value & (starts % minutes != 0), lambda row: _off_the_grid(starts.item(row), minutes.item(row)))
    screen.reject(has_value & (starts + minutes > last_end), lambda row: _future(int(starts[row] + minutes[row])))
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

    sorted_starts, sorted_watts = starts[rows], watts[rows]
    found = []
    for first, last in equal_stretches(units[rows]):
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
