"""The times of a file with one day a row."""

from itertools import pairwise

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.errors import quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column, Rows
from flexledger.core.text import count
from flexledger.metering.files.clocks import ReadingTimes, clocks_to_utc
from flexledger.metering.files.labels import Labels
from flexledger.metering.files.layout import Layout
from flexledger.metering.files.periods import read_days
from flexledger.metering.files.roles import Role
from flexledger.metering.files.values import Values
from flexledger.metering.submission import Mask, Screen


def wrong_length(found: int, expected: int) -> str:
    counts = f"cells than the header: {count(found, 'value')}, where it should have {expected:,}"
    return f"has fewer {counts}" if found < expected else f"has more {counts}; is a separator inside a value?"


def _is_whole_day(labels: Labels) -> bool:
    """Whether the labels are every half hour in order, so that a row's values could also be read by position."""
    once = list(dict.fromkeys(labels.marks))
    is_ordered = once == sorted(once) and labels.minutes == 30
    return is_ordered and (len(once) == 48 or not labels.is_timed)


def _stride(layout: Layout) -> int:
    """Cells for each half hour, if a whole day's values are evenly spaced; otherwise 0."""
    labels = layout.labels
    strides = {later - earlier for earlier, later in pairwise(layout.value_columns)}
    return strides.pop() if labels and len(labels.runs) == len(strides) == 1 and _is_whole_day(labels) else 0


def spare_columns(layout: Layout) -> list[int]:
    """Where the autumn day's last two values are, in a row that runs on past 48 headings."""
    stride, last = _stride(layout), layout.value_columns[-1]
    return [last + stride, last + 2 * stride] if stride and len(layout.value_columns) == 48 else []


def _may_end_with_its_day(layout: Layout) -> bool:
    """Not if a column that is read comes after the values, since it would move."""
    end = layout.value_columns[-1] + _stride(layout)
    return all(index < end or role == Role.IGNORE for index, role in layout.header.roles.items())


