"""Lists of records as CSV or xlsx, in and out. What goes out comes back the same, and is never a formula."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import fastexcel
import xlsxwriter

from flexledger.core.decimals import DecimalMark, as_plain_decimals
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge, quote
from flexledger.core.files import MIB, check_size, open_input, undecodable
from flexledger.core.tables import HEADER_WITHIN_LINES, TableFile
from flexledger.core.text import squashed

MAX_BYTES = 64 * MIB
MAX_UNZIPPED_BYTES = 256 * MIB
MAX_ROWS = 250_000
MAX_CELLS = 10_000_000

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
    file.seek(0)
    is_workbook = file.read(4) == b"PK\x03\x04"
    file.seek(0)
    try:
        sheet, separator = (_read_workbook(file.read(), layout), ",") if is_workbook else _read_text(file, layout)
    except UnicodeDecodeError as error:
        raise undecodable(error.encoding) from None
    for name in sheet.columns.keys() & set(layout.numeric):
        distinct = list(dict.fromkeys(sheet.columns[name]))
        plain = as_plain_decimals(distinct, decimal, separator=separator, option="the decimal mark as ")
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


def _check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLarge(f"has more than the limit of {MAX_ROWS:,} rows; split it")


def _read_text(file: BinaryIO, layout: Layout) -> tuple[Sheet, str]:
    table = TableFile(file, layout.rate)
    wanted, cautions = _wanted(table.header, layout)
    rows = table.read([[index] for index in wanted.values()], max_rows=MAX_ROWS)
    # A row that stops early would otherwise blank its last fields, and may be the end of a file that was cut off.
    misfits = rows.is_long | rows.is_short
    problems = [
        Problem(f"line {line}", f"has {'more' if is_long else 'fewer'} cells than the header")
        for line, is_long in zip(rows.lines[misfits].tolist(), rows.is_long[misfits].tolist(), strict=True)
    ]
    columns = {}
    for name, column in zip(wanted, rows.columns, strict=True):
        texts = [text[1:] if text[:1] == "'" and _FORMULA.match(text) else text for text in column.texts]
        columns[name] = [texts[code] for code in column.codes[~misfits].tolist()]
    return Sheet(
        [f"line {line}" for line in rows.lines[~misfits].tolist()], columns, problems, cautions
    ), table.separator


def _check_workbook(content: bytes) -> None:
    """The parser lays out the whole rectangle of a sheet, so one far-off cell could cost gigabytes."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNZIPPED_BYTES:
            raise TooLarge(f"unzips to more than the limit of {MAX_UNZIPPED_BYTES // MIB} MiB; split it")
        for member in archive.infolist():
            if "worksheets/" in member.filename and member.filename.endswith(".xml"):
                xml = archive.read(member)
                letters = max(
                    set(re.findall(rb"""\br=["']([A-Za-z]+)[0-9]""", xml)), key=lambda c: (len(c), c), default=b"A"
                )
                width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))
                height = max(
                    (int(found[1]) for found in re.finditer(rb"""\br=["'][A-Za-z]*([0-9]{1,9})""", xml)), default=0
                )
                if error := re.search(rb"""<(?:\w+:)?c r="([A-Z]+[0-9]+)"[^>]* t="e\"""", xml):
                    raise InvalidInput(
                        [Problem(f"cell {error[1].decode()}", "holds a spreadsheet error, such as #N/A")]
                    )
                if width * height > MAX_CELLS:
                    raise TooLarge(f"has a sheet that spans more than the limit of {MAX_CELLS:,} cells")


def _read_workbook(content: bytes, layout: Layout) -> Sheet:
    try:
        _check_workbook(content)
        workbook = fastexcel.read_excel(content)
        frames = {
            name: workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in workbook.sheet_names
        }
    except (zipfile.BadZipFile, fastexcel.FastExcelError, NotImplementedError, RuntimeError, EOFError, zlib.error):
        raise InvalidInput("is not an xlsx workbook that can be opened") from None
    found = []
    for name, frame in frames.items():
        top = [[(cell or "").strip() for cell in row] for row in frame.head(HEADER_WITHIN_LINES).rows()]
        if top:
            index = max(range(len(top)), key=lambda i, top=top: layout.rate(top[i]))  # type: ignore[misc]
            found.append((name, index, top[index]))
    fitting = [each for each in found if set(layout.required) <= set(layout.names(each[2]))]
    if len(fitting) > 1:
        raise InvalidInput(f"has such a list on several sheets ({', '.join(quote(f[0]) for f in fitting)}); keep one")
    if not found:
        raise InvalidInput("is empty")
    name, index, header = (fitting or found)[0]
    wanted, cautions = _wanted(header, layout)
    _check_rows(len(frames[name]) - index - 1)
    body = frames[name].slice(index + 1)
    cells = {name: [(cell or "").strip() for cell in body[:, at].to_list()] for name, at in wanted.items()}
    filled = [row for row, values in enumerate(zip(*cells.values(), strict=True)) if any(values)]
    if not filled:
        raise InvalidInput("has a header but no rows")
    columns = {name: [values[row] for row in filled] for name, values in cells.items()}
    return Sheet([f"row {index + 2 + row}" for row in filled], columns, [], cautions)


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
