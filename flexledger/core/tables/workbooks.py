"""Reading a table from an xlsx workbook, as the text that its cells stand for."""

import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import fastexcel
import polars as pl

from flexledger.core.errors import InvalidInput, quote
from flexledger.core.tables import formulas
from flexledger.core.tables.archives import MAX_CELLS, UNREADABLE, repack_workbook, too_many_cells
from flexledger.core.tables.columns import HEADER_WITHIN_LINES, Progress, RateHeader, Rows, Table
from flexledger.core.tables.decimals import NATIVE_NUMBERS
from flexledger.core.tables.merges import Merges, ranges_on
from flexledger.core.text import tidy

_CELLS_AT_ONCE = 500_000


def is_workbook(file: BinaryIO) -> bool:
    file.seek(0)
    head = file.read(4)
    file.seek(0)
    return head == b"PK\x03\x04"


class WorkbookTable(Table):
    """The one sheet whose header `fits`. With `keep_errors`, a cell such as #N/A is that text, not a refusal."""

    line_word = "row"
    unused: Collection[int] = ()
    """Columns that a reader only looks at. In any other that it asks for, a formula with no value is refused."""

    def __init__(
        self,
        file: BinaryIO,
        rate_header: RateHeader,
        *,
        fits: Callable[[list[str]], bool],
        max_unzipped_bytes: int,
        keep_errors: bool = False,
    ) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "checked.xlsx"
            survey = repack_workbook(file, path, max_bytes=max_unzipped_bytes, keep_errors=keep_errors)
            sheets, first_columns = _load(path)
            name = self._choose_sheet(sheets, rate_header, fits)
            self._sheet, self._merges = sheets[name], None
            if survey.merged and len(ranges := ranges_on(list(sheets).index(name), path, survey.merged)):
                self._merges = Merges(ranges, first_column=first_columns[name], max_bytes=max_unzipped_bytes)
        self.numbers_as_text, self._has_marks = survey.numbers_as_text, survey.has_marks
        self.separator = "," if self.numbers_as_text else NATIVE_NUMBERS
        formulas.refuse_marked(pl.Series(self.header, dtype=pl.String))

    def _choose_sheet(
        self, sheets: dict[str, pl.DataFrame], rate_header: RateHeader, fits: Callable[[list[str]], bool]
    ) -> str:
        found = []
        for name, frame in sheets.items():
            top = [[tidy(cell) for cell in row] for row in _as_text(frame.head(HEADER_WITHIN_LINES)).rows()]
            if ratings := [rate_header(cells) for cells in top]:
                found.append((name, top[: ratings.index(max(ratings)) + 1], max(ratings)))
        if not found:
            raise InvalidInput("is empty")
        fitting = [each for each in found if fits(each[1][-1])]
        if len(fitting) > 1:
            names = ", ".join(quote(name) for name, _, _ in fitting)
            raise InvalidInput(f"has such a list on several sheets ({names}); keep one")
        name, top, _ = max(fitting or found, key=lambda each: each[2])
        *self.title_rows, self.header = top
        while self.header and not self.header[-1]:
            self.header.pop()
        self.header_line = len(top)
        return name

    @property
    def _body(self) -> pl.DataFrame:
        return self._sheet.slice(self.header_line)

    def first_rows(self, most: int) -> list[list[str]]:
        top = self._sheet.head(self.header_line + most)
        if self._merges:
            top = self._merges.filled(top, first_row=self.header_line, used=range(top.width))
        return [list(map(tidy, row)) for row in _as_text(top.slice(self.header_line)).rows() if any(row)]

    def read(self, wanted: Sequence[Sequence[int]], *, cells: Sequence[int] = (), **options: Any) -> Rows:
        if self._merges:
            asked = {*cells, *(index for group in wanted for index in group)}
            # A meter file's reader cannot yet say which of those it will use.
            used = asked.difference(self.unused) or asked
            self._sheet = self._merges.filled(self._sheet, first_row=self.header_line, used=used, values=cells)
        return super().read(wanted, cells=cells, **options)

    def _reread_header(self) -> None:
        self.header_line -= 1

    def _frames(self, indexes: Sequence[int], progress: Progress) -> Iterator[pl.DataFrame]:
        size, step = len(self._body), max(1, _CELLS_AT_ONCE // self._body.width)
        headings, columns = len(self.header), self._body.width
        beyond = [pl.when(pl.col(f"cell{index}") != "").then(index + 1) for index in range(headings, columns)]
        width = pl.max_horizontal(pl.repeat(headings, pl.len()), *beyond)
        for first in range(0, size, step):
            frame = _as_text(self._body.slice(first, step)).with_row_index("line", self.header_line + 1 + first)
            if self._has_marks:
                used = [f"cell{index}" for index in indexes if index < columns and index not in self.unused]
                _refuse_marked(frame, used)
            yield frame.filter(pl.any_horizontal(pl.exclude("line") != "")).select(
                "line",
                width.alias("width"),
                (width > headings).alias("long"),
                *(pl.col(f"cell{index}") if index < columns else pl.lit("").alias(f"cell{index}") for index in indexes),
            )
            progress(min(first + step, size), size)


def _refuse_marked(frame: pl.DataFrame, used: list[str]) -> None:
    """Programs often end a table with a row of sums that they do not calculate, and that no reader wants."""
    rows = frame.filter(~pl.col("cell0").str.contains(r"(?i)^(?:grand |sub)?(?:totals?|sum):?$"))
    for name in used:
        formulas.refuse_marked(rows[name])


def _load(path: Path) -> tuple[dict[str, pl.DataFrame], dict[str, int]]:
    """Each sheet, and the column at which it starts.

    A number comes as text of up to nine decimal places, which drops the noise of its binary form.
    """
    try:
        workbook = fastexcel.read_excel(path)
        sheets, first_columns, cells = {}, {}, 0
        for name in workbook.sheet_names:
            sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            sheets[name] = frame = sheet.to_polars()
            first_columns[name] = next((column.absolute_index for column in sheet.selected_columns), 0)
            # Many sheets can name one part of the archive, which was counted only once.
            if (cells := cells + frame.height * frame.width) > MAX_CELLS:
                raise too_many_cells()
        return sheets, first_columns
    except BaseException as error:
        # A panic in the parser arrives as a class that cannot be imported and is not an `Exception`.
        if isinstance(error, fastexcel.FastExcelError | RuntimeError) or type(error).__name__ == "PanicException":
            raise InvalidInput(UNREADABLE) from None
        raise


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame({f"cell{index}": _cells_as_text(column) for index, column in enumerate(frame.iter_columns())})


def _cells_as_text(cells: pl.Series) -> pl.Series:
    cells = cells.cast(pl.String).fill_null("").str.strip_chars()
    if not cells.str.contains(":", literal=True).any():
        return cells
    # A time is a fraction of a day, so one that was filled down a column drifts to 16:59:59.997.
    drifted = cells.str.extract(r"^[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9:]{8}\.[0-9]+$", 0)
    if drifted.is_not_null().any():
        exact = drifted.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False).dt.round("1s")
        cells = exact.dt.strftime("%Y-%m-%d %H:%M:%S").fill_null(cells)
    # A time with no date is on the first day of the workbook's calendar, which starts in 1900 or 1904.
    cells = cells.str.replace(r"^(?:1900-01-01|1904-01-02) 00:00:00$", "24:00:00")
    return cells.str.replace(r"^(?:1899-12-3[01]|1904-01-01) ([0-9:]{8})$", "$1")
