"""Opening the files that users hand over, in whatever encoding they were saved."""

import os
import re
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from flexledger.core.errors import InvalidInput, TooLarge

MIB = 2**20
UNDECODABLE = "is not readable as UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8"

_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
}


def check_size(size: int, *, max_bytes: int) -> None:
    if size > max_bytes:
        raise TooLarge(f"is larger than the limit of {max_bytes // MIB:,} MiB; split it")


@contextmanager
def open_input(path: Path, *, max_bytes: int) -> Iterator[BinaryIO]:
    """The file, able to seek. A pipe is first copied aside."""
    with ExitStack() as stack:
        try:
            file: BinaryIO = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InvalidInput(f"cannot be read: {error.strerror}") from None
        status = os.fstat(file.fileno())
        check_size(status.st_size, max_bytes=max_bytes)
        if not stat.S_ISREG(status.st_mode):
            pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
            while chunk := pipe.read(MIB):
                file.write(chunk)
                check_size(file.tell(), max_bytes=max_bytes)
            file.seek(0)
        yield file


def encoding_of(file: BinaryIO) -> str:
    """UTF-16, UTF-8 or Windows-1252. If the rest of the file does not fit, reading it raises `UnicodeError`."""
    head = file.read(4)
    file.seek(0)
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InvalidInput(f"is {what}, not a text file; save or unpack it as text first")
    import charset_normalizer  # Here, since the settings import this module, and every command would wait for it.

    # Figures and symbols look like a mess to the library, so it is given no chunk to judge: UTF-8 wins if it decodes.
    fit = charset_normalizer.from_bytes(
        _sample(file), steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if fit is None:
        raise InvalidInput(UNDECODABLE)
    return "utf-8-sig" if fit.encoding == "utf_8" else fit.encoding


def _sample(file: BinaryIO) -> bytes:
    """The first block that is not plain ASCII, read on to a point at which no character is cut in two.

    The library cannot stream: it holds and decodes all that it is given.
    """
    while (block := file.read(MIB)) and block.isascii():
        pass
    rest: bytes = re.findall(rb"(?s)(?:..)*?.[\0-\x7f]|.*", file.read(1024))[0]
    file.seek(0)
    return block + rest


def text_of(file: BinaryIO) -> str:
    encoding = encoding_of(file)
    try:
        return file.read().decode(encoding)
    except UnicodeError:
        raise InvalidInput(UNDECODABLE) from None


def read_text(path: Path, *, max_bytes: int) -> str:
    with open_input(path, max_bytes=max_bytes) as file:
        return text_of(file)
