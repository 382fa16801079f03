"""From a file to checked readings.

1. `header` finds the header, and `layout` the columns of times and values, from their headings and first rows.
2. The file is read, and `other_columns` judges the rest by every row.
3. `owners`, `measures` and `flags` say whose each value is, what it measures and whether it is real.
4. `stamped`, `periods` or `wide` gives each value its time, as a row has a time, a numbered half hour or a whole day.
5. `conversion` turns the values into each meter's watts.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import reduce
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flexledger.core.errors import Refusal, Unclear
from flexledger.core.files import MIB, open_input
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.columns import HEADER_WITHIN_LINES, Column, Progress, Table, too_many_rows
from flexledger.core.tables.delimited import open_table
from flexledger.core.tables.formulas import refuse_marked
from flexledger.core.tables.workbooks import WorkbookTable, is_workbook
from flexledger.metering.files import remarks
from flexledger.metering.files.clocks import ReadingTimes
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.conversion import Conversion
from flexledger.metering.files.flags import read_flags
from flexledger.metering.files.guesses import guesses
from flexledger.metering.files.header import MAX_COLUMNS, Header, is_header, rate_header
from flexledger.metering.files.layout import Layout, recognise
from flexledger.metering.files.measures import read_measures
from flexledger.metering.files.other_columns import OWNERS, find_others, refuse_mixed_rows, spelt_out, worth_reading
from flexledger.metering.files.owners import read_owners
from flexledger.metering.files.periods import PeriodRows
from flexledger.metering.files.roles import Role
from flexledger.metering.files.stamped import StampedRows, seems_to_have_offsets
from flexledger.metering.files.time_columns import find_times
from flexledger.metering.files.value_columns import find_values
from flexledger.metering.files.values import Values
from flexledger.metering.files.wide import DayRows, spare_columns, wrong_length
from flexledger.metering.submission import Screen, Submission

MAX_BYTES = 1_024 * MIB
MAX_UNZIPPED_BYTES = 512 * MIB
MAX_ROWS = 20_000_000
MAX_VALUES = 25_000_000
"""Half a million rows of one day each."""
MAX_OTHER_CELLS = 160_000_000


def read_file(
    path: Path,
    given: Conventions,
    *,
    now: datetime,
    progress: Progress = lambda done, total: None,
    name: str | None = None,
) -> Submission:
    """Bad rows are listed in the result. A file that cannot be read at all, or only by guessing, is refused.

    Messages call the file `name`, or else by its path.
    """
    source = name or "".join(filter(str.isprintable, str(path)))
    header = None
    try:
        with open_input(path, max_bytes=MAX_BYTES) as file:
            digest, lines = _survey(file)
            with open_table(
                file, rate_header=rate_header, fits=is_header, max_unzipped_bytes=MAX_UNZIPPED_BYTES, keep_errors=True
            ) as table:
                header = Header(table)
                reading = _Reading(table, _layout(header, given), lines, progress)
        del table
        submission = reading.finish(now)
    except Refusal as refusal:
        refusal.columns = guesses(header) if header else ()
        raise refusal.within(source) from None
    return replace(submission, source=source, origin=digest + given.fingerprint(), guesses=guesses(header))


def _survey(file: BinaryIO) -> tuple[bytes, int]:
    """The file's hash and, for text, its lines, so that too many are refused before any is parsed."""
    is_text, digest, lines = not is_workbook(file), hashlib.sha256(), 0
    while chunk := file.read(MIB):
        digest.update(chunk)
        lines += is_text and int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    file.seek(0)
    return digest.digest(), lines


def _layout(header: Header, given: Conventions) -> Layout:
    try:
        header.name_columns(given)
        return recognise(header, given)
    except Refusal:
        # Whoever names the columns starts from all that the portal can tell.
        with suppress(Refusal):
            find_times(header, is_wide=bool(header.runs))
        if not header.runs:
            with suppress(Refusal):
                find_values(header, given)
        find_others(header, {})
        raise


