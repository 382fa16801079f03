"""Lists of records as CSV or xlsx, in and out. What goes out comes back the same, and is never a formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xlsxwriter

from flexledger.core.calendar import LONDON
from flexledger.core.documents import Fields
from flexledger.core.errors import Problem, Refusal, TooLarge, Unclear, quote
from flexledger.core.files import MIB, check_size, open_input
from flexledger.core.tables.archives import MAX_SHEET_COLUMNS
from flexledger.core.tables.column_uses import NOT_READ, ColumnUse, not_stored
from flexledger.core.tables.columns import Column, Table
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.delimited import open_table
from flexledger.core.tables.figures import NumberColumn, read_numbers, unit_of, units_like
from flexledger.core.tables.headings import Layout as Layout
from flexledger.core.tables.headings import Match
from flexledger.core.tables.workbooks import WorkbookTable

MAX_BYTES = 64 * MIB
MAX_UNZIPPED_BYTES = 256 * MIB
MAX_ROWS = 250_000
MAX_WORKBOOK_ROWS = 1_048_576

CSV_TYPE = "text/csv"
XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_CELL_FORMATS = {int: "0", Decimal: "General", date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm", time: "hh:mm"}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"-[0-9.]+")
_NUMBER_CELL = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?")
_NOTHING = ("", "-", "n/a", "na", "none", "null")
_MOST_LOOKED_AT = 50
"""Of the columns that are not known. Any more are known only by their headings."""
_CELLS_LOOKED_AT = 100


@dataclass(frozen=True)
class Sheet:
    places: list[str]
    columns: dict[str, list[str]]
    problems: list[Problem]
    """Rows that do not fit the header. They are not among the others."""
    uses: list[ColumnUse]

    @property
    def cautions(self) -> list[str]:
        return not_stored(self.uses)

    def records(self) -> Iterator[tuple[str, dict[str, str]]]:
        for place, *cells in zip(self.places, *self.columns.values(), strict=True):
            yield place, dict(zip(self.columns, cells, strict=True))

    def drop(self, index: int) -> None:
        for cells in (self.places, *self.columns.values()):
            del cells[index]

    def rows(self) -> Iterator["Row"]:
        """Each row's filled cells, to be read like a document's fields. What is wrong joins `problems`."""
        for place, record in self.records():
            yield Row({name: cell for name, cell in record.items() if cell}, place, self.problems)


class Row(Fields):
    def place_of(self, name: str) -> str:
        return ", ".join(part for part in (self.place, name) if part)


@contextmanager
def open_sheet(path: Path) -> Iterator[BinaryIO]:
    """Any refusal inside names the file."""
    try:
        with open_input(path, max_bytes=MAX_BYTES) as file:
            yield file
    except Refusal as refusal:
        raise refusal.within(str(path)) from None


def read_sheet(file: BinaryIO, layout: Layout, *, decimal: DecimalMark | None = None) -> Sheet:
    check_size(file.seek(0, io.SEEK_END), max_bytes=MAX_BYTES)
    with open_table(file, rate_header=layout.rate, fits=layout.fits, max_unzipped_bytes=MAX_UNZIPPED_BYTES) as table:
        if len(table.header) > MAX_SHEET_COLUMNS:
            raise TooLarge(f"has more than the limit of {MAX_SHEET_COLUMNS:,} columns")
        matches = layout.matched(table.header)
        wanted = {index: match for index, match in matches.items() if match.name in layout.columns}
        unknown = [index for index in range(len(table.header)) if index not in matches]
        sheet, samples = _read(table, wanted, unknown[:_MOST_LOOKED_AT])
    _refuse_unknown(table.header, {index: samples.get(index) for index in unknown}, layout, sheet)
    matches |= _units_below_header(sheet, wanted, layout)
    _refuse_totals(sheet, layout)
    uses = [
        ColumnUse(heading or f"(column {index + 1})", _use(matches.get(index), layout, samples.get(index)))
        for index, heading in enumerate(table.header)
        if heading or samples.get(index)
    ]
    numeric = [
        NumberColumn(m.name, m.unit, sheet.columns[m.name]) for m in matches.values() if m.name in layout.numeric
    ]
    others = (cells for name, cells in sheet.columns.items() if name not in layout.numeric)
    is_workbook = isinstance(table, WorkbookTable)
    as_text = table.numbers_as_text if isinstance(table, WorkbookTable) else set()
    numbers = read_numbers(
        numeric,
        sheet.places,
        mark=decimal,
        separator="," if is_workbook else table.separator,
        is_typed=lambda cell: not is_workbook or not _NUMBER_CELL.fullmatch(cell) or cell.lstrip("-") in as_text,
        other_cells=chain(*samples.values(), *others),
    )
    return replace(sheet, columns=sheet.columns | numbers, uses=uses + sheet.uses)


def is_nothing(cell: str) -> bool:
    """Whether it is what people put in a cell that does not apply."""
    return cell.lower() in _NOTHING


def _units_below_header(sheet: Sheet, wanted: Mapping[int, Match], layout: Layout) -> dict[int, Match]:
    """Take out a first row that holds nothing but units, and give the columns to which they apply."""
    if len(sheet.places) < 2:
        return {}
    cells = {index: sheet.columns[match.name][0] for index, match in wanted.items()}
    filled = {index: cell for index, cell in cells.items() if not is_nothing(cell)}
    units = {index: layout.unit_in(cell, wanted[index].name) for index, cell in filled.items()}
    if not (units or "-" in cells.values()) or None in units.values():
        return {}
    for index, unit in units.items():
        if unit and wanted[index].unit not in ("", unit):
            place = f"{sheet.places[0]}, {wanted[index].name}"
            raise Unclear([Problem(place, f"{quote(cells[index])} differs from its heading's unit; change one")])
    sheet.drop(0)
    return {index: wanted[index]._replace(unit=unit) for index, unit in units.items() if unit}


def _refuse_totals(sheet: Sheet, layout: Layout) -> None:
    """It is not just passed over, since it could be a record that is called Total."""
    last = [cells[-1] for name, cells in sheet.columns.items() if cells and cells[-1] and name not in layout.numeric]
    if len(last) == 1 and _TOTAL.fullmatch(last[0]):
        sheet.problems.append(Problem(sheet.places[-1], "looks like a row of totals; remove it, or fill in its cells"))
        sheet.drop(-1)


def _use(match: Match | None, layout: Layout, sample: list[str] | None) -> str:
    if match is None:
        return "passed over, as it is empty" if sample == [] else NOT_READ
    if match.name in layout.ignored:
        return "passed over, as it is only for information"
    own = unit_of(match.name)
    scale = units_like(own)
    return f"read as {match.name}" + (
        f", from {match.unit}" if scale.get(match.unit) not in (None, scale.get(own)) else ""
    )


def _refuse_unknown(
    header: Sequence[str], samples: Mapping[int, list[str] | None], layout: Layout, sheet: Sheet
) -> None:
    """Unless a column is known to be empty, what it holds must not give way to a default that matters."""
    filled = [(header[index], sample or []) for index, sample in samples.items() if sample != []]
    if layout.strict:
        known = ", ".join(layout.columns)
        causes = (f"the column {quote(heading)} is unknown; expected {known}" for heading, _ in filled if heading)
        sheet.problems.extend(Problem("", cause) for cause in causes)
    if doubts := [
        Problem(
            f"the column {quote(heading)}" if heading else "a column with no heading",
            f"may hold {name}, which no other column gives; head it {name} if so, and otherwise remove it",
        )
        for heading, sample in filled
        if (name := layout.resembled(heading, sample, present=sheet.columns))
    ]:
        raise Unclear(doubts)


def _read(table: Table, wanted: Mapping[int, Match], unknown: Sequence[int]) -> tuple[Sheet, dict[int, list[str]]]:
    """The wanted columns' cells as they are, and some of what each unknown column holds."""
    if isinstance(table, WorkbookTable):
        table.unused = set(range(len(table.header))) - wanted.keys()
    rows = table.read([[index] for index in (*wanted, *unknown)], max_rows=MAX_ROWS)
    own, others = rows.columns[: len(wanted)], rows.columns[len(wanted) :]
    # A row that stops early would otherwise blank its last fields, and may be the end of a file that was cut off.
    # A workbook's cells cannot slip sideways, so what stands beside its list is only a note.
    is_text = not isinstance(table, WorkbookTable)
    misfits = (rows.is_long | (rows.widths <= max(wanted))) & is_text
    problems = [
        Problem(f"line {line}", f"has {'more' if is_long else 'fewer'} cells than the header")
        for line, is_long in zip(rows.lines[misfits].tolist(), rows.is_long[misfits].tolist(), strict=True)
    ]
    kept = ~misfits
    if not is_text:
        kept &= np.any([(column.distinct != "").to_numpy()[column.codes] for column in own], axis=0)
    columns: dict[str, list[str]] = {}
    for match, column in zip(wanted.values(), own, strict=True):
        texts = [text[1:] if is_text and text[:1] == "'" and _FORMULA.match(text) else text for text in column.texts]
        cells = [texts[code] for code in column.codes[kept].tolist()]
        columns[match.name] = _joined(columns[match.name], cells) if match.name in columns else cells
    places = [f"{table.line_word} {line}" for line in rows.lines[kept].tolist()]
    beside = [ColumnUse("(beyond the last heading)", NOT_READ)] if rows.is_long[~misfits].any() else []
    return Sheet(places, columns, problems, beside), dict(zip(unknown, map(_sample, others), strict=True))


