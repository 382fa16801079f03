"""A file between a request and a worker: on this machine's disk while in use, and otherwise in the database."""

import hashlib
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from uuid import UUID, uuid4

from flexledger.core.files import MIB

CHUNK_BYTES = 4 * MIB


class Spooled(NamedTuple):
    path: Path
    size: int
    digest: bytes


@contextmanager
def on_disk(content: Iterable[bytes], *, check_size: Callable[[int], None] = lambda size: None) -> Iterator[Spooled]:
    """Reading stops as soon as `check_size` raises. The file has no name, so a kill leaves nothing behind."""
    with tempfile.TemporaryFile() as file:
        digest = hashlib.sha256()
        for piece in content:
            check_size(file.tell() + len(piece))
            file.write(piece)
            digest.update(piece)
        size = file.tell()
        file.flush()
        file.seek(0)
        yield Spooled(Path(f"/dev/fd/{file.fileno()}"), size, digest.digest())


@dataclass(frozen=True)
class Store:
    table: Any
    """A model with `file_id`, `deflated` and `written_at`."""

    def keep(self, path: Path, *, now: datetime) -> UUID:
        """Each chunk is its own commit, since on SQLite one long write would hold up the market."""
        file_id = uuid4()
        with path.open("rb") as file:
            file.seek(0)  # On macOS, opening a descriptor's path shares its offset.
            while piece := file.read(CHUNK_BYTES):
                self.table.objects.create(file_id=file_id, deflated=zlib.compress(piece, 1), written_at=now)
        return file_id

    def kept(self, file_id: UUID | None) -> Iterator[bytes]:
        """One chunk at a time. If the file is discarded meanwhile, it comes out short."""
        chunks = self.table.objects
        for key in list(chunks.filter(file_id=file_id).order_by("id").values_list("id", flat=True)):
            yield from map(zlib.decompress, chunks.filter(id=key).values_list("deflated", flat=True))

    def discard(self, file_id: UUID | None) -> None:
        if file_id:
            self.table.objects.filter(file_id=file_id).delete()
