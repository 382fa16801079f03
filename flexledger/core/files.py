"""Opening the files that users hand over, in whatever encoding they were saved."""

import codecs
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from flexledger.core.errors import InvalidInput, TooLarge

MIB = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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
    """The encoding that a byte-order mark names; else UTF-16 or UTF-8 if it is that; else Windows-1252."""
    head = file.read(4)
    file.seek(0)
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InvalidInput(f"is {what}, not a text file; save or unpack it as text first")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) == 4 and head.count(0) == 2 and head[0::2].count(0) != 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while chunk := file.read(MIB):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return "cp1252"
    finally:
        file.seek(0)
    return "utf-8"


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
