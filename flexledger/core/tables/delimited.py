"""Reading delimited text as people save it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import BinaryIO

import polars as pl

from flexledger.core.errors import InvalidInput, Problem, TooLarge
from flexledger.core.files import MIB, UNDECODABLE, encoding_of
from flexledger.core.tables.columns import HEADER_WITHIN_LINES, Progress, RateHeader, Table
from flexledger.core.tables.workbooks import WorkbookTable, is_workbook
from flexledger.core.text import tidy

MAX_LINE_CHARACTERS = 65_536
SEPARATORS = ",;\t|"

_BLOCK_CHARACTERS = 4 * MIB
_ROWS_AT_ONCE = 250_000
_UNIT_SEPARATOR = "\x1f"


@contextmanager
def open_table(
    file: BinaryIO,
    *,
    rate_header: RateHeader,
    fits: Callable[[list[str]], bool],
    max_unzipped_bytes: int,
    keep_errors: bool = False,
) -> Iterator[Table]:
    """Text or a workbook, as its content shows. The header is the first top row that `rate_header` rates highest."""
    if is_workbook(file):
        yield WorkbookTable(
            file, rate_header, fits=fits, max_unzipped_bytes=max_unzipped_bytes, keep_errors=keep_errors
        )
        return
    try:
        yield TableFile(file, rate_header)
    except UnicodeError:
        raise InvalidInput(UNDECODABLE) from None


class TableFile(Table):
    """Text with any usual separator."""

    def __init__(self, file: BinaryIO, rate_header: RateHeader) -> None:
        self._file = file
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self._text = io.TextIOWrapper(file, encoding=encoding_of(file))
        top = [line for _ in range(HEADER_WITHIN_LINES) if (line := self._read_line())]
        filled = [index for index, line in enumerate(top) if line.strip()]
        if not filled:
            raise InvalidInput("is empty")
        spans = [(first, end) for first in filled for end in {first + 1, _end_of_record(top, first)}]
        candidates = [
            (first, end, mark, _split("".join(top[first:end]), mark)) for first, end in spans for mark in SEPARATORS
        ]
        index, end, self.separator, self.header = max(
            candidates, key=lambda found: (rate_header(found[3]), -found[0], len(found[3]), found[1])
        )
        self._header_cells = len(self.header)
        while self.header and not self.header[-1]:
            self.header.pop()
        self.header_line = end
        self.title_rows = [_split(line, self.separator) for line in top[:index]]
        self._header_text, self._unread = "".join(top[index:end]), "".join(top[end:])

    def first_rows(self, most: int) -> list[list[str]]:
        lines = self._unread.split("\n", most)[:-1]
        self._unread += "".join(self._read_line() for _ in range(most - len(lines)))
        rows = (_split(line, self.separator) for line in self._unread.split("\n", most)[:most])
        return [row for row in rows if any(row)]

    def _reread_header(self) -> None:
        self._unread = self._header_text + self._unread
        self.header_line = len(self.title_rows)

    def use_no_header(self, width: int, *, first_is_a_row: bool) -> None:
        super().use_no_header(width, first_is_a_row=first_is_a_row)
        self._header_cells = max(width, self._header_cells)

    def _read_line(self) -> str:
        line = self._text.readline(MAX_LINE_CHARACTERS)
        if len(line) == MAX_LINE_CHARACTERS:
            raise TooLarge(f"has a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
        if "\0" in line:
            raise InvalidInput("is not a text file; save it as CSV in UTF-8")
        return line

    def _blocks(self) -> Iterator[str]:
        while block := self._unread + self._text.read(_BLOCK_CHARACTERS) + self._read_line():
            self._unread = ""
            # A quoted cell may hold line breaks. A stray quote must not pull in the whole file.
            quotes, more = block.count('"'), list[str]()
            while quotes % 2 and len(more) < 1_000 and (line := self._read_line()):
                more.append(line)
                quotes += line.count('"')
            yield "".join([block, *more])

    def _frames(self, indexes: Sequence[int], progress: Progress) -> Iterator[pl.DataFrame]:
        line = self.header_line + 1
        for block in self._blocks():
            # Files joined end to end keep their byte-order marks.
            block = _without_idle_quotes(block.replace("\ufeff", ""), self.separator)
            lines = block.count("\n") + (not block.endswith("\n"))
            frame = self._even_rows(block, lines, indexes, first_line=line)
            if frame is None:
                # Each row is padded to the header's width, so millions of short ones are counted a slice at a time.
                for rows in _cells(block, self.separator, first_line=line).iter_slices(_ROWS_AT_ONCE):
                    yield self._uneven_rows(rows, indexes)
            else:
                yield frame
            line += lines
            progress(self._file.tell(), self._size)

    def _even_rows(self, block: str, lines: int, indexes: Sequence[int], *, first_line: int) -> pl.DataFrame | None:
        """The quick way, for a block with no quotes in which every line has as many cells as the header."""
        width = self._header_cells
        if '"' in block or width < 2 or block.count(self.separator) != lines * (width - 1):
            return None
        names = [f"cell{index}" for index in range(width)]
        try:
            frame = pl.read_csv(
                (self.separator.join(names) + "\n" + block).encode(),
                separator=self.separator,
                quote_char=None,
                infer_schema=False,
            )
        except pl.exceptions.PolarsError:
            return None
        # The right number of separators in all could still hide a short line and a long one.
        if len(frame) != lines or (frame[names[-1]].has_nulls() and not _is_even(block, self.separator, width)):
            return None
        cells = pl.all().fill_null("")
        frame = frame.select(cells.str.strip_chars() if _may_be_padded(block, self.separator) else cells)
        return (
            frame.with_row_index("line", offset=first_line)
            .filter(pl.any_horizontal(pl.col(names) != ""))
            .with_columns(
                pl.lit(width).alias("width"),
                pl.any_horizontal(False, *(pl.col(name) != "" for name in names[len(self.header) :])).alias("long"),
                *(pl.lit("").alias(f"cell{index}") for index in indexes if index >= width),
            )
        )

    def _uneven_rows(self, frame: pl.DataFrame, indexes: Sequence[int]) -> pl.DataFrame:
        cells = pl.col("cells")
        frame = frame.with_columns(
            cells.list.get(index, null_on_oob=True).fill_null("").str.strip_chars().alias(f"cell{index}")
            for index in indexes
        )
        if frame.select(pl.all_horizontal(pl.col(f"cell{index}") == "" for index in indexes).any()).item():
            frame = frame.filter(cells.list.join("").str.strip_chars() != "")
        # Even an empty cell too many may be what is left of 1,250 being split in two. Only padding is passed over.
        width = cells.list.len()
        is_long = width > len(self.header)
        if frame.select(is_long.any()).item():
            usual = max(self._header_cells, frame.select(width.mode().min()).item())
            is_long = (width > usual) | (cells.list.slice(len(self.header)).list.join("").str.strip_chars() != "")
        return frame.with_columns(width.alias("width"), is_long.alias("long")).drop("cells")


def _is_even(block: str, separator: str, width: int) -> bool:
    return bool((_lines(block).str.count_matches(separator, literal=True) == width - 1).all())


def _lines(block: str) -> pl.Series:
    lines: pl.Series = pl.Series([block.removesuffix("\n")]).str.split("\n")[0]
    return lines


def _may_be_padded(block: str, separator: str) -> bool:
    return not block.isascii() or any(space in block for space in " \t\v\f" if space != separator)


def _without_idle_quotes(block: str, separator: str) -> str:
    """Many exports quote every cell. Where no cell needs it, the quotes can just go."""
    if '"' not in block:
        return block
    mark = re.escape(separator).replace("\\\t", r"\t")
    cell = rf'(?:"[^"\n{mark}]*"|[^"\n{mark}]*)'
    is_idle = pl.Series([block]).str.contains(rf"\A{cell}(?:[\n{mark}]{cell})*\z").item()
    return block.encode().translate(None, b'"').decode() if is_idle else block


def _end_of_record(lines: list[str], first: int) -> int:
    """A heading that was wrapped in its spreadsheet cell is saved in quotes, over several lines."""
    quotes = accumulate(line.count('"') for line in lines[first:])
    return next((end for end, total in enumerate(quotes, first + 1) if total % 2 == 0), first + 1)


def _split(line: str, separator: str) -> list[str]:
    reader = csv.reader(io.StringIO(line.replace("\ufeff", "")), delimiter=separator, skipinitialspace=True)
    try:
        records = list(reader)
    except csv.Error:
        return []
    if len(records) != 1 or any(
        _swallows_rows(cell, separator, records[0]) for cell in records[0] if "\n" in cell[:-1]
    ):
        return []
    return [tidy(cell) for cell in records[0]]


def _cells(block: str, separator: str, *, first_line: int) -> pl.DataFrame:
    """Each row's line number and list of cells. Only a block with quotes needs the slower, full CSV parser."""
    if '"' not in block:
        return _lines(block).str.split(separator).to_frame("cells").with_row_index("line", offset=first_line)
    reader = csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True)
    lines, rows, line = [], [], first_line
    try:
        for row in reader:
            if first_line + reader.line_num > line + 1 and any(_swallows_rows(cell, separator, row) for cell in row):
                raise csv.Error("a quotation mark is not closed")
            lines.append(line)
            rows.append(_UNIT_SEPARATOR.join(row))
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InvalidInput([Problem(f"line {line}", f"is not valid CSV: {error}")]) from None
    cells = pl.Series(rows, dtype=pl.String).str.split(_UNIT_SEPARATOR)
    return pl.DataFrame({"line": lines, "cells": cells})


def _swallows_rows(cell: str, separator: str, row: list[str]) -> bool:
    """Whether a cell of several lines looks like the rows that follow an unclosed quote, not like a note."""
    return any(line.count(separator) >= max(1, len(row) - 1) for line in cell.split("\n")[1:])
