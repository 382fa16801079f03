"""The rows of a table, text or workbook, as columns that remember their line numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.core.text import tidy

HEADER_WITHIN_LINES = 50
_MOST_TIMES = 600_000
"""Over a year of minutes. A file with more holds few meters, and a dictionary would cost more than it saves."""

Indexes = NDArray[np.int32]
Progress = Callable[[int, int], None]
RateHeader = Callable[[list[str]], int]


@dataclass(frozen=True)
class Column:
    """Row `i` holds `texts[codes[i]]`. Meter files repeat themselves, so each distinct text is parsed once."""

    distinct: pl.Series
    codes: Indexes

    @classmethod
    def of(cls, texts: pl.Series) -> "Column":
        distinct = texts.unique(maintain_order=True)
        return cls(distinct, texts.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32).to_numpy())

    @classmethod
    def filled(cls, text: str, rows: int) -> "Column":
        return cls(pl.Series([text]), np.zeros(rows, dtype=np.int32))

    @cached_property
    def texts(self) -> list[str]:
        return self.distinct.to_list()

    def text(self, row: int) -> str:
        return str(self.distinct[self.codes.item(row)])

    def texts_in(self, rows: NDArray[np.bool_]) -> list[str]:
        return self.texts if rows.all() else [self.texts[code] for code in np.unique(self.codes[rows]).tolist()]

    def joined(self, other: "Column") -> "Column":
        """Each row's two texts, with a space between."""
        pairs, codes = np.unique(self.codes.astype(np.int64) * len(other.distinct) + other.codes, return_inverse=True)
        firsts, seconds = np.divmod(pairs, len(other.distinct))
        return Column(self.distinct.gather(firsts) + " " + other.distinct.gather(seconds), codes.astype(np.int32))

    def respelt(self, texts: Sequence[str] | pl.Series) -> "Column":
        """The same rows with another text for each distinct one. Texts that become equal share a code."""
        merged = Column.of(pl.Series(texts, dtype=pl.String))
        return Column(merged.distinct, merged.codes[self.codes])


@dataclass(frozen=True)
class Rows:
    lines: Indexes
    columns: list[Column]
    cells: pl.Series
    """The cells that were asked for as they are, row after row."""
    widths: Indexes
    """How many cells the row has."""
    is_short: NDArray[np.bool_]
    """The row ends before a column that was asked for."""
    is_long: NDArray[np.bool_]
    """The row has something beyond the last heading."""
    left_out: list[int]
    """The lines that the reader picked to leave out."""


class Table(ABC):
    """An open file whose header has been found, below any title rows."""

    header: list[str]
    header_line: int
    title_rows: list[list[str]]
    separator: str
    line_word = "line"

    @abstractmethod
    def _frames(self, indexes: Sequence[int], progress: Progress) -> Iterator[pl.DataFrame]:
        """Runs of rows that are not empty: `line`, `width`, `long`, and trimmed text in `cell0` and so on."""

    @abstractmethod
    def first_rows(self, most: int) -> list[list[str]]:
        """Those under the header, which `read` still gives."""

    @abstractmethod
    def _reread_header(self) -> None:
        """Have `read` start with the row that was taken for the header."""

    def use_no_header(self, width: int, *, first_is_a_row: bool) -> None:
        """Columns are then known by their numbers. What was taken for the header is the first row, or a title."""
        if first_is_a_row:
            self._reread_header()
        self.header = [f"column {number}" for number in range(1, width + 1)]

    def read(
        self,
        wanted: Sequence[Sequence[int]],
        *,
        max_rows: int,
        cells: Sequence[int] = (),
        time_cell: int | None = None,
        leave_out: Callable[[pl.DataFrame], pl.Series] | None = None,
        progress: Progress = lambda done, total: None,
    ) -> Rows:
        """A column for each group of cell indexes, its cells joined by a space. Empty rows and repeated headers go.

        `cells` is for columns such as noisy readings, in which too few texts repeat to be worth a dictionary. In a
        long series of times, the texts of the `time_cell` may be listed more than once. `leave_out` picks line numbers
        from a run of rows.
        """
        indexes = sorted({*cells, *(index for group in wanted for index in group)})
        headed = [index for index in indexes if index < len(self.header)]
        is_no_data = pl.all_horizontal(pl.col(f"cell{index}") == self.header[index] for index in headed)
        # Codes stay the same from block to block under one set of categories.
        types: list[pl.DataType] = [pl.Categorical(pl.Categories.random()) for _ in wanted]
        texts = [pl.concat_str([f"cell{index}" for index in group], separator=" ") for group in wanted]
        parts: list[list[pl.Series]] = [[] for _ in wanted]
        frames, loose, count, left_out = [], [pl.Series(dtype=pl.String)], 0, list[int]()
        for frame in self._frames(sorted({0, *indexes}), progress):
            frame = frame.filter(~is_no_data)
            count += len(frame)
            if leave_out and len(picked := leave_out(frame)):
                frame = frame.filter(~pl.col("line").is_in(picked.implode()))
                left_out += picked.to_list()
            if count > max_rows:
                raise too_many_rows(max_rows)
            frames.append(frame.select(pl.col("line", "width").cast(pl.Int32), "long"))
            for number, group in enumerate(wanted):
                part = frame.select(texts[number].cast(types[number])).to_series()
                parts[number].append(part)
                if group[0] == time_cell and part.dtype != pl.String and (part.to_physical() > _MOST_TIMES).any():
                    types[number], parts[number] = pl.String(), [each.cast(pl.String) for each in parts[number]]
            if cells:
                loose.append(_row_after_row([frame[f"cell{index}"] for index in cells]))
        if count == len(left_out):
            raise InvalidInput("has a header but no rows")
        whole = pl.concat(frames, rechunk=False)
        lines, widths, is_long = (whole[name].to_numpy() for name in ("line", "width", "long"))
        columns = [_tidied(_column(pl.concat(own, rechunk=False))) for own in parts]
        return Rows(lines, columns, pl.concat(loose, rechunk=False), widths, widths <= headed[-1], is_long, left_out)


def too_many_rows(limit: int) -> TooLarge:
    return TooLarge(f"has more than the limit of {limit:,} rows; split it")


def _row_after_row(columns: list[pl.Series]) -> pl.Series:
    if len(columns) == 1:
        return columns[0]
    order = np.arange(len(columns) * len(columns[0])).reshape(len(columns), -1).T.ravel()
    return pl.concat(columns, rechunk=True).gather(order)


def _column(categorical: pl.Series) -> Column:
    if categorical.dtype == pl.String:
        return Column(categorical, np.arange(len(categorical), dtype=np.int32))
    distinct = categorical.unique(maintain_order=True)
    physical = distinct.to_physical().to_numpy()
    codes = np.zeros(int(physical.max()) + 1, dtype=np.int32)
    codes[physical] = np.arange(len(physical))
    return Column(distinct.cast(pl.String), codes[categorical.to_physical().to_numpy()])


def _tidied(column: Column) -> Column:
    untidy = column.distinct.str.contains(r'[^\x00-\x7f]|^="').arg_true()
    if untidy.is_empty():
        return column
    return column.respelt(column.distinct.clone().scatter(untidy, [tidy(t) for t in column.distinct.gather(untidy)]))
