"""The rows under the header, without those that are no readings: a row of units, a total, a closing line."""

import numpy as np
import polars as pl

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.tables.columns import Column, Progress, Table
from flexledger.core.tables.formulas import refuse_marked
from flexledger.core.tables.workbooks import WorkbookTable
from flexledger.core.text import count
from flexledger.metering.files.columns.contents import NUMBER
from flexledger.metering.files.columns.header import MAX_COLUMNS
from flexledger.metering.files.columns.layout import Layout
from flexledger.metering.files.columns.others import find_others, names_an_owner
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.numbers import Numbers
from flexledger.metering.submission import Mask, Screen

_DATED = r"[0-9][-/. ][0-9]{1,2}[-/. ][0-9]|[0-9]{8}|(?i:[0-9].{0,4}[a-z]{3}.{0,8}[0-9]|[a-z]{3}.{1,8}[0-9].{1,4}[0-9])"
_TOTAL = r"(?i)\b(?:(?:sub)?totals?|sum|average|avg|mean|max|maximum|min|minimum|count|rows|records)\b"
_CLOSING = r"(?i)^\W*(?:report|generated|printed|created|exported|produced|downloaded|run (?:on|at|date)|end of|page)\b"
_NAMES_A_METER = r"(?i)^\W*(?:mpan|mprn|meter|msn|serial|site|asset|device|charger|channel)\b"


def wrong_length(found: int, expected: int) -> str:
    counts = f"cells than the header: {count(found, 'value')}, where it should have {expected:,}"
    return f"has fewer {counts}" if found < expected else f"has more {counts}; is a separator inside a value?"


class Body:
    """Reading it also gives their roles to the columns that only every row can show."""

    def __init__(self, table: Table, layout: Layout, *, max_rows: int, progress: Progress) -> None:
        self.layout, self.header, width = layout, layout.header, len(layout.header.headings)
        if isinstance(table, WorkbookTable):
            table.unused = range(MAX_COLUMNS)  # Which cells are used is known only once all are read.
        self.rows = rows = table.read(
            [layout.time_columns, *([index] for index in layout.other_columns), *filter(None, [layout.end_columns])],
            cells=layout.value_columns + layout.spare_columns,
            time_cell=layout.time_columns[0],
            leave_out=lambda frame: _remarks(frame, layout),
            max_rows=max_rows,
            progress=progress,
        )
        self.stamps, self.ends = rows.columns[0], rows.columns[-1] if layout.end_columns else None
        others = dict(zip(layout.other_columns, rows.columns[1:], strict=False))
        self.columns = {index: column for index, column in others.items() if index < width}
        self.spare_flags = {index: column for index, column in others.items() if index >= width}
        find_others(self.header, self.columns, layout.conventions)
        self.numbers, self.size = Numbers(rows.cells, table.separator), len(rows.lines)

        lines, word = rows.lines, table.line_word
        self.screen, self.notes = Screen(self.size, lambda row: f"{word} {lines[row]}"), list(layout.notes)
        if left_out := rows.left_out + self._leave_out_a_bare_sum():
            which = ", ".join(map(str, left_out[:5])) + (", …" if len(left_out) > 5 else "")
            self.notes += [
                f"left out {count(len(left_out), word)} of units, totals or remarks, with no reading ({which})"
            ]
        if isinstance(table, WorkbookTable):
            self._refuse_uncalculated_formulas()
        elif not layout.labels:
            self._reject_wrong_lengths()

    def column(self, role: Role) -> Column | None:
        index = self.header.only(role)
        return None if index is None else self.columns[index]

    def has_no_value(self) -> Mask:
        return np.asarray(self.numbers.is_gap.reshape(self.size, -1).all(axis=1))

    def _leave_out_a_bare_sum(self) -> list[int]:
        """A sum at the foot of its column needs no label. Gives its line, if there is one."""
        rows = self.rows
        if self.size < 2 or any(column.text(self.size - 1).strip() for column in rows.columns):
            return []
        self.screen.leave_out(rows.lines == rows.lines[-1])
        return [int(rows.lines[-1])]

    def _refuse_uncalculated_formulas(self) -> None:
        used = (column for index, column in self.columns.items() if index in self.header.roles)
        for column in (self.stamps, self.ends or self.stamps, *used):
            refuse_marked(column.distinct)
        cells = self.rows.cells
        refuse_marked(cells.filter(np.repeat(~self.screen.is_out, len(cells) // self.size)))

    def _reject_wrong_lengths(self) -> None:
        header, rows = self.header, self.rows
        last = max(index for index, role in header.roles.items() if role != Role.IGNORE)
        # Some exports leave off a last cell that is empty.
        fewest = last if header.roles[last] == Role.FLAG else last + 1
        is_wrong, width = (rows.widths < fewest) | rows.is_long, len(header.headings)
        self.screen.reject(is_wrong, lambda row: wrong_length(rows.widths.item(row), width))


def _remarks(frame: pl.DataFrame, layout: Layout) -> pl.Series:
    """A row with a number but no time is a bad reading unless it says that it is a total, so none is lost unseen."""
    time = pl.col(f"cell{layout.time_columns[0]}")
    values = [pl.col(f"cell{index}") for index in layout.value_columns]
    # The first test passes nearly every reading, so the others see only a few rows.
    is_short = pl.col("width") < len(layout.header.headings)
    suspects = frame.filter(is_short | (values[0] == "") | ~time.str.contains("^[0-9].{5}"))
    if suspects.is_empty():
        return suspects["line"]
    has_no_value = ~pl.any_horizontal(value.str.contains(NUMBER) for value in values)
    is_total = pl.any_horizontal(pl.col("^cell.*$").str.contains(_TOTAL))
    is_undated = ~time.str.contains(_DATED) | time.str.contains(_TOTAL)
    is_closing = pl.col("cell0").str.contains(_CLOSING) & has_no_value
    has_no_date = is_undated | (pl.col("width") == 1) | time.str.contains(_NAMES_A_METER)
    titles = suspects.filter(pl.col("cell0").str.contains(_NAMES_A_METER) & has_no_date & ~is_total)
    _refuse_blocks(frame, titles, layout)
    return suspects.filter((is_undated & (has_no_value | is_total)) | is_closing)["line"]


def _refuse_blocks(frame: pl.DataFrame, titles: pl.DataFrame, layout: Layout) -> None:
    """A line such as `Meter: Kitchen` between readings starts another meter's, unless each row says whose it is."""
    header = layout.header
    if titles.is_empty() or any(map(names_an_owner, header.headings)) or any(own.has_mpans for own in header.contents):
        return
    has_a_value = pl.col(f"cell{layout.value_columns[0]}").str.contains(NUMBER)
    readings = frame.filter(has_a_value & pl.col(f"cell{layout.time_columns[0]}").str.contains(_DATED))["line"]
    for line, title in titles.select("line", "cell0").head(100).iter_rows():
        if (readings < line).any() and (readings > line).any() and [title] not in header.titles:
            cause = f"{quote(title)} may start another meter's readings; name each row's meter, or split the file"
            raise InvalidInput([Problem(f"{header.line_word} {line}", cause)])
