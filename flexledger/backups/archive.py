"""The backup file: a title line, deflated MessagePack frames, an end mark, and the SHA-256 of all before it.

Each frame follows its length in four bytes. The first is the `Manifest`, and the rest are `Rows`.
"""

import hashlib
import os
import stat
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import msgspec

from flexledger.core.errors import Problem, Refusal
from flexledger.core.files import MIB
from flexledger.eventlog.events import Head
from flexledger.eventlog.models import Record

_NAME = b"Flexledger backup, format "
TITLE = _NAME + b"1\n"
END = b"End of backup\n"
MAX_FRAME_BYTES = 256 * MIB

_DIGEST_BYTES, _LENGTH_BYTES = 32, 4

T = TypeVar("T")


class StoredTable(msgspec.Struct):
    columns: list[str]
    rows: int
    last_id: int
    """The highest that its sequence has given, which a deleted row may have had. 0 if it has given none."""


class Manifest(msgspec.Struct):
    made_at: datetime
    migrations: list[tuple[str, str]]
    heads: list[Head]
    tables: dict[str, StoredTable]
    secret_mark: str
    """Tells whether two portals have the same secret key, without giving it away."""

    @property
    def events(self) -> int:
        return self.tables[Record._meta.db_table].rows


class Rows(msgspec.Struct, array_like=True):
    table: str
    values: list[list[Any]]


class BadBackup(Refusal):
    code = "bad-backup"


def bad(path: Path, cause: str) -> BadBackup:
    return BadBackup([Problem(str(path), cause)])


def _framed(part: Manifest | Rows) -> bytes:
    deflated = zlib.compress(msgspec.msgpack.encode(part), 1)
    return len(deflated).to_bytes(_LENGTH_BYTES) + deflated


def refuse_to_replace(path: Path) -> None:
    if os.path.lexists(path):
        raise bad(path, "already exists; name a new file")


def write(path: Path, manifest: Manifest, batches: Iterable[Rows]) -> None:
    """Only its owner can read the file, and it takes its name only once it is whole and on the disk."""
    try:
        descriptor, partial = tempfile.mkstemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent)
        try:
            with open(descriptor, "wb") as file:
                digest = hashlib.sha256()
                for piece in chain([TITLE, _framed(manifest)], map(_framed, batches), [END]):
                    file.write(piece)
                    digest.update(piece)
                file.write(digest.digest())
                file.flush()
                os.fsync(descriptor)
            refuse_to_replace(path)
            os.rename(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise bad(path, f"cannot be written: {error.strerror}") from None


class Archive:
    """An open backup whose checksum is right."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self._file = path, file
        self._frames_end = os.fstat(file.fileno()).st_size - len(END) - _DIGEST_BYTES
        self._check()
        file.seek(len(TITLE))
        self.manifest = self._frame(Manifest)

    def _check(self) -> None:
        title = self._file.read(len(TITLE))
        if title != TITLE and not TITLE.startswith(title):
            if not title.startswith(_NAME):
                raise bad(self.path, "is not a file that the backup command made; unpack or decrypt it first")
            if title[len(_NAME) :] in (b"1\r", b"1 "):
                raise bad(self.path, "is damaged: it has been copied or saved as text")
            raise bad(self.path, "is in the format of a later release of Flexledger; upgrade this one")
        self._file.seek(max(self._frames_end, len(TITLE)))
        end, expected = self._file.read(len(END)), self._file.read()
        if end != END:
            raise bad(self.path, "is cut short, or has had something added: it does not end as a backup does")
        self._file.seek(0)
        digest = hashlib.sha256()
        while piece := self._file.read(min(MIB, self._frames_end + len(END) - self._file.tell())):
            digest.update(piece)
        if digest.digest() != expected:
            raise bad(self.path, "is damaged: it does not match its checksum")

    def _frame(self, kind: type[T]) -> T:
        start = self._file.tell()
        length = int.from_bytes(self._file.read(_LENGTH_BYTES))
        try:
            content = zlib.decompressobj().decompress(self._file.read(min(length, MAX_FRAME_BYTES)), MAX_FRAME_BYTES)
            return msgspec.msgpack.decode(content, type=kind)
        except (zlib.error, msgspec.DecodeError):
            raise bad(self.path, f"is damaged: the part at byte {start:,} cannot be read") from None

    def batches(self) -> Iterator[Rows]:
        while self._file.tell() < self._frames_end:
            yield self._frame(Rows)


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise bad(path, "must be a file, not a folder or a pipe, since it is read twice")
        with path.open("rb") as file:
            yield Archive(path, file)
    except OSError as error:
        raise bad(path, f"cannot be read: {error.strerror}") from None
