"""How much a file holds, found without parsing it and in bounded time."""

import io
import re
import tempfile
from pathlib import Path
from typing import BinaryIO

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.core.tables.archives import TooManyCells, repack_workbook
from flexledger.core.tables.workbooks import is_workbook

BYTES_PER_ROW = 1_024
_BYTES_PER_CELL = 16
"""No cell with a value takes fewer, so only a sheet with far-off cells spans more than its size allows."""
_JSON = re.compile(rb"""(?:\xef\xbb\xbf)?\s*+(?:\[\s*+)?\{\s*["}]""")
"""A title such as [Draft] does not start a list of objects."""


def is_larger_than(file: BinaryIO, max_bytes: int) -> bool:
    """A workbook is measured as it is once unzipped and laid out."""
    try:
        if file.seek(0, io.SEEK_END) > max_bytes:
            return True
        if not is_workbook(file):
            return False
        with tempfile.TemporaryDirectory() as folder:
            survey = repack_workbook(file, Path(folder) / "copy.xlsx", max_bytes=max_bytes, keep_errors=True)
        return survey.cells * _BYTES_PER_CELL > max_bytes
    except (TooManyCells, InvalidInput):
        return False  # Its reader refuses it as quickly, and says why.
    except TooLarge:
        return True
    finally:
        file.seek(0)


def rows_in(file: BinaryIO, *, most: int) -> int:
    """Lines below a heading, or JSON objects. A file of more than a KiB for each of `most` rows counts as one more."""
    if is_larger_than(file, most * BYTES_PER_ROW):
        return most + 1
    content = b"" if is_workbook(file) else file.read()
    file.seek(0)
    if _JSON.match(content):
        return content.count(b"{")
    return max(map(content.rstrip().count, (b"\n", b"\r")))
