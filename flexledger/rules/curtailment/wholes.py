"""Exact arithmetic on arrays of whole numbers, none of them negative.

They are 64-bit where the result is sure to fit, and otherwise Python's own, which are slower but cannot overflow.
"""

import operator
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Wholes = NDArray[Any]

_BITS = 62
"""One short of what int64 holds, so that any two results can be added."""


def wholes(values: Sequence[int]) -> Wholes:
    try:
        # Quicker than `np.array`, which would also let a float through.
        return np.frombuffer(struct.pack(f"{len(values)}q", *values), dtype=np.int64)
    except struct.error:
        return np.array([operator.index(value) for value in values], dtype=object)


def zeros(length: int) -> Wholes:
    return np.zeros(length, dtype=np.int64)


def _bits(values: Wholes | int) -> int:
    if isinstance(values, int):
        return values.bit_length()
    return int(values[values.argmax()]).bit_length() if len(values) else 0


def _with_room(values: Wholes, more_bits: int) -> Wholes:
    return values if _bits(values) + more_bits <= _BITS else values.astype(object)


def times(values: Wholes, by: Wholes | int) -> Wholes:
    return _with_room(values, _bits(by)) * by


def total(values: Wholes) -> int:
    return int(_with_room(values, len(values).bit_length()).sum())


def running_totals(values: Wholes) -> Wholes:
    return _with_room(values, len(values).bit_length()).cumsum()


def portions(values: Wholes, numerator: int, denominator: int) -> tuple[Wholes, Wholes]:
    """The quotients and remainders of `values × numerator ÷ denominator`."""
    bits, whole_bits = _bits(values), (numerator // denominator).bit_length()
    is_small = values.dtype != object and max(numerator, denominator).bit_length() <= _BITS
    if is_small and bits + numerator.bit_length() <= _BITS:
        return np.divmod(values * numerator, denominator)
    if not is_small or 2 * bits + whole_bits > _BITS:
        products = values.astype(object) * numerator
        return products // denominator, products % denominator
    # With as many binary places in the ratio as the values have digits, a quotient is at most one too low.
    quotients = values * ((numerator << bits) // denominator) >> bits
    # Both products may wrap around, but their true difference is under twice the denominator, so it comes out right.
    remainders = values * numerator - quotients * denominator
    is_low = remainders >= denominator
    return quotients + is_low, remainders - is_low * denominator


def rounded_portions(values: Wholes, numerator: int, denominator: int) -> Wholes:
    """`values × numerator ÷ denominator`, rounded half up."""
    quotients, remainders = portions(values, numerator, denominator)
    rounded: Wholes = quotients + (2 * remainders >= denominator)
    return rounded
