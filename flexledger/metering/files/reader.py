"""From a file to checked readings."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flexledger.core.errors import InvalidInput, Problem, Refusal, Unclear
from flexledger.core.files import MIB, open_input
from flexledger.core.tables.columns import HEADER_WITHIN_LINES, Column, Progress, Table, too_many_rows
from flexledger.core.tables.delimited import open_table
from flexledger.core.tables.workbooks import WorkbookTable, is_workbook
from flexledger.metering.files.channels import assemble_netted
from flexledger.metering.files.clocks import ReadingTimes
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.headings import is_measure
from flexledger.metering.files.layout import Layout, is_header, rate_header, recognise
from flexledger.metering.files.measures import read_measures
from flexledger.metering.files.owners import read_owners
from flexledger.metering.files.periods import PeriodRows
from flexledger.metering.files.stamped import StampedRows, seems_to_have_offsets
from flexledger.metering.files.stamps import has_times_of_day
from flexledger.metering.files.values import Values
from flexledger.metering.files.wide import TOO_FEW_CELLS, TOO_MANY_CELLS, DayRows, spare_columns
from flexledger.metering.submission import Screen, Submission, assemble

MAX_BYTES = 1_024 * MIB
MAX_UNZIPPED_BYTES = 512 * MIB
MAX_ROWS = 20_000_000
MAX_VALUES = 25_000_000
"""Half a million rows of one day each."""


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
    try:
        with open_input(path, max_bytes=MAX_BYTES) as file:
            digest, lines = _survey(file)
            with open_table(
                file, rate_header=rate_header, fits=is_header, max_unzipped_bytes=MAX_UNZIPPED_BYTES, keep_errors=True
            ) as table:
                reading = _Reading(table, given, lines, progress)
        del table
        submission = reading.finish(now)
    except Refusal as refusal:
        raise refusal.within(source) from None
    return replace(submission, source=source, origin=digest + given.fingerprint())


def _survey(file: BinaryIO) -> tuple[bytes, int]:
    """The file's hash and, for text, its lines, so that too many are refused before any is parsed."""
    is_text, digest, lines = not is_workbook(file), hashlib.sha256(), 0
    while chunk := file.read(MIB):
        digest.update(chunk)
        lines += is_text and int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    file.seek(0)
    return digest.digest(), lines


def _refuse_readings_above_header(table: Table, layout: Layout) -> None:
    for line, cells in enumerate(table.title_rows, 1):
        if len(cells) >= len(table.header) and all(
            re.match(r"[-+.]?\d", cells[index]) for index in (layout.value_columns[0], *layout.time_columns)
        ):
            word = table.line_word
            raise InvalidInput(
                [Problem(f"{word} {line}", f"is a reading, but the header is on {word} {table.header_line}")]
            )


def _wanted(layout: Layout) -> dict[str, list[int]]:
    single = {
        "units": layout.unit_column,
        "mpans": layout.mpan_column,
        "periods": layout.period_column,
        "lengths": layout.minutes_column,
        **{f"site {index}": index for index in layout.site_columns},
    }
    groups = {"times": layout.time_columns, "ends": layout.end_columns, "descriptions": layout.describing_columns}
    return {name: [index] for name, index in single.items() if index is not None} | {
        name: indexes for name, indexes in groups.items() if indexes
    }


