"""A handed-in file: on this machine's disk while it is read, and in the database while it waits for a worker."""

import hashlib
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from uuid import UUID, uuid4

from flexledger.core.errors import TooLarge
from flexledger.core.files import MIB, check_size
from flexledger.metering.files import reader
from flexledger.metering.models import FileChunk

CHUNK_BYTES = 4 * MIB
FORM_BYTES = MIB
"""What a form may add to its file."""


class Spooled(NamedTuple):
    path: Path
    size: int
    digest: bytes


def refuse_if_too_large(size: int) -> None:
    try:
        check_size(size, max_bytes=reader.MAX_BYTES)
    except TooLarge as refusal:
        raise refusal.within("file") from None


@contextmanager
def on_disk(content: Iterable[bytes]) -> Iterator[Spooled]:
    """Reading stops as soon as the content passes the limit. The file has no name, so a kill leaves nothing behind."""
    with tempfile.TemporaryFile() as file:
        digest = hashlib.sha256()
        for piece in content:
            refuse_if_too_large(file.tell() + len(piece))
            file.write(piece)
            digest.update(piece)
        size = file.tell()
        file.flush()
        file.seek(0)
        yield Spooled(Path(f"/dev/fd/{file.fileno()}"), size, digest.digest())


def keep(path: Path, *, now: datetime) -> UUID:
    """Each chunk is its own commit, since on SQLite one long write would hold up the market."""
    file_id = uuid4()
    with path.open("rb") as file:
        file.seek(0)  # On macOS, opening a descriptor's path shares its offset.
        while piece := file.read(CHUNK_BYTES):
            FileChunk.objects.create(file_id=file_id, deflated=zlib.compress(piece, 1), written_at=now)
    return file_id


def kept(file_id: UUID) -> Iterator[bytes]:
    """One chunk at a time. If the file is discarded meanwhile, it comes out short."""
    for key in list(FileChunk.objects.filter(file_id=file_id).order_by("id").values_list("id", flat=True)):
        yield from map(zlib.decompress, FileChunk.objects.filter(id=key).values_list("deflated", flat=True))


def discard(file_id: UUID | None) -> None:
    if file_id:
        FileChunk.objects.filter(file_id=file_id).delete()
