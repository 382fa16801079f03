"""Columns of whole numbers in few bytes. The log holds these bytes, so the format can be extended but never changed.

Each number is replaced by its difference from the one before, folded so that small negatives are small (zigzag), and
cut to the fewest whole bytes that hold them all. The bytes are laid out least significant plane first, and deflated
if that is shorter. The first byte gives the width, plus 128 if what follows is deflated.
"""

import zlib
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from flexledger.core.series import Ints

_DEFLATED = 0x80
_WORTH_DEFLATING = 160
_WIDER_FROM = np.array([256**width for width in range(1, 8)], dtype=np.uint64)


def pack(values: Ints) -> bytes:
    if not len(values):
        return b"\x01"
    folded = _folded(values)
    width = max(1, (int(folded.max()).bit_length() + 7) // 8)
    return _with_width(width, folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())


def pack_rows(grid: Ints) -> list[bytes]:
    """The same as `pack` for each row."""
    folded, found = _folded(grid), [b"\x01"] * len(grid)
    widths = _WIDER_FROM.searchsorted(folded.max(axis=1, initial=0), side="right") + 1
    for width, rows in alike(widths) if grid.size else ():
        planes = folded[rows].view(np.uint8).reshape(len(rows), -1, 8)[:, :, :width].swapaxes(1, 2).tobytes()
        size = len(planes) // len(rows)
        for row, first in zip(rows.tolist(), range(0, len(planes), size), strict=True):
            found[row] = _with_width(width, planes[first : first + size])
    return found


def unpack(packed: bytes) -> Ints:
    width, planes = _planes(packed)
    return _numbers(np.frombuffer(planes, dtype=np.uint8).reshape(width, -1))


def unpack_many(columns: Sequence[bytes]) -> list[Ints]:
    """The same as `unpack` for each."""
    found: dict[int, Ints] = {}
    for indexes, grid in unpack_alike(columns):
        found.update(zip(indexes.tolist(), grid, strict=True))
    return [found[index] for index in range(len(columns))]


def unpack_alike(columns: Sequence[bytes], *, skip: int = 0) -> Iterator[tuple[Ints, Ints]]:
    """The indexes of the columns of one shape, and a row of numbers for each. Alone, a short one is mostly overhead.

    Each column starts after `skip` other bytes.
    """
    plain = [each if each[skip] < _DEFLATED else _inflated(each, skip) for each in columns]
    for size, indexes in alike(np.fromiter(map(len, plain), np.int64, len(plain))):
        some = plain if len(indexes) == len(plain) else [plain[index] for index in indexes.tolist()]
        grid = np.frombuffer(b"".join(some), dtype=np.uint8).reshape(len(some), size)
        for width, rows in alike(grid[:, skip]):
            planes = grid[rows, skip + 1 :].reshape(len(rows), width, (size - skip - 1) // width)
            yield indexes[rows], _numbers(planes.swapaxes(0, 1))


def alike(column: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Each distinct number, with the indexes that hold it."""
    order = column.argsort(kind="stable")
    return ((int(column[order[first]]), order[first:last]) for first, last in equal_stretches(column[order]))


def distinct(column: Ints) -> Ints:
    """As `np.unique`, which is slow for a column whose equal numbers mostly stand together."""
    return np.unique(np.concatenate((column[:1], column[1:][column[1:] != column[:-1]])))


def equal_stretches(column: np.ndarray) -> Iterator[tuple[int, int]]:
    """Where each stretch of equal numbers starts and ends."""
    changes = (column[1:] != column[:-1]).nonzero()[0] + 1
    return pairwise([0, *changes.tolist(), len(column)] if len(column) else [])


def _folded(values: Ints) -> np.ndarray:
    """Each column lies along the last axis."""
    steps = values.copy()
    steps[..., 1:] -= values[..., :-1]
    signs = steps >> 63
    steps <<= 1
    steps ^= signs
    return steps.astype("<i8", copy=False).view("<u8")


def _with_width(width: int, planes: bytes) -> bytes:
    if len(planes) > _WORTH_DEFLATING and len(deflated := zlib.compress(planes, 1)) < len(planes):
        return bytes([width | _DEFLATED]) + deflated
    return bytes([width]) + planes


def _inflated(packed: bytes, skip: int) -> bytes:
    width, planes = _planes(packed[skip:])
    return packed[:skip] + bytes([width]) + planes


def _planes(packed: bytes) -> tuple[int, bytes]:
    return packed[0] & ~_DEFLATED, zlib.decompress(packed[1:]) if packed[0] & _DEFLATED else packed[1:]


def _numbers(grid: np.ndarray) -> Ints:
    """The planes lie along the first axis, and each column along the last."""
    # In place, because fresh arrays cost more in page faults than in arithmetic.
    folded = grid[-1].astype(np.uint64)
    for plane in grid[-2::-1]:
        folded <<= 8
        folded |= plane
    folded >>= 1
    steps: Ints = folded.view(np.int64)
    steps ^= -(grid[0] & 1).view(np.int8)
    return steps.cumsum(axis=-1, out=steps)