def _joined(*columns: list[str]) -> list[str]:
    return [";".join(cell for cell in row if not is_nothing(cell)) for row in zip(*columns, strict=True)]


def _sample(column: Column) -> list[str]:
    return [cell for cell in column.distinct.head(_CELLS_LOOKED_AT) if cell]


def cell_text(cell: object) -> str:
    """An instant is by the London clock, with its offset. A number has no exponent."""
    if isinstance(cell, datetime):
        return cell.astimezone(LONDON).isoformat(timespec="seconds")
    return "" if cell is None else format(cell, "f") if isinstance(cell, Decimal) else str(cell)


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    buffer.write("\ufeff")
    writer.writerow(header)
    for row in rows:
        texts = map(cell_text, row)
        writer.writerow(
            [f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text for text in texts]
        )
        if buffer.tell() > 65_536:
            yield buffer.getvalue().encode()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue().encode()


def write_xlsx(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """An int, a Decimal, a date or a time is stored as one. Anything else is text, and so never a formula.

    A workbook has no time zones, so an instant is by the London clock.
    """
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.set_column(0, len(header) - 1, 20, workbook.add_format({"num_format": "@"}))
        sheet.freeze_panes(1, 0)
        formats = {kind: workbook.add_format({"num_format": shown}) for kind, shown in _CELL_FORMATS.items()}
        for number, row in enumerate(chain([header], rows)):
            if number >= MAX_WORKBOOK_ROWS:  # The library would drop the rest in silence.
                raise TooLarge(f"a workbook holds at most {MAX_WORKBOOK_ROWS:,} rows; choose CSV, or ask for less")
            for index, cell in enumerate(row):
                if isinstance(cell, datetime):
                    sheet.write_datetime(number, index, cell.astimezone(LONDON).replace(tzinfo=None), formats[datetime])
                elif type(cell) in formats:
                    sheet.write(number, index, cell, formats[type(cell)])
                elif cell not in (None, ""):
                    sheet.write_string(number, index, str(cell))
    return buffer.getvalue()
