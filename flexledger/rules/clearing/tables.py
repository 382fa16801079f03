"""Dynamic programming over whole sizes: every cheapest way to pick items whose total lies from `low` to `high`.

A set of totals is an `int`, with bit n set if n is in it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexledger.rules.clearing.limits import Allowance

_CELLS_PER_STEP = 32
"""A cell that is one bit of an `int` is about this much quicker than a cell that holds a cost."""
_STEPS_PER_HUGE_CELL = 40
"""And a cost too large for int64 is about this much slower."""


class SubsetTable(NamedTuple):
    """For each item in turn, the running counts from which it is best to add its size, and best not to."""

    sizes: Sequence[int]
    counts_left_out: bool
    """Whether the running count is of the items left out. When nearly all are needed, that is a far smaller number."""
    adds: list[int]
    stays: list[int]

    def roles(self) -> Iterator[tuple[bool, bool]]:
        """For each item, whether some cheapest pick takes it, and whether some cheapest pick leaves it."""
        counts = 1
        for size, add, stay in zip(self.sizes, self.adds, self.stays, strict=True):
            adding, staying = counts & add, counts & stay
            yield (bool(staying), bool(adding)) if self.counts_left_out else (bool(adding), bool(staying))
            counts = staying | adding << size

    def first(self, low: int) -> list[int]:
        """The cheapest pick that takes each item if it can, in order, until `low` is reached."""
        taken: list[int] = []
        count = total = 0
        for index, (size, can) in enumerate(
            zip(self.sizes, self.stays if self.counts_left_out else self.adds, strict=True)
        ):
            if total >= low:
                break
            is_taken = bool(can >> count & 1)
            if is_taken:
                taken.append(index)
                total += size
            if is_taken != self.counts_left_out:
                count += size
        return taken


def running_totals(sizes: Sequence[int], high: int, allowance: Allowance) -> Iterator[int]:
    """After each item, the totals up to `high` that the items so far can make."""
    high = min(high, sum(sizes))
    allowance.spend(cells=high, steps=len(sizes) * high // _CELLS_PER_STEP)
    totals, within = 1, (2 << high) - 1
    for size in sizes:
        totals |= totals << size
        if totals.bit_length() > high + 1:
            totals &= within
        yield totals


def tabulate(
    sizes: Sequence[int], prices: Sequence[int] | None, low: int, high: int, allowance: Allowance
) -> SubsetTable | None:
    """`None` if no pick lies in the range. With no `prices`, every pick that does is as good as another."""
    whole = sum(sizes)
    low = max(low, 0)
    if low > min(high, whole):
        return None
    counts_left_out = whole - low < high
    if counts_left_out:
        low, high = max(whole - high, 0), whole - low
    if prices is None:
        cells = len(sizes) * (high + 1)
        allowance.spend(cells=cells, steps=cells // _CELLS_PER_STEP)
        moves = _possible_moves(sizes, low, high)
    else:
        costs = [size * (-price if counts_left_out else price) for size, price in zip(sizes, prices, strict=True)]
        bound = abs(sum(costs))
        to_finish = _unfinishable(len(sizes), high, bound, allowance)
        to_finish[low:] = 0
        moves = _cheapest_moves(sizes, costs, to_finish, bound)
    return None if moves is None else SubsetTable(sizes, counts_left_out, moves[0][::-1], moves[1][::-1])


def tabulate_topped_up(
    sizes: Sequence[int], prices: Sequence[int], low: int, high: int, allowance: Allowance, *, top_ups: int, price: int
) -> SubsetTable | None:
    """As `tabulate`, but a pick may be brought into the range by any one of the totals `top_ups`, bought at `price`."""
    whole = sum(sizes)
    flags = np.frombuffer(top_ups.to_bytes(top_ups.bit_length() // 8 + 1, "little"), dtype=np.uint8)
    totals = np.flatnonzero(np.unpackbits(flags, bitorder="little"))
    most_left_out = min(whole, whole + int(totals[-1]) - low)
    costs = [-size * each for size, each in zip(sizes, prices, strict=True)]
    bound = -sum(costs) + (int(totals[-1]) + 1) * price
    to_finish = _unfinishable(len(sizes), most_left_out, bound, allowance)
    taken = whole - np.arange(most_left_out + 1)
    least = totals[np.searchsorted(totals, low - taken)]
    fits = taken + least <= high
    to_finish[fits] = least[fits].astype(to_finish.dtype) * price
    moves = _cheapest_moves(sizes, costs, to_finish, bound)
    return None if moves is None else SubsetTable(sizes, True, moves[0][::-1], moves[1][::-1])


def _possible_moves(sizes: Sequence[int], low: int, high: int) -> tuple[list[int], list[int]] | None:
    """Last item first."""
    adds, stays = [], []
    can_finish = (2 << high) - (1 << low)
    for size in reversed(sizes):
        stays.append(can_finish)
        adds.append(can_finish >> size)
        can_finish |= adds[-1]
    return (adds, stays) if can_finish & 1 else None


def _unfinishable(items: int, high: int, bound: int, allowance: Allowance) -> np.ndarray:
    """A cost for each count, so dear that no run of negative costs brings it down to `bound`, as all real ones are."""
    is_huge = bound >= 2**60
    steps_each = _STEPS_PER_HUGE_CELL if is_huge else 1
    cells = items * (high + 1)
    allowance.spend(cells=cells, steps=cells * steps_each)
    return np.full(high + 1, 3 * bound + 1, dtype=object if is_huge else np.int64)


def _cheapest_moves(
    sizes: Sequence[int], costs: list[int], to_finish: np.ndarray, bound: int
) -> tuple[list[int], list[int]] | None:
    """Last item first."""
    adds, stays = [], []
    for size, cost in zip(reversed(sizes), reversed(costs), strict=True):
        adding = to_finish[size:] + cost
        staying = to_finish[: len(adding)]
        adds.append(_as_set(adding <= staying))
        # Inverted, so that counts with no room for this size are among those that stay.
        stays.append(~_as_set(adding < staying))
        np.minimum(staying, adding, out=staying)
    return (adds, stays) if to_finish[0] <= bound else None


def _as_set(flags: np.ndarray) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