class _Reading:
    """One pass over a file's columns, marking bad rows as it goes."""

    def __init__(self, table: Table, given: Conventions, lines: int, progress: Progress) -> None:
        layout = recognise(table.header, given)
        _refuse_readings_above_header(table, layout)
        most = min(MAX_ROWS, MAX_VALUES // len(layout.value_columns))
        if lines > most + HEADER_WITHIN_LINES:
            raise too_many_rows(most)
        wanted, spare = _wanted(layout), spare_columns(layout)
        rows = table.read(
            list(wanted.values()),
            cells=layout.value_columns + spare,
            time_cell=layout.time_columns[0],
            max_rows=most,
            progress=progress,
        )
        self.columns = dict(zip(wanted, rows.columns, strict=True))
        if layout.period_column is not None and has_times_of_day(self.columns["times"]):
            layout = recognise(table.header, given, by_period=False)
            del self.columns["periods"]
        if "units" in self.columns and all(map(is_measure, self.columns["units"].texts)):
            self._describe_by(self.columns.pop("units"))
            layout = replace(layout, unit_column=None, is_portals_own=False)
        self.layout = replace(layout, value_headings=layout.value_headings + layout.value_headings[: len(spare)])
        self.separator, self.values, self.size = table.separator, Values(rows.cells), len(rows.lines)
        numbers, word = rows.lines, table.line_word
        self.screen = Screen(self.size, lambda row: f"{word} {numbers[row]}")
        self.rows = rows
        if not layout.labels and not isinstance(table, WorkbookTable):
            self.screen.reject(rows.is_short, lambda _: TOO_FEW_CELLS)
            self.screen.reject(rows.is_long, lambda _: TOO_MANY_CELLS)

    def _describe_by(self, measures: Column) -> None:
        if other := self.columns.get("descriptions"):
            measures = Column.of(measures.distinct.gather(measures.codes) + " " + other.distinct.gather(other.codes))
        self.columns["descriptions"] = measures

    def _understand(self) -> None:
        """Refuse, naming every option that is needed, rather than guess at anything."""
        layout, columns, said = self.layout, self.columns, self.layout.conventions
        problems: list[Problem] = []

        @contextmanager
        def asking() -> Iterator[None]:
            try:
                yield
            except Unclear as unclear:
                problems.extend(unclear.problems)

        quantity = None
        with asking():
            descriptions = columns.get("descriptions") or Column.filled("", self.size)
            self.measures = read_measures(layout, descriptions, self.screen)
            quantity = self.measures.only_quantity
        with asking():
            sites = {layout.header[index]: columns[f"site {index}"] for index in layout.site_columns}
            self.owners = read_owners(
                units=columns.get("units"), mpans=columns.get("mpans"), sites=sites, given=said, screen=self.screen
            )
        needs_timezone = not seems_to_have_offsets(columns["times"])
        with asking():
            self.times = self._read_times()
            needs_timezone = not said.timezone and self.times.needs_timezone
        with asking():
            self.values.settle_spelling(said.decimal, self.separator, quantity)
        unknowns = {
            "which end of a reading its times mark; give --stamp start|end": not said.stamp,
            "its time zone; give --timezone, such as UTC or Europe/London": needs_timezone and not said.timezone,
        }
        problems += [Problem("", f"does not say {what}") for what, is_unknown in unknowns.items() if is_unknown]
        if problems:
            raise Unclear(problems)

    def _read_times(self) -> DayRows | PeriodRows | StampedRows:
        layout, columns, screen = self.layout, self.columns, self.screen
        if layout.labels:
            return DayRows(layout, columns["times"], self.rows, self.values, screen=screen)
        is_gap = np.logical_and.reduce(self.values.is_gap.reshape(self.size, -1), axis=1)
        if "periods" in columns:
            return PeriodRows(layout, columns["times"], columns["periods"], is_gap=is_gap, screen=screen)
        ends, lengths = columns.get("ends"), columns.get("lengths")
        return StampedRows(layout, columns["times"], ends=ends, lengths=lengths, is_gap=is_gap, screen=screen)

    def _place(self) -> ReadingTimes:
        times, layout, measures, refs = self.times, self.layout, self.measures, self.owners.refs
        if isinstance(times, DayRows):
            return times.place()
        if isinstance(times, PeriodRows):
            placed = times.place()
        else:
            placed = times.place(
                owners=refs,
                streams=refs.codes * len(measures.grid) + measures.kinds if len(measures.grid) > 1 else refs.codes,
                usual_minutes=layout.usual_minutes or (q.usual_minutes if (q := measures.only_quantity) else 30),
                assume_usual=layout.is_portals_own or bool(layout.usual_minutes),
            )
        if (each := len(layout.value_headings)) == 1:
            return placed
        starts, minutes, is_known = (np.repeat(own, each) for own in (placed.starts, placed.minutes, placed.is_known))
        return ReadingTimes(starts, minutes, is_known, placed.screen.by_cell(layout.value_headings))

    def finish(self, now: datetime) -> Submission:
        self._understand()
        placed, refs = self._place(), self.owners.refs
        notes = [*self.layout.notes, *self.measures.notes, *self.owners.notes]
        notes += self.times.notes if isinstance(self.times, DayRows) else []
        watts = self.values.watts(self.measures.watts_each(placed.minutes), placed.screen)
        # The texts are the largest thing held, and sorting needs the room.
        del self.values, self.times, self.rows, self.columns
        if len(watts) > self.size:
            refs = Column(refs.distinct, np.repeat(refs.codes, len(watts) // self.size))
        if self.measures.has_channels:
            is_export = self.measures.is_export()
            found = assemble_netted(refs=refs, is_export=is_export, placed=placed, watts=watts, now=now)
        else:
            found = assemble(
                refs=refs.texts,
                units=refs.codes,
                starts=placed.starts,
                minutes=placed.minutes,
                watts=watts,
                screen=placed.screen,
                now=now,
            )
        units = (
            [replace(own, is_meter_point=True) for own in found.units] if self.owners.is_meter_point else found.units
        )
        return replace(found, units=units, notes=[*notes, *found.notes])
