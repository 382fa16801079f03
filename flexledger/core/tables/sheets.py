"""Lists of records as CSV or xlsx, in and out. What goes out comes back the same, and is never a formula."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xlsxwriter

from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge, quote
from flexledger.core.files import MIB, check_size, open_input
from flexledger.core.tables.archives import MAX_SHEET_COLUMNS
from flexledger.core.tables.columns import Table
from flexledger.core.tables.decimals import DecimalMark, as_plain_decimals
from flexledger.core.tables.delimited import open_table
from flexledger.core.tables.workbooks import WorkbookTable
from flexledger.core.text import squashed

MAX_BYTES = 64 * MIB
MAX_UNZIPPED_BYTES = 256 * MIB
MAX_ROWS = 250_000

CSV_TYPE = "text/csv"
XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"-[0-9.]+")


@dataclass(frozen=True)
class Layout:
    """The columns that a reader knows. Headings match in any case and spacing."""

    columns: Sequence[str]
    required: Collection[str]
    numeric: Collection[str] = ()
    ignored: Collection[str] = ()
    aliases: Mapping[str, str] | None = None

    def names(self, header: Sequence[str]) -> list[str | None]:
        known = {name: name for name in (*self.columns, *self.ignored)} | dict(self.aliases or {})
        by_heading = {squashed(heading): name for heading, name in known.items()}
        return [by_heading.get(squashed(heading)) for heading in header]

    def rate(self, header: list[str]) -> int:
        return len(set(self.names(header)) - {None})

    def fits(self, header: list[str]) -> bool:
        return set(self.required) <= set(self.names(header))


@dataclass(frozen=True)
class Sheet:
    places: list[str]
    columns: dict[str, list[str]]
    problems: list[Problem]
    """Rows that do not fit the header. They are not among the others."""
    cautions: list[str]

    def records(self) -> Iterator[tuple[str, dict[str, str]]]:
        for place, *cells in zip(self.places, *self.columns.values(), strict=True):
            yield place, dict(zip(self.columns, cells, strict=True))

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
        sheet = _read(table, layout)
    for name in sheet.columns.keys() & set(layout.numeric):
        distinct = list(dict.fromkeys(sheet.columns[name]))
        plain = as_plain_decimals(distinct, decimal, separator=table.separator, option="the decimal mark as ")
        sheet.columns[name] = list(map(dict(zip(distinct, plain, strict=True)).__getitem__, sheet.columns[name]))
    return sheet


def _wanted(header: Sequence[str], layout: Layout) -> tuple[dict[str, int], list[str]]:
    names = layout.names(header)
    problems = [f"has no column headed {quote(name)}" for name in layout.required if name not in names]
    problems += [f"has two columns for {quote(name)}" for name in layout.columns if names.count(name) > 1]
    if problems:
        raise InvalidInput(Problem("", cause) for cause in problems)
    cautions = [
        f"the column {quote(h)} was not stored" for h, name in zip(header, names, strict=True) if h and not name
    ]
    return {name: index for index, name in enumerate(names) if name and name in layout.columns}, cautions


def _read(table: Table, layout: Layout) -> Sheet:
    if len(table.header) > MAX_SHEET_COLUMNS:
        raise TooLarge(f"has more than the limit of {MAX_SHEET_COLUMNS:,} columns")
    wanted, cautions = _wanted(table.header, layout)
    rows = table.read([[index] for index in wanted.values()], max_rows=MAX_ROWS)
    # A row that stops early would otherwise blank its last fields, and may be the end of a file that was cut off.
    # A workbook's cells cannot slip sideways, so what stands beside its list is only a note.
    is_text = not isinstance(table, WorkbookTable)
    misfits = (rows.is_long | rows.is_short) & is_text
    problems = [
        Problem(f"line {line}", f"has {'more' if is_long else 'fewer'} cells than the header")
        for line, is_long in zip(rows.lines[misfits].tolist(), rows.is_long[misfits].tolist(), strict=True)
    ]
    found = {}
    for name, column in zip(wanted, rows.columns, strict=True):
        texts = [text[1:] if is_text and text[:1] == "'" and _FORMULA.match(text) else text for text in column.texts]
        found[name] = texts, column.codes
    kept = ~misfits
    if not is_text:
        kept &= np.any([(column.distinct != "").to_numpy()[column.codes] for column in rows.columns], axis=0)
    columns = {name: [texts[code] for code in codes[kept].tolist()] for name, (texts, codes) in found.items()}
    return Sheet([f"{table.line_word} {line}" for line in rows.lines[kept].tolist()], columns, problems, cautions)


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    buffer.write("\ufeff")
    writer.writerow(header)
    for row in rows:
        texts = ("" if cell is None else str(cell) for cell in row)
        writer.writerow(
            [f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text for text in texts]
        )
        if buffer.tell() > 65_536:
            yield buffer.getvalue().encode()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue().encode()


def write_xlsx(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Every cell is text, so that nothing is taken for a formula or rounded as a number."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.set_column(0, len(header) - 1, 20, workbook.add_format({"num_format": "@"}))
        sheet.freeze_panes(1, 0)
        for number, row in enumerate(chain([header], rows)):
            for index, cell in enumerate(row):
                if cell not in (None, ""):
                    sheet.write_string(number, index, str(cell))
    return buffer.getvalue()
