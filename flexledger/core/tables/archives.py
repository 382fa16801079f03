"""Checking what an xlsx archive would cost to open, before its parser, which has no limits, sees it."""

import errno
import re
import string
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, BinaryIO

import polars as pl

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.core.files import MIB
from flexledger.core.tables import formulas
from flexledger.core.tables.merges import column_number

MAX_CELLS = 10_000_000
MAX_PARTS = 2_000
MAX_SHEET_COLUMNS = 2_000
UNREADABLE = "is not an xlsx workbook that can be opened"

_CHUNK_BYTES = 4 * MIB
_MOST_MERGED = 1_000_000
_CELL = r"<(?:\w+:)?c[\s/>]"
_PLACED_CELL = r"""<(?:\w+:)?c(?: \w+="\w*")* r=["']"""
_ROW = r"<(?:\w+:)?row[\s/>]"
_EMPTY_CELL = r"""<(?:\w+:)?c(?: \w+="\w*")* ?/>"""
_ROW_TAG = r"""<(?:\w+:)?row(?: [\w:]+="[\w:.]*")* ?/?>"""
_PLAIN_TEXT = r"<t>[^<]*</t>"
_SHARED = r"""t\s*=\s*["']s["']"""
_PLACE = r"""(?-u:\b)r\s*=\s*["'][^"']*"""
_MERGED = r"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["'][\w$:]{0,40}"""
_POINTED_TEXT = r"<(?:\w+:)?t(?: [^>]*)?>[^<\w]*[1-9]\d{0,2}\.\d{3}\W*<"
_STRING_COUNT = re.compile(rb"""\suniqueCount\s*=\s*["'][^"']*["']""")


@dataclass
class Survey:
    numbers_as_text: set[str] = field(default_factory=set)
    """Texts such as 1.234, whose point may be a thousands separator, as a number cell's never is."""
    awaits_calculation: bool = False
    has_marks: bool = False
    """Whether `formulas` has marked a cell as having no value."""
    cells: int = 0
    string_cells: int = 0
    string_sizes: list[pl.Series] = field(default_factory=list)
    string_uses: list[pl.Series] = field(default_factory=list)
    merged: dict[str, list[pl.Series]] = field(default_factory=dict)
    """By part of the archive, texts that end in a range such as A2:A5."""


def repack_workbook(file: BinaryIO, target: Path, *, max_bytes: int, keep_errors: bool) -> Survey:
    """Write a copy that holds only the bytes that were checked, since an archive can understate its own sizes."""
    survey = Survey()
    too_large = TooLarge(f"unzips to more than the limit of {max_bytes // MIB:,} MiB; split it, or save it as CSV")
    try:
        with zipfile.ZipFile(file) as archive, zipfile.ZipFile(target, "w") as copy:
            parts = {part.filename: part for part in archive.infolist()}
            if len(parts) > MAX_PARTS or sum(part.file_size for part in parts.values()) > max_bytes:
                raise too_large
            if not any(name.lower().endswith("workbook.xml") for name in parts):
                raise InvalidInput(f"{UNREADABLE}; if it is a zip archive, unpack it first")
            # The workbook's own part says whether the results in its sheets were calculated.
            for name, part in sorted(parts.items(), key=lambda each: not each[0].lower().endswith("workbook.xml")):
                if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InvalidInput(UNREADABLE)
                if name.lower().endswith((".xml", ".rels")):
                    with archive.open(part) as source, copy.open(name, "w") as out:
                        out.writelines(_checked(name, source, survey, keep_errors))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OverflowError):
        raise InvalidInput(UNREADABLE) from None
    except OSError as error:
        # A damaged directory can point before the start of the file. A full disk is not the uploader's fault.
        if error.errno == errno.EINVAL:
            raise InvalidInput(UNREADABLE) from None
        raise
    if survey.string_sizes and survey.string_uses:
        # Each cell gets its own copy of a shared text.
        sizes, uses = pl.concat(survey.string_sizes), pl.concat(survey.string_uses)
        known = uses.filter(uses < len(sizes))
        if sizes.gather(known).sum() + (survey.string_cells - len(known)) * sizes.to_numpy().max() > max_bytes:
            raise too_large
    return survey


class TooManyCells(TooLarge):
    pass


def too_many_cells() -> TooManyCells:
    limits = f"{MAX_CELLS:,} cells or {MAX_SHEET_COLUMNS:,} columns"
    return TooManyCells(f"spans more than the limit of {limits}; split it, or save it as CSV")


