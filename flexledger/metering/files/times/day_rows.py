"""The times of a file with one day a row."""

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.errors import quote
from flexledger.core.series import Ints
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body, wrong_length
from flexledger.metering.files.times.clocks import ReadingTimes, clocks_to_utc
from flexledger.metering.files.times.periods import Days
from flexledger.metering.submission import Mask


class DayRows:
    """Its arrays have a row for each line, and a column for each value column, spare ones included."""

    def __init__(self, body: Body) -> None:
        self.layout = layout = body.layout
        assert layout.labels
        self.labels, self.screen, self.rows, self.notes = layout.labels, body.screen, body.rows, body.notes
        self.days, self.labelled, spare = Days(body), len(layout.value_columns), len(layout.spare_columns)
        self.periods: Ints = self.days.periods
        self.is_gap = body.numbers.is_gap.reshape(body.size, -1)
        self.is_nothing = body.numbers.is_nothing.reshape(body.size, -1)
        self.is_spare = np.arange(self.labelled + spare) >= self.labelled
        runs, marks = len(self.labels.runs), self.labels.marks
        self.positions = np.array([*range(len(marks))] * runs + [48, 49][:spare])
        self.numbers = self.positions + 1 if self.labels.is_timed else np.array(marks * runs + [49, 50][:spare])
        """Each column's half hour, if the row's values simply follow one another from midnight."""
        # A row cannot end with its day if a column that is read comes after the values, since that would move.
        last = max(index for index, role in body.header.roles.items() if role != Role.IGNORE)
        self.stride = layout.stride if last < layout.value_columns[-1] + layout.stride else 0
        self.width = len(body.header.headings)
        self.has_trailing_columns = self.width > layout.value_columns[-1] + max(self.stride, 1)
        """Such as a daily total."""
        self.is_own_length = self._check_widths()

    def _check_widths(self) -> Mask:
        """A row may stop or run on where its own day ends. Any other that does not fit may have slipped or been cut."""
        widths, values = self.rows.widths, self.layout.value_columns
        # The last value's flag may be left off, but nothing else.
        is_short = widths < self.width if self.has_trailing_columns else widths <= max(values)
        extra = widths - (self.width + (self.periods - self.labelled) * self.stride)
        is_spring, is_autumn = is_short & self._stops_in_spring(extra), self._runs_on_in_autumn(extra)
        others = self.width - len(values) if values[-1] - values[0] < len(values) else 0
        self.screen.reject(
            (is_short & ~is_spring) | (self.rows.is_long & ~is_autumn),
            lambda row: wrong_length(max(widths.item(row) - others, 0), self.width - others),
        )
        self.is_cut: Mask = ~is_autumn[:, None] & self.is_spare
        if self.has_trailing_columns:  # In a spring row they have moved up, under the last half hours' headings.
            self.is_cut |= is_spring[:, None] & (self.positions >= self.periods[:, None])
        return is_spring | is_autumn

    def _stops_in_spring(self, extra_cells: Ints) -> Mask:
        """As `2026-03-29` and 46 values, under 48 headings. Any total must follow the 46th at once."""
        fits_its_day = extra_cells == 0 if self.has_trailing_columns else extra_cells > -self.stride
        return (self.periods < self.labelled) & fits_its_day & (self.stride > 0)

    def _runs_on_in_autumn(self, extra_cells: Ints) -> Mask:
        """As `2026-10-25` and 50 values, under 48 headings. An export's trailing separator gives one cell more."""
        fits_its_day = (self.periods == 50) & np.isin(extra_cells, (0, 1))
        has_last_two = self.is_spare.any() & ~self.is_gap[:, -2:].any(axis=1)
        return np.asarray(self.rows.is_long & fits_its_day & has_last_two & (self.stride > 0))

    @property
    def needs_timezone(self) -> bool:
        if self.labels.is_timed:
            return True
        good, numbers = ~self.screen.is_out, self.numbers
        has_value = ~self.is_nothing & ~self.is_cut
        is_long_day = (self.periods == 50) & has_value[:, numbers > 48].any(axis=1)
        is_short_day = (self.periods == 46) & ((self.is_gap | self.is_cut) == (numbers > 46)).all(axis=1)
        return not ((good & (is_long_day | is_short_day)).any() or self.days.is_like_utc(good))

    def place(self) -> ReadingTimes:
        numbers = self.numbers
        starts = self.days.midnights[:, None] + (numbers - 1) * 30
        is_missing = numbers > self.periods[:, None]
        is_twice = np.zeros_like(is_missing)
        if self.labels.is_timed:
            self._place_by_clock(starts, is_missing, is_twice)
        elif numbers[~self.is_spare].max() < 50:
            for row in np.flatnonzero(~self.screen.is_out & (self.periods == 50) & ~self.is_own_length)[:1].tolist():
                day = quote(self.days.dates.text(row))
                self.notes.append(f"{day} has 50 half hours, but its row has no place for the last two")
        names = [self.layout.header.headings[index] for index in self.layout.value_columns]
        names += ["period 49", "period 50"][: len(numbers) - self.labelled]
        cells, each = self.screen.by_cell(names), len(names)

        def missing(cell: int) -> str:
            if self.labels.is_timed:
                return f"that time does not exist on {self.days.shown(cell // each)}"
            return self.days.no_such_period(cell // each, numbers.item(cell % each))

        cells.leave_out((self.is_cut | (is_missing & self.is_nothing)).ravel())
        cells.reject(is_missing.ravel(), missing)
        twice = "that time came twice on {}, and one column cannot hold both; give all 50 half hours"
        cells.reject((is_twice & ~self.is_gap).ravel(), lambda cell: twice.format(self.days.shown(cell // each)))
        minutes = np.full(starts.size, self.labels.minutes, dtype=np.int8)
        return ReadingTimes(starts.ravel(), minutes, ~cells.is_out & ~is_twice.ravel(), cells)

    def _place_by_clock(self, starts: Ints, is_missing: Mask, is_twice: Mask) -> None:
        """Overwrite what the columns' positions give with what their labels say, in the rows that follow the labels."""
        clocks, day_of = np.unique(self.days.clocks, return_inverse=True)
        own = slice(0, self.labelled)
        labelled_starts, missing, twice, is_twin = (table[day_of] for table in self._by_label(clocks))
        is_packed = self.is_own_length.copy()
        if self.labels.is_whole_day:
            # Some exports write a short day's values one after another, whatever the labels say.
            is_beyond, is_short_day = is_missing[:, own], self.periods < len(self.labels.marks)
            is_short_day &= (is_beyond != missing).any(axis=1)
            is_packed |= is_short_day & (self.is_gap[:, own] == is_beyond).all(axis=1)
            may_be_packed = is_short_day & (self.is_nothing[:, own] | ~is_beyond).all(axis=1)
            is_unclear = may_be_packed & ~is_packed & (missing & ~self.is_nothing[:, own]).any(axis=1)
            why = "and none in its last columns, so it may not follow the labels"
            cause = "has values at times that do not exist on"
            self.screen.reject(is_unclear, lambda row: f"{cause} {self.days.shown(row)}, {why}")
        for run in np.split(np.arange(self.labelled), len(self.labels.runs)):
            # The reading that ends as the clocks go forward may be under either clock's label.
            for row in np.flatnonzero(is_twin[:, run].any(axis=1)).tolist():
                twins = run[is_twin[row, run]]
                spare = twins[np.lexsort((~self.is_nothing[row, twins], ~self.is_gap[row, twins]))[0]]
                missing[row, spare] = self.is_nothing[row, spare]
        for table, by_label in ((starts, labelled_starts), (is_missing, missing), (is_twice, twice)):
            table[~is_packed, own] = by_label[~is_packed]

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