class _Reading:
    """One pass over a file's columns, marking bad rows as it goes."""

    def __init__(self, table: Table, layout: Layout, lines: int, progress: Progress) -> None:
        header, spare = layout.header, spare_columns(layout)
        others = worth_reading(header)
        others += [index + 1 for index in spare if spare[1] - spare[0] > 1 and index + 1 not in others]
        most = min(MAX_ROWS, MAX_VALUES // len(layout.value_columns), MAX_OTHER_CELLS // (len(others) or 1))
        if lines > most + HEADER_WITHIN_LINES:
            raise too_many_rows(most)
        if isinstance(table, WorkbookTable):
            table.unused = range(MAX_COLUMNS)  # Which cells are used is known only once all are read.
        self.rows = rows = table.read(
            [layout.time_columns, *([index] for index in others), *filter(None, [layout.end_columns])],
            cells=layout.value_columns + spare,
            time_cell=layout.time_columns[0],
            leave_out=lambda frame: remarks.remark_rows(frame, layout),
            max_rows=most,
            progress=progress,
        )
        self.stamps, self.ends = rows.columns[0], rows.columns[-1] if layout.end_columns else None
        found, width = list(zip(others, rows.columns[1:], strict=False)), len(header.headings)
        self.columns = {index: spelt_out(header.headings[index], column) for index, column in found if index < width}
        self.spare_flags = {index: column for index, column in found if index >= width}
        find_others(header, self.columns)
        self.layout = replace(layout, value_headings=layout.value_headings + layout.value_headings[: len(spare)])
        self.separator, self.values, self.size = table.separator, Values(rows.cells), len(rows.lines)
        numbers, word = rows.lines, table.line_word
        self.screen = Screen(self.size, lambda row: f"{word} {numbers[row]}")
        self.notes = [*layout.notes, *remarks.note_on(rows.left_out + self._leave_out_a_bare_sum(), word)]
        if isinstance(table, WorkbookTable):
            self._refuse_uncalculated_formulas()
        elif not layout.labels:
            self._reject_wrong_lengths()

    def _leave_out_a_bare_sum(self) -> list[int]:
        """A sum at the foot of its column needs no label. Gives its line, if there is one."""
        rows = self.rows
        if self.size < 2 or any(column.text(self.size - 1).strip() for column in rows.columns):
            return []
        self.screen.leave_out(rows.lines == rows.lines[-1])
        return [int(rows.lines[-1])]

    def _refuse_uncalculated_formulas(self) -> None:
        used = (column for index, column in self.columns.items() if index in self.layout.header.roles)
        for column in (self.stamps, self.ends or self.stamps, *used):
            refuse_marked(column.distinct)
        cells = self.rows.cells
        refuse_marked(cells.filter(np.repeat(~self.screen.is_out, len(cells) // self.size)))

    def _reject_wrong_lengths(self) -> None:
        header, rows = self.layout.header, self.rows
        last = max(index for index, role in header.roles.items() if role != Role.IGNORE)
        # Some exports leave off a last cell that is empty.
        fewest = last if header.roles[last] == Role.FLAG else last + 1
        self.screen.reject(
            (rows.widths < fewest) | rows.is_long, lambda row: wrong_length(rows.widths.item(row), len(header.headings))
        )

    def _column(self, role: Role) -> Column | None:
        index = self.layout.header.only(role)
        return None if index is None else self.columns[index]

    def _understand(self) -> None:
        """Refuse, naming every option that is needed, rather than guess at anything."""
        layout, header, said = self.layout, self.layout.header, self.layout.conventions
        refusals: list[Unclear] = []

        @contextmanager
        def asking() -> Iterator[None]:
            try:
                yield
            except Unclear as unclear:
                refusals.append(unclear)

        quantity, everyone = None, Column.filled("", self.size)
        kind = next(filter(header.having, OWNERS), None)
        owners = self._column(kind) if kind else None
        with asking():
            refuse_mixed_rows(header, self.columns, owners or everyone)
        with asking():
            descriptions = [self.columns[index] for index in header.having(Role.MEASURE)] or [everyone]
            self.measures = read_measures(layout, reduce(Column.joined, descriptions), self.screen)
            quantity = self.measures.only_quantity
        with asking():
            self.owners = read_owners(kind, owners, said, self.screen)
        needs_timezone = not seems_to_have_offsets(self.stamps)
        with asking():
            self.times = self._read_times()
            needs_timezone = not said.timezone and self.times.needs_timezone
        with asking():
            values = layout.value_columns + spare_columns(layout)
            self.flags = read_flags(
                header.headings, header.roles, self.columns | self.spare_flags, values, ~self.screen.is_out, said.actual
            )
        with asking():
            self.values.settle_spelling(said.decimal, self.separator, quantity)
        unknowns = {
            "which end of a reading its times mark; give --stamp start|end": not said.stamp,
            "its time zone; give --timezone, such as UTC or Europe/London": needs_timezone and not said.timezone,
        }
        refusals += [Unclear(f"does not say {what}") for what, is_unknown in unknowns.items() if is_unknown]
        if refusals:
            refusals[0].problems = [problem for refusal in refusals for problem in refusal.problems]
            raise refusals[0]

    def _read_times(self) -> DayRows | PeriodRows | StampedRows:
        layout, screen = self.layout, self.screen
        if layout.labels:
            return DayRows(layout, self.stamps, self.rows, self.values, screen=screen)
        is_gap = np.logical_and.reduce(self.values.is_gap.reshape(self.size, -1), axis=1)
        if periods := self._column(Role.PERIOD):
            return PeriodRows(layout, self.stamps, periods, is_gap=is_gap, screen=screen)
        lengths = self._column(Role.MINUTES)
        return StampedRows(layout, self.stamps, ends=self.ends, lengths=lengths, is_gap=is_gap, screen=screen)

    def _place(self) -> ReadingTimes:
        times, headings = self.times, self.layout.value_headings
        placed = times.place(self.owners.refs, self.measures) if isinstance(times, StampedRows) else times.place()
        if isinstance(times, DayRows):
            self.notes += times.notes
        elif (each := len(headings)) > 1:
            starts, minutes, is_known = (np.repeat(own, each) for own in placed[:3])
            return ReadingTimes(starts, minutes, is_known, placed.screen.by_cell(headings))
        return placed

    def _account(self) -> list[ColumnUse]:
        header, quantity = self.layout.header, self.measures.only_quantity
        signs = {said.positive for row in self.measures.grid for said in row if said.is_active}
        how = f", in {quantity.symbol}" if quantity else ""
        how += ", netted" if self.measures.has_channels else f", with {signs.pop()} positive"
        details = dict.fromkeys(self.layout.value_columns, how)
        zone = self.layout.conventions.timezone
        return header.account(details | ({self.layout.time_columns[-1]: f", in {zone}"} if zone else {}))

    def finish(self, now: datetime) -> Submission:
        self._understand()
        placed, values = self._place(), self.values
        is_code, warnings = values.error_codes(~placed.screen.is_out)
        self.notes += [*self.measures.notes, *self.owners.notes]
        warnings += self.flags.warnings(~placed.screen.is_out & ~values.is_gap & ~is_code)
        conversion = Conversion(self.measures, placed, self.layout.conventions)
        conversion.multiply(values, is_void=is_code | self.flags.marks)
        # The texts are the largest thing held, and sorting needs the room.
        del values, self.values, self.times, self.rows, self.columns, self.stamps, self.ends
        found = conversion.readings(self.owners, now, self.flags.marks)
        return replace(found, notes=[*self.notes, *found.notes], warnings=warnings, columns=self._account())