def _chunks(source: IO[bytes]) -> Iterator[bytes]:
    """Cut after a row or a shared text, so that no pattern is split."""
    rest = b""
    while more := source.read(_CHUNK_BYTES):
        rest += more
        if ends := [at + len(tag) for tag in (b"/row>", b":row>", b"/si>", b":si>") if (at := rest.rfind(tag)) >= 0]:
            yield rest[: max(ends)]
            rest = rest[max(ends) :]
        elif len(rest) > 8 * _CHUNK_BYTES:
            raise TooLarge(f"has a row or other part of more than the limit of {8 * _CHUNK_BYTES // MIB} MiB")
    yield rest


def _checked(name: str, source: IO[bytes], survey: Survey, keep_errors: bool) -> Iterator[bytes]:
    extent, is_sheet = _Extent(), False
    for chunk in _chunks(source):
        xml = pl.Series([chunk.decode("latin-1")])
        if len(pointed := _all(xml, _POINTED_TEXT)):
            survey.numbers_as_text.update(pointed.str.extract(r">\D*([\d.]+\.\d{3})").drop_nulls().unique())
        if len(strings := _all(xml, r"(?s)<(?:\w+:)?si(?:\s[^>]*)?(?:/>|>.*?</(?:\w+:)?si>)")):
            survey.string_sizes.append(strings.str.len_chars().cast(pl.Int64))
            if sum(map(len, survey.string_sizes)) > MAX_CELLS:
                raise too_many_cells()
        if is_sheet := is_sheet or b"sheetData" in chunk:
            extent.include(xml)
            if survey.cells + extent.cells > MAX_CELLS or extent.width > MAX_SHEET_COLUMNS:
                raise too_many_cells()
            survey.string_cells += xml.str.count_matches(_SHARED).item()
            uses = _all(xml, _SHARED + r"[^>]*>\s*<(?:\w+:)?v>[0-9]{1,9}").str.replace(r"(?s).*>", "")
            survey.string_uses.append(uses.cast(pl.UInt32))
            chunk = formulas.marked(chunk, awaits_calculation=survey.awaits_calculation, keep_errors=keep_errors)
            survey.has_marks |= formulas.MARK.encode() in chunk
            if b"mergeCell" in chunk and len(merged := _all(xml, _MERGED)):
                survey.merged.setdefault(name, []).append(merged)
                if sum(map(len, survey.merged[name])) > _MOST_MERGED:
                    raise TooLarge(f"has more than the limit of {_MOST_MERGED:,} merged cells; save it as CSV")
        else:
            survey.awaits_calculation |= formulas.awaits_calculation(chunk)
        # The parser sets aside room for as many texts as this claims.
        yield _STRING_COUNT.sub(b"", chunk) if b"uniqueCount" in chunk else chunk
    survey.cells += extent.cells


def _all(xml: pl.Series, pattern: str) -> pl.Series:
    found: pl.Series = xml.str.extract_all(pattern)[0]
    return found


class _Extent:
    """The parser lays out the whole rectangle of a sheet, so one far-off cell could cost gigabytes."""

    def __init__(self) -> None:
        self.width = self.height = self._last_row = 0

    @property
    def cells(self) -> int:
        return self.width * self.height

    def include(self, xml: pl.Series) -> None:
        """Cells and rows that are only formatted hold nothing, and are not laid out."""
        filled = xml.str.replace_all(f"{_EMPTY_CELL}|{_ROW_TAG}|{_PLAIN_TEXT}", "")
        width, height, _ = _farthest(filled)
        tags = _all(xml, _ROW_TAG).str.join().fill_null("")
        _, last_row, placed_rows = _farthest(tags)
        self._last_row = max(self._last_row, last_row, height) + xml.str.count_matches(_ROW).item() - placed_rows
        if xml.str.count_matches(_CELL).item() > xml.str.count_matches(_PLACED_CELL).item():
            # A cell that does not give its place follows the one before.
            width = _farthest(xml)[0] + xml.str.split("row>")[0].str.count_matches(_CELL).max()
            height = self._last_row
        self.width, self.height = max(self.width, width), max(self.height, height)


def _farthest(xml: pl.Series) -> tuple[int, int, int]:
    """The last column and row that are named, and how many places are."""
    places = _all(xml, _PLACE).str.replace(r"""^[^"']*["']""", "").str.to_uppercase()
    places = places.filter(~places.str.starts_with("HTTP"))  # The namespace that is called r.
    if not places.str.contains(r"^[A-Z]{0,3}[0-9]{1,9}$").all():
        raise InvalidInput(UNREADABLE)
    columns = map(column_number, places.str.strip_chars_end(string.digits).unique())
    rows = places.str.strip_chars_start(string.ascii_uppercase).cast(pl.Int64).to_numpy()
    return max(columns, default=0), int(rows.max(initial=0)), len(places)
