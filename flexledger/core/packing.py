"""Columns of whole numbers in few bytes. The log holds these bytes, so the format can be extended but never changed.

Each number is replaced by its difference from the one before, folded so that small negatives are small (zigzag), and
cut to the fewest whole bytes that hold them all. The bytes are laid out least significant plane first, and deflated
if that is shorter. The first byte gives the width, plus 128 if what follows is deflated.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from flexledger.core.series import Ints

_DEFLATED = 0x80
_WORTH_DEFLATING = 160


def pack(values: Ints) -> bytes:
    if not len(values):
        return b"\x01"
    steps = values.copy()
    steps[1:] -= values[:-1]
    signs = steps >> 63
    steps <<= 1
    steps ^= signs
    folded = steps.astype("<i8", copy=False).view("<u8")
    width = max(1, (int(folded.max()).bit_length() + 7) // 8)
    planes = folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()
    if len(planes) > _WORTH_DEFLATING and len(deflated := zlib.compress(planes, 1)) < len(planes):
        return bytes([width | _DEFLATED]) + deflated
    return bytes([width]) + planes


def unpack(packed: bytes) -> Ints:
    width, planes = _planes(packed)
    return _numbers(np.frombuffer(planes, dtype=np.uint8).reshape(width, -1))


def unpack_many(columns: Sequence[bytes]) -> list[Ints]:
    """The same as `unpack` for each. Those of one shape are done together, as short ones are mostly overhead."""
    alike, found = defaultdict(list), dict[int, Ints]()
    for index, packed in enumerate(columns):
        width, planes = _planes(packed)
        alike[width, len(planes) // width].append((index, planes))
    for (width, length), some in alike.items():
        indexes, every = zip(*some, strict=True)
        grids = np.frombuffer(b"".join(every), dtype=np.uint8).reshape(len(some), width, length)
        found.update(zip(indexes, _numbers(grids.swapaxes(0, 1)), strict=True))
    return [found[index] for index in range(len(columns))]


def equal_stretches(column: np.ndarray) -> Iterator[tuple[int, int]]:
    """Where each stretch of equal numbers starts and ends."""
    changes = (column[1:] != column[:-1]).nonzero()[0] + 1
    return pairwise([0, *changes.tolist(), len(column)] if len(column) else [])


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