class DayRows:
    """Its arrays have a row for each line, and a column for each value column, spare ones included."""

    def __init__(self, layout: Layout, dates: Column, rows: Rows, values: Values, *, screen: Screen) -> None:
        assert layout.labels
        self.layout, self.labels, self.screen = layout, layout.labels, screen
        self.labelled, spare = len(layout.value_columns), len(spare_columns(layout))
        self.is_gap = values.is_gap.reshape(len(rows.lines), -1)
        self.is_nothing = values.is_nothing.reshape(self.is_gap.shape)
        self.is_spare = np.arange(self.labelled + spare) >= self.labelled
        self.positions = np.concatenate(
            [*[np.arange(len(self.labels.marks))] * len(self.labels.runs), [48, 49][:spare]]
        )
        self.positions = self.positions.astype(np.int64)
        self.days = read_days(dates, layout, screen)
        self.periods = self.days.lengths // 30
        self.stride = _stride(layout) if _may_end_with_its_day(layout) else 0
        self.has_trailing_columns = len(layout.header.headings) > layout.value_columns[-1] + max(self.stride, 1)
        """Such as a daily total."""
        self.is_own_length = self._check_widths(rows)
        self.notes: list[str] = []

    def _check_widths(self, rows: Rows) -> Mask:
        """A row may stop or run on where its own day ends. Any other that does not fit may have slipped or been cut."""
        is_short, is_spring, is_autumn = (
            self._is_short(rows),
            self._stops_in_spring(rows),
            self._runs_on_in_autumn(rows),
        )
        columns, values = len(self.layout.header.headings), self.layout.value_columns
        others = columns - len(values) if values[-1] - values[0] < len(values) else 0
        self.screen.reject(
            (is_short & ~is_spring) | (rows.is_long & ~is_autumn),
            lambda row: wrong_length(max(rows.widths.item(row) - others, 0), columns - others),
        )
        self.is_cut: Mask = ~is_autumn[:, None] & self.is_spare
        if self.has_trailing_columns:  # In a spring row they have moved up, under the last half hours' headings.
            self.is_cut |= is_spring[:, None] & (self.positions >= self.periods[:, None])
        return is_spring | is_autumn

    def _extra_cells(self, rows: Rows) -> Ints:
        """How many more cells each row has than its own day needs."""
        return rows.widths - (len(self.layout.header.headings) + (self.periods - self.labelled) * self.stride)

    def _is_short(self, rows: Rows) -> Mask:
        """The last value's flag may be left off, but nothing else."""
        if self.has_trailing_columns:
            return rows.widths < len(self.layout.header.headings)
        return rows.widths <= max(self.layout.value_columns)

    def _stops_in_spring(self, rows: Rows) -> Mask:
        """As `2026-03-29` and 46 values, under 48 headings. Any total must follow the 46th at once."""
        extra = self._extra_cells(rows)
        fits_its_day = extra == 0 if self.has_trailing_columns else extra > -self.stride
        return self._is_short(rows) & (self.periods < self.labelled) & fits_its_day & (self.stride > 0)

    def _runs_on_in_autumn(self, rows: Rows) -> Mask:
        """As `2026-10-25` and 50 values, under 48 headings. An export's trailing separator gives one cell more."""
        fits_its_day = (self.periods == 50) & np.isin(self._extra_cells(rows), (0, 1))
        has_last_two = self.is_spare.any() & ~self.is_gap[:, -2:].any(axis=1)
        runs_on: Mask = rows.is_long & fits_its_day & has_last_two & (self.stride > 0)
        return runs_on

    def _numbers(self) -> Ints:
        marks = self.labels.marks * len(self.labels.runs)
        return np.array([*marks, 49, 50][: len(self.positions)], dtype=np.int64)

    @property
    def needs_timezone(self) -> bool:
        if self.labels.is_timed:
            return True
        good, numbers = ~self.screen.is_out, self._numbers()
        has_value = ~self.is_nothing & ~self.is_cut
        is_long_day = (self.periods == 50) & has_value[:, numbers > 48].any(axis=1)
        is_short_day = (self.periods == 46) & ((self.is_gap | self.is_cut) == (numbers > 46)).all(axis=1)
        return not ((good & (is_long_day | is_short_day)).any() or self.days.is_like_utc(good))

    def place(self) -> ReadingTimes:
        numbers = self.positions + 1 if self.labels.is_timed else self._numbers()
        starts = self.days.midnights[:, None] + (numbers - 1) * 30
        is_missing = numbers > self.periods[:, None]
        is_twice = np.zeros_like(is_missing)
        if self.labels.is_timed:
            self._place_by_clock(starts, is_missing, is_twice)
        elif numbers[~self.is_spare].max() < 50:
            cut = ~self.screen.is_out & (self.periods == 50) & ~self.is_own_length
            self.notes += [
                f"{quote(self.days.dates.text(row))} has 50 half hours, but its row has no place for the last two"
                for row in np.flatnonzero(cut)[:1].tolist()
            ]
        names = [self.layout.header.headings[index] for index in self.layout.value_columns]
        names += ["period 49", "period 50"][: len(numbers) - self.labelled]
        cells, each, zone = self.screen.by_cell(names), len(names), self.days.zone
        cells.leave_out((self.is_cut | (is_missing & self.is_nothing)).ravel())
        cells.reject(
            is_missing.ravel(),
            lambda cell: (
                f"that time does not exist on {quote(self.days.dates.text(cell // each))} in {zone}"
                if self.labels.is_timed
                else self.days.no_such_period(cell // each, numbers.item(cell % each))
            ),
        )
        cells.reject(
            (is_twice & ~self.is_gap).ravel(),
            lambda cell: (
                f"that time came twice on {quote(self.days.dates.text(cell // each))} in {zone}, and one column "
                "cannot hold both; give all 50 half hours"
            ),
        )
        minutes = np.full(starts.size, self.labels.minutes, dtype=np.int8)
        return ReadingTimes(starts.ravel(), minutes, ~cells.is_out & ~is_twice.ravel(), cells)

    def _place_by_clock(self, starts: Ints, is_missing: Mask, is_twice: Mask) -> None:
        """Overwrite what the columns' positions give with what their labels say, in the rows that follow the labels."""
        clocks, day_of = np.unique(self.days.clocks, return_inverse=True)
        own = slice(0, self.labelled)
        labelled_starts, missing, twice, is_twin = (table[day_of] for table in self._by_label(clocks))
        is_packed = self.is_own_length.copy()
        if _is_whole_day(self.labels):
            # Some exports write a short day's values one after another, whatever the labels say.
            is_beyond, is_short_day = is_missing[:, own], self.periods < len(self.labels.marks)
            is_short_day &= (is_beyond != missing).any(axis=1)
            is_packed |= is_short_day & (self.is_gap[:, own] == is_beyond).all(axis=1)
            may_be_packed = is_short_day & (self.is_nothing[:, own] | ~is_beyond).all(axis=1)
            self.screen.reject(
                may_be_packed & ~is_packed & (missing & ~self.is_nothing[:, own]).any(axis=1),
                lambda row: (
                    f"has values at times that do not exist on {quote(self.days.dates.text(row))} in "
                    f"{self.days.zone}, and none in its last columns, so it may not follow the labels"
                ),
            )
        for run in np.split(np.arange(self.labelled), len(self.labels.runs)):
            # The reading that ends as the clocks go forward may be under either clock's label.
            for row in np.flatnonzero(is_twin[:, run].any(axis=1)).tolist():
                twins = run[is_twin[row, run]]
                spare = twins[np.lexsort((~self.is_nothing[row, twins], ~self.is_gap[row, twins]))[0]]
                missing[row, spare] = self.is_nothing[row, spare]
        rows = ~is_packed
        starts[rows, own], is_missing[rows, own], is_twice[rows, own] = (
            labelled_starts[rows],
            missing[rows],
            twice[rows],
        )

    def _by_label(self, midnights: Ints) -> tuple[Ints, Mask, Mask, Mask]:
        """For each date and column: the start; whether the time is missing, or came twice; whether two are one."""
        marks, length = self.labels.marks, self.labels.minutes
        is_second = np.array([mark in marks[:index] for index, mark in enumerate(marks)])
        is_doubled = np.isin(marks, np.array(marks)[is_second])
        is_end = self.labels.stamp == "end"
        # Ends that repeat 01:30 and 02:00 are on the clock that was running when each reading started.
        early = length if is_end and is_second.any() and marks[int(np.argmax(is_second))] % 60 else 0
        clocks = midnights[:, None] + np.array(marks) - early
        before, after = (found.reshape(clocks.shape) for found in clocks_to_utc(clocks.ravel(), self.days.zone))
        is_edge = (before > after) & (clocks % 60 == 0) & (is_end and not early)
        is_missing = ((before > after) & ~is_edge) | (is_second & (before >= after))
        starts = np.where(is_second, after, before) + early - length * is_end
        edge_starts = np.where(is_edge, starts, -MINUTES_PER_DAY).max(axis=1, keepdims=True)
        is_twin = (starts == edge_starts) & ~is_missing
        is_twin &= is_twin.sum(axis=1, keepdims=True) == 2
        each = len(self.labels.runs)
        is_twice = (before < after) & ~is_doubled
        return np.tile(starts, each), np.tile(is_missing, each), np.tile(is_twice, each), np.tile(is_twin, each)
