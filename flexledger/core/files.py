"""Opening the files that users hand over, in whatever encoding they were saved."""

import codecs
import math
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
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) == 4 and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    if not (sample := _sample(file)):
        return "utf-8"
    import charset_normalizer  # Here, since the settings import this module, and every command would wait for it.

    # The library ranks encodings by how like prose the text looks, and calls symbols and numbers a mess. Nearly any
    # bytes pass as UTF-16 or Windows-1252, so it is offered no UTF-16, may refuse no mess, and UTF-8 wins if it fits.
    fits = charset_normalizer.from_bytes(
        sample, cp_isolation=["utf_8", "cp1252"], threshold=math.inf, preemptive_behaviour=False
    )
    return "utf-8" if any(match.encoding == "utf_8" for match in fits) else "cp1252"


def _sample(file: BinaryIO) -> bytes:
    """The first block that is not plain ASCII, to the end of its last character if it is UTF-8."""
    while (block := file.read(MIB)) and block.isascii():
        pass
    block += re.split(rb"[^\x80-\xbf]", file.read(3))[0]
    file.seek(0)
    return block


def undecodable(encoding: str) -> InvalidInput:
    return InvalidInput(f"is not readable as {encoding} text; save it as UTF-8")


def text_of(file: BinaryIO) -> str:
    encoding = encoding_of(file)
    try:
        return file.read().decode(encoding)
    except UnicodeError:
        raise undecodable(encoding) from None


def read_text(path: Path, *, max_bytes: int) -> str:
    with open_input(path, max_bytes=max_bytes) as file:
        return text_of(file)
