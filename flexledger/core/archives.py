"""Checking what an xlsx archive would cost to open, before its parser, which has no limits, sees it."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, BinaryIO

import polars as pl

from flexledger.core.errors import InvalidInput, Problem, TooLarge
from flexledger.core.files import MIB

MAX_CELLS = 10_000_000
MAX_PARTS = 2_000
MAX_SHEET_COLUMNS = 2_000
UNREADABLE = "is not an xlsx workbook that can be opened"

_CHUNK_BYTES = 4 * MIB
_CELL = r"<(?:\w+:)?c[\s/>]"
_PLACE = r"""\sr\s*=\s*["'][^"']*"""
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(["'][^<>]*)""")
_STRING_COUNT = re.compile(rb"""\suniqueCount\s*=\s*["'][^"']*["']""")


@dataclass
class Survey:
    has_numbers_as_text: bool = False
    """Whether a cell holds text such as 1.234, whose point may be a thousands separator."""
    cells: int = 0
    string_sizes: list[pl.Series] = field(default_factory=list)
    string_uses: list[pl.Series] = field(default_factory=list)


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
            for name, part in parts.items():
                if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InvalidInput(UNREADABLE)
                if name.lower().endswith((".xml", ".rels")):
                    with archive.open(part) as source, copy.open(name, "w") as out:
                        out.writelines(_checked(source, survey, keep_errors))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OverflowError):
        raise InvalidInput(UNREADABLE) from None
    if survey.string_sizes and survey.string_uses:
        # Each cell gets its own copy of a shared text.
        sizes, uses = pl.concat(survey.string_sizes), pl.concat(survey.string_uses)
        if sizes.gather(uses.filter(uses < len(sizes))).sum() > max_bytes:
            raise too_large
    return survey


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


def _checked(source: IO[bytes], survey: Survey, keep_errors: bool) -> Iterator[bytes]:
    extent, is_sheet = _Extent(), False
    for chunk in _chunks(source):
        xml = pl.Series([chunk.decode("latin-1")])
        survey.has_numbers_as_text |= xml.str.contains(r"<(?:\w+:)?t(?: [^>]*)?>[^<\w]*[1-9]\d{0,2}\.\d{3}\W*<").item()
        if len(strings := _all(xml, r"(?s)<(?:\w+:)?si(?:\s[^>]*)?(?:/>|>.*?</(?:\w+:)?si>)")):
            survey.string_sizes.append(strings.str.len_chars().cast(pl.Int64))
        if is_sheet := is_sheet or b"sheetData" in chunk:
            extent.include(xml)
            if survey.cells + extent.cells > MAX_CELLS or extent.width > MAX_SHEET_COLUMNS:
                limits = f"{MAX_CELLS:,} cells or {MAX_SHEET_COLUMNS:,} columns"
                raise TooLarge(f"has a sheet that spans more than the limit of {limits}; split it, or save it as CSV")
            uses = _all(xml, r"""t=["']s["'][^>]*>\s*<(?:\w+:)?v>[0-9]{1,9}""").str.replace(r"(?s).*>", "")
            survey.string_uses.append(uses.cast(pl.UInt32))
            if b't="e"' in chunk or b"t='e'" in chunk:
                chunk = _errors_as_text(chunk, keep_errors)
        # The parser sets aside room for as many texts as this claims.
        yield _STRING_COUNT.sub(b"", chunk) if b"uniqueCount" in chunk else chunk
    survey.cells += extent.cells


def _errors_as_text(chunk: bytes, keep_errors: bool) -> bytes:
    """The parser would give an error as an empty cell."""
    if not keep_errors and (error := _ERROR_TYPE.search(chunk)):
        named = re.search(rb"""\br=["'](\w+)""", error[0])
        place = f"cell {named[1].decode()}" if named else "a cell"
        raise InvalidInput([Problem(place, "holds a spreadsheet error, such as #N/A")])
    return _ERROR_TYPE.sub(rb"\1str\2", chunk)


def _all(xml: pl.Series, pattern: str) -> pl.Series:
    found: pl.Series = xml.str.extract_all(pattern)[0]
    return found


class _Extent:
    """The parser lays out the whole rectangle of a sheet, so one far-off cell could cost gigabytes."""

    def __init__(self) -> None:
        self.width = self.height = 0

    @property
    def cells(self) -> int:
        return self.width * self.height

    def include(self, xml: pl.Series) -> None:
        # Cells and rows that are only formatted hold nothing, and are not laid out.
        xml = xml.str.replace_all(r"""<(?:\w+:)?(?:c|row) r="[A-Z]*[0-9]{1,7}"[^<>]*/>""", "")
        places = _all(xml, _PLACE).str.replace(r"""^[^"']*["']""", "").str.to_uppercase()
        places = places.filter(~places.str.contains(":", literal=True))
        if not places.str.contains(r"^[A-Z]{0,3}[0-9]{1,9}$").all():
            raise InvalidInput(UNREADABLE)
        letters = places.str.strip_chars_end("0123456789")
        for column in letters.unique():
            self.width = max(self.width, sum((ord(c) - 64) * 26**power for power, c in enumerate(reversed(column))))
        numbers = places.str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").cast(pl.Int64).to_numpy()
        self.height = max(self.height, int(numbers.max(initial=0)))
        # A row or cell that does not give its place follows the one before.
        self.height += max(0, xml.str.count_matches(r"<(?:\w+:)?row[\s/>]").item() - int((letters == "").sum()))
        if xml.str.count_matches(_CELL).item() > (letters != "").sum():
            rows = xml.str.split("row>")[0]
            self.width = max(self.width, rows.str.count_matches(_CELL).max())
