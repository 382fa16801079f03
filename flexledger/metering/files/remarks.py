"""Rows among the readings that are none: a row of units, a total, a closing line."""

import polars as pl

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.text import count
from flexledger.metering.files.contents import NUMBER
from flexledger.metering.files.layout import Layout
from flexledger.metering.files.other_columns import names_an_owner

_DATED = r"[0-9][-/. ][0-9]{1,2}[-/. ][0-9]|[0-9]{8}|(?i:[0-9].{0,4}[a-z]{3}.{0,8}[0-9]|[a-z]{3}.{1,8}[0-9].{1,4}[0-9])"
_TOTAL = r"(?i)\b(?:(?:sub)?totals?|sum|average|avg|mean|max|maximum|min|minimum|count|rows|records)\b"
_CLOSING = r"(?i)^\W*(?:report|generated|printed|created|exported|produced|downloaded|run (?:on|at|date)|end of|page)\b"
_NAMES_A_METER = r"(?i)^\W*(?:mpan|mprn|meter|msn|serial|site|asset|device|charger|channel)\b"


def remark_rows(frame: pl.DataFrame, layout: Layout) -> pl.Series:
    """A row with a number but no time is a bad reading unless it says that it is a total, so none is lost unseen."""
    time = pl.col(f"cell{layout.time_columns[0]}")
    values = [pl.col(f"cell{index}") for index in layout.value_columns]
    # The first test passes nearly every reading, so the others see only a few rows.
    suspects = frame.filter(
        (pl.col("width") < len(layout.header.headings)) | (values[0] == "") | ~time.str.contains("^[0-9].{5}")
    )
    if suspects.is_empty():
        return suspects["line"]
    has_no_value = ~pl.any_horizontal(value.str.contains(NUMBER) for value in values)
    is_total = pl.any_horizontal(pl.col("^cell.*$").str.contains(_TOTAL))
    is_undated = ~time.str.contains(_DATED) | time.str.contains(_TOTAL)
    is_closing = pl.col("cell0").str.contains(_CLOSING) & has_no_value
    has_no_date = is_undated | (pl.col("width") == 1) | time.str.contains(_NAMES_A_METER)
    _refuse_blocks(
        frame, suspects.filter(pl.col("cell0").str.contains(_NAMES_A_METER) & has_no_date & ~is_total), layout
    )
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


def note_on(lines: list[int], line_word: str) -> list[str]:
    if not lines:
        return []
    which = ", ".join(map(str, lines[:5])) + (", …" if len(lines) > 5 else "")
    return [f"left out {count(len(lines), line_word)} of units, totals or remarks, with no reading ({which})"]
