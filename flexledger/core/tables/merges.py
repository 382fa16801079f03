"""Merged cells. A workbook holds a merged cell's value only in its first row, though people see it beside them all."""

import re
import zipfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from flexledger.core.errors import TooLarge
from flexledger.core.files import MIB
from flexledger.core.tables import formulas

_RANGE = r"(?<left>[A-Z]{1,3})\$?(?<top>[0-9]{1,9}):\$?(?<right>[A-Z]{1,3})\$?(?<bottom>[0-9]{1,9})"
_SHEET_ID = re.compile(rb"""<(?:\w+:)?sheet\s(?:[^"'<>]|"[^"<]*"|'[^'<]*')*?:id\s*=\s*["']([^"'<]*)""")
_RELATION = re.compile(rb"<(?:\w+:)?Relationship\s[^<>]*")
_ATTRIBUTE = re.compile(rb"""\s(Id|Target)\s*=\s*["']([^"']*)""")


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def ranges_on(sheet: int, path: Path, by_part: Mapping[str, list[pl.Series]]) -> pl.Series:
    """Those of the workbook's sheet in this position. The parser does not say which part of the archive it read."""
    with zipfile.ZipFile(path) as archive:
        names = sorted(archive.namelist(), key=lambda name: (not name.lower().startswith("xl/"), len(name)))
        book, relations = (
            next((archive.read(name) for name in names if name.lower().endswith(end)), b"")
            for end in ("workbook.xml", "workbook.xml.rels")
        )
    listed = (dict(_ATTRIBUTE.findall(tag)) for tag in _RELATION.findall(relations))
    targets = {each.get(b"Id"): each.get(b"Target", b"") for each in listed}
    ids = _SHEET_ID.findall(book)
    target = targets.get(ids[sheet], b"").decode(errors="replace").lower().lstrip("./") if sheet < len(ids) else ""
    part = next((name for name in names if f"/{name.lower()}".endswith(f"/{target}")), "")
    return pl.concat(by_part.get(part, [pl.Series(dtype=pl.String)]))


class Merges:
    """Of one sheet, by the rows and columns of its frame, which starts at its first column that holds anything."""

    def __init__(self, ranges: pl.Series, *, first_column: int, max_bytes: int) -> None:
        edges = ranges.str.to_uppercase().str.extract_groups(_RANGE).struct.unnest().drop_nulls()
        numbers = {letters: column_number(letters) for letters in {*edges["left"], *edges["right"]}}
        self._max_bytes = max_bytes
        self._ranges = edges.select(
            pl.col("top", "bottom").cast(pl.Int64) - 1,
            pl.col("left", "right").replace_strict(numbers, return_dtype=pl.Int64) - 1 - first_column,
            name=pl.col("left") + pl.col("top"),
        )

    def filled(
        self, sheet: pl.DataFrame, *, first_row: int, used: Collection[int], values: Sequence[int] = ()
    ) -> pl.DataFrame:
        """With each merged cell repeated in those of its rows that have something else in the `used` columns.

        A merged number among the `values` could be each reading or their sum, so it is marked to be refused.
        """
        sheet = sheet.cast(pl.String)
        is_filled = (pl.nth(index).str.strip_chars().fill_null("") != "" for index in used if index < sheet.width)
        has_own = sheet.with_columns(own=pl.any_horizontal(False, *is_filled))["own"].to_numpy()
        ranges = self._ranges.filter(
            pl.col("top").is_between(first_row, sheet.height - 1), pl.col("left").is_between(0, sheet.width - 1)
        ).with_columns(pl.col("bottom").clip(pl.col("top"), sheet.height - 1))
        columns, size = sheet.get_columns(), 0
        for (left,), own in ranges.group_by("left"):
            if left in values:
                columns[left] = _marked(columns[left], own, has_own, np.sort(values))
            sources = _sources(own, has_own)
            size += int(columns[left].str.len_bytes().cast(pl.Int64).gather(sources).sum())
            if size > self._max_bytes:
                raise TooLarge(f"has merged cells that stand for more than {self._max_bytes // MIB:,} MiB of text")
            columns[left] = columns[left].gather(sources)
        return pl.DataFrame(columns)


def _sources(ranges: pl.DataFrame, has_own: np.ndarray) -> np.ndarray:
    """For each row of one column, the row that holds what it shows."""
    rows, tops = np.arange(len(has_own)), ranges["top"].to_numpy()
    latest_top, bottoms = np.zeros_like(rows), np.full_like(rows, -1)
    latest_top[tops], bottoms[tops] = tops, ranges["bottom"].to_numpy()
    latest_top = np.maximum.accumulate(latest_top)
    return np.where((rows <= bottoms[latest_top]) & has_own, latest_top, rows)


def _marked(cells: pl.Series, ranges: pl.DataFrame, has_own: np.ndarray, values: np.ndarray) -> pl.Series:
    top, bottom, left, right = (ranges[edge].to_numpy() for edge in ("top", "bottom", "left", "right"))
    rows_before = np.append(0, has_own.cumsum())
    rows = rows_before[bottom + 1] - rows_before[top]
    readings = rows * (values.searchsorted(right, side="right") - values.searchsorted(left))
    is_number = cells.gather(top).str.contains(r"^\W*[0-9]").fill_null(False).to_numpy()
    shared = ranges.filter((readings > 1) & is_number).unique("top").sort("top")
    return cells.clone().scatter(shared["top"], f"{formulas.MARK} merged " + shared["name"])
