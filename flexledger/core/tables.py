"""Reading delimited text as people save it, into columns of distinct texts that remember their line numbers."""

import csv
import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flexledger.core.errors import InvalidInput, Problem, TooLarge
from flexledger.core.files import MIB, encoding_of, open_input, undecodable

MAX_BYTES = 1_024 * MIB
MAX_LINE_CHARACTERS = 65_536
HEADER_WITHIN_LINES = 50
SEPARATORS = ",;\t|"

_BLOCK_CHARACTERS = 4 * MIB

Indexes = NDArray[np.int32]


@dataclass(frozen=True)
class Column:
    """Row `i` holds `texts[codes[i]]`. Meter files repeat themselves, so each distinct text is parsed once."""

    texts: list[str]
    codes: Indexes

    def text(self, row: int) -> str:
        return self.texts[self.codes.item(row)]


@dataclass(frozen=True)
class Rows:
    lines: Indexes
    columns: list[Column]
    is_short: NDArray[np.bool_]
    """The row ends before a column that was asked for."""
    is_long: NDArray[np.bool_]
    """The row has something beyond the last heading."""


class TableFile:
    """An open file whose header has been found, below any title rows."""

    def __init__(self, file: BinaryIO, rate_header: Callable[[list[str]], int]) -> None:
        self._file = file
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self._text = io.TextIOWrapper(file, encoding=encoding_of(file))
        top = [line for _ in range(HEADER_WITHIN_LINES) if (line := self._read_line())]
        filled = [index for index, line in enumerate(top) if line.strip()]
        if not filled:
            raise InvalidInput("is empty")
        candidates = [(index, mark, _split(top[index], mark)) for index in filled for mark in SEPARATORS]
        index, self.separator, self.header = max(
            candidates, key=lambda found: (rate_header(found[2]), -found[0], len(found[2]))
        )
        self._header_cells = len(self.header)
        while self.header and not self.header[-1]:
            self.header.pop()
        self.header_line = index + 1
        self.title_rows = [_split(line, self.separator) for line in top[:index]]
        self._unread = "".join(top[index + 1 :])

    def digest(self) -> bytes:
        """Of the file's bytes. Call it after `read`."""
        self._file.seek(0)
        digest = hashlib.sha256()
        while chunk := self._file.read(MIB):
            digest.update(chunk)
        return digest.digest()

    def _read_line(self) -> str:
        line = self._text.readline(MAX_LINE_CHARACTERS)
        if len(line) == MAX_LINE_CHARACTERS:
            raise TooLarge(f"has a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
        if "\0" in line:
            raise InvalidInput("is not a text file")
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

    def read(
        self,
        wanted: Sequence[Sequence[int]],
        *,
        max_rows: int,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> Rows:
        """A column for each group of cell indexes, its cells joined by a space. Empty rows and repeated headers go."""
        dictionaries: list[dict[str, int]] = [{} for _ in wanted]
        parts: list[list[np.ndarray]] = [[] for _ in range(3 + len(wanted))]
        line, count = self.header_line + 1, 0
        for block in self._blocks():
            frame = self._pick(_cells(block, self.separator, first_line=line), wanted)
            line += block.count("\n")
            count += len(frame)
            if count > max_rows:
                raise TooLarge(f"has more than the limit of {max_rows:,} rows; split it")
            arrays = [frame[name].to_numpy() for name in ("line", "short", "long")]
            arrays += [_encode(frame[str(index)], known) for index, known in enumerate(dictionaries)]
            for part, array in zip(parts, arrays, strict=True):
                part.append(array)
            progress(self._file.tell(), self._size)
        if not count:
            raise InvalidInput("has a header but no rows")
        lines, is_short, is_long, *codes = (np.concatenate(part) for part in parts)
        columns = [Column(list(known), own) for known, own in zip(dictionaries, codes, strict=True)]
        return Rows(lines, columns, is_short, is_long)

    def _pick(self, frame: pl.DataFrame, wanted: Sequence[Sequence[int]]) -> pl.DataFrame:
        cells, indexes = pl.col("cells"), sorted({index for group in wanted for index in group})
        frame = frame.with_columns(
            cells.list.get(index, null_on_oob=True).fill_null("").str.strip_chars().alias(f"cell{index}")
            for index in indexes
        )
        is_header = pl.all_horizontal(pl.col(f"cell{index}") == self.header[index] for index in indexes)
        is_empty = pl.all_horizontal(pl.col(f"cell{index}") == "" for index in indexes)
        if frame.select(is_empty.any()).item():
            is_empty = cells.list.join("").str.strip_chars() == ""
        # Even an empty cell too many may be what is left of 1,250 being split in two. Only padding is passed over.
        width = cells.list.len()
        is_long = width > len(self.header)
        if frame.select(is_long.any()).item():
            usual = max(self._header_cells, frame.filter(~is_empty).select(width.mode().min()).item() or 0)
            is_long = (width > usual) | (cells.list.slice(len(self.header)).list.join("").str.strip_chars() != "")
        return frame.filter(~is_header & ~is_empty).select(
            pl.col("line").cast(pl.Int32),
            (cells.list.len() <= indexes[-1]).alias("short"),
            is_long.alias("long"),
            *(
                pl.concat_str([f"cell{index}" for index in group], separator=" ").alias(str(number))
                for number, group in enumerate(wanted)
            ),
        )


@contextmanager
def open_table(path: Path, *, rate_header: Callable[[list[str]], int]) -> Iterator[TableFile]:
    """The header is the first of the top lines, under any usual separator, that `rate_header` rates highest."""
    with open_input(path, max_bytes=MAX_BYTES) as file:
        try:
            yield TableFile(file, rate_header)
        except UnicodeDecodeError as error:
            raise undecodable(error.encoding) from None


def _split(line: str, separator: str) -> list[str]:
    return [
        cell.strip().strip("\ufeff")
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _cells(block: str, separator: str, *, first_line: int) -> pl.DataFrame:
    """Each row's line number and list of cells. Only a block with quotes needs the slower, full CSV parser."""
    block = block.replace("\ufeff", "")  # Files joined end to end keep their byte-order marks.
    if '"' not in block:
        cells = pl.Series("cells", block.removesuffix("\n").split("\n"), pl.String).str.split(separator)
        return cells.to_frame().with_row_index("line", offset=first_line)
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


_UNIT_SEPARATOR = "\x1f"


def _swallows_rows(cell: str, separator: str, row: list[str]) -> bool:
    """Whether a cell of several lines looks like the rows that follow an unclosed quote, not like a note."""
    return any(line.count(separator) >= max(1, len(row) - 1) for line in cell.split("\n")[1:])


def _encode(texts: pl.Series, known: dict[str, int]) -> Indexes:
    distinct = texts.unique(maintain_order=True)
    codes = np.array([known.setdefault(text, len(known)) for text in distinct.to_list()], dtype=np.int32)
    found: Indexes = codes[texts.cast(pl.Enum(distinct)).to_physical().to_numpy()] if len(codes) else codes
    return found
