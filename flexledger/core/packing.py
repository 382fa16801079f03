"""Columns of whole numbers in few bytes. The log holds these bytes, so the format can be extended but never changed.

Each number is replaced by its difference from the one before, folded so that small negatives are small (zigzag), and
cut to the fewest whole bytes that hold them all. The bytes are laid out least significant plane first, and deflated
if that is shorter. The first byte gives the width, plus 128 if what follows is deflated.
"""

import zlib
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
    steps = _steps(np.frombuffer(planes, dtype=np.uint8).reshape(width, -1)).astype(np.int64, copy=False)
    return steps.cumsum(out=steps)


def unpack_many(columns: Sequence[bytes]) -> list[Ints]:
    """The same as `unpack` for each."""
    found: dict[int, Ints] = {}
    for indexes, steps in steps_alike(columns):
        found.update(zip(indexes.tolist(), steps.cumsum(axis=1, dtype=np.int64), strict=True))
    return [found[index] for index in range(len(columns))]


def steps_alike(columns: Sequence[bytes], *, skip: int = 0) -> Iterator[tuple[Ints, np.ndarray]]:
    """The indexes of the columns of one shape, and a row for each, whose running total is its numbers.

    Alone, a short column is mostly overhead. Each starts after `skip` other bytes.
    """
    sizes = np.fromiter(map(len, columns), np.int64, len(columns))
    joined, firsts = np.frombuffer(b"".join(columns), dtype=np.uint8), sizes.cumsum() - sizes + skip
    widths = joined[firsts]
    if (widths >= _DEFLATED).any():
        yield from steps_alike([_inflated(each[skip:]) for each in columns])
        return
    for shape, indexes in alike((sizes - skip - 1) << 8 | widths):
        size, width = divmod(shape, 256)
        planes = sliding_window_view(joined, size)[firsts[indexes] + 1]
        yield indexes, _steps(planes.reshape(len(indexes), width, size // width).swapaxes(0, 1))


def alike(column: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Each distinct number, with the indexes that hold it."""
    order = column.argsort(kind="stable")
    return ((int(column[order[first]]), order[first:last]) for first, last in equal_stretches(column[order]))


def distinct(column: Ints) -> Ints:
    """As `np.unique`, which is slow for a column that is mostly in order."""
    in_order = np.sort(column, kind="stable")
    return np.concatenate((in_order[:1], in_order[1:][in_order[1:] != in_order[:-1]]))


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


def _inflated(packed: bytes) -> bytes:
    width, planes = _planes(packed)
    return bytes([width]) + planes


def _planes(packed: bytes) -> tuple[int, bytes]:
    return packed[0] & ~_DEFLATED, zlib.decompress(packed[1:]) if packed[0] & _DEFLATED else packed[1:]


def _steps(grid: np.ndarray) -> np.ndarray:
    """The planes lie along the first axis, and each column along the last."""
    # In place, and as narrow as will do, because fresh memory costs more in page faults than in arithmetic.
    size = 1 << (len(grid) - 1).bit_length()
    folded = grid[-1].astype(f"u{size}")
    for plane in grid[-2::-1]:
        folded <<= 8
        folded |= plane
    folded >>= 1
    steps: np.ndarray = folded.view(f"i{size}")
    steps ^= -(grid[0] & 1).view(np.int8)
    return steps
