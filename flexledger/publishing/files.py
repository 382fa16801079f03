"""A dataset as a file, put together from its months, which are made one at a time and kept."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import msgspec
from django.core.cache import cache

from flexledger.core.calendar import Month
from flexledger.core.errors import Busy
from flexledger.core.tables import sheets
from flexledger.publishing.caching import keep
from flexledger.publishing.datasets.base import Dataset

MOST_NEW_ROWS = 25_000
"""A request starts on no further month once it has made this many. The next carries on from there."""

CONTENT_TYPES = {"csv": f"{sheets.CSV_TYPE}; charset=utf-8", "json": "application/json"}


class _Part(NamedTuple):
    """A month's rows in each format, compressed, with neither a header nor brackets."""

    packed: dict[str, bytes]
    digest: bytes
    rows: int


@dataclass(frozen=True)
class File:
    etag: str
    pieces: Iterator[bytes]


def _header(dataset: Dataset) -> bytes:
    return b"".join(sheets.write_csv(list(dataset.columns), []))


def _part(dataset: Dataset, month: Month, now: datetime) -> _Part:
    columns = list(dataset.columns)
    rows = [[row.get(name) or None for name in columns] for row in dataset.rows(month, now)]
    texts = {
        "csv": b"".join(sheets.write_csv(columns, rows)).removeprefix(_header(dataset)),
        "json": b",\n".join(msgspec.json.encode(dict(zip(columns, row, strict=True))) for row in rows),
    }
    packed = {kind: zlib.compress(text, 1) for kind, text in texts.items()}
    return _Part(packed, hashlib.sha256(texts["json"]).digest(), len(rows))


def _parts(dataset: Dataset, months: Iterable[Month], now: datetime) -> Iterator[_Part]:
    made = 0
    for month in months:
        if (part := cache.get(key := f"open-data:{dataset.name}:{month}")) is None:
            if made >= MOST_NEW_ROWS:
                raise Busy("this file is still being prepared")
            part = _part(dataset, month, now)
            keep(key, part, rows=part.rows)
            made += part.rows
        if part.rows:
            yield part


def _pieces(dataset: Dataset, kind: str, parts: list[_Part]) -> Iterator[bytes]:
    first, between, last = (_header(dataset), b"", b"") if kind == "csv" else (b"[\n", b",\n", b"\n]\n")
    yield first
    for index, part in enumerate(parts):
        yield (between if index else b"") + zlib.decompress(part.packed[kind])
    yield last


def file_of(dataset: Dataset, kind: str, *, month: Month | None, now: datetime) -> File:
    """Of one month, which is never `Busy`, or of all."""
    parts = list(_parts(dataset, [month] if month else dataset.months(now=now), now))
    digest = hashlib.sha256(b"".join([kind.encode(), _header(dataset), *(part.digest for part in parts)]))
    return File(f'"{digest.hexdigest()[:32]}"', _pieces(dataset, kind, parts))
