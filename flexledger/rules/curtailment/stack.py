"""Taking relief from volumes in rank order, with equal ranks sharing pro rata.

Here and in the modules that use it, a list has one item for each participant, in the market's order.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, compress

from msgspec import Struct

from flexledger.core.money import PRICE_PLACES
from flexledger.rules.curtailment.market import FULL_SENSITIVITY

RANK_SCALE = FULL_SENSITIVITY**2
"""`price_e4 * RANK_SCALE // sensitivity_e6` ranks effective prices exactly: unequal ones are 1/RANK_SCALE apart."""


def effective_price(price_e4: int, sensitivity_e6: int) -> Fraction:
    return Fraction(price_e4 * FULL_SENSITIVITY, sensitivity_e6 * 10**PRICE_PLACES)


class Taken(Struct, frozen=True):
    """All of the volumes at the positions `whole`, and `numerator / denominator` of those at `marginal`."""

    volumes: Sequence[int]
    whole: list[int]
    marginal: list[int]
    numerator: int = 1
    denominator: int = 1

    @property
    def last(self) -> int | None:
        """The position of a volume with the highest rank that was reached."""
        reached = self.marginal or self.whole
        return reached[-1] if reached else None

    def rounded_up(self) -> list[int]:
        volumes, numerator, denominator = self.volumes, -self.numerator, self.denominator
        taken = [0] * len(volumes)
        for at in self.whole:
            taken[at] = volumes[at]
        for at in self.marginal:
            taken[at] = -(volumes[at] * numerator // denominator)
        return taken

    def exactly(self) -> list[int]:
        """What is taken from each, times `denominator`."""
        taken = [0] * len(self.volumes)
        for at in self.whole:
            taken[at] = self.volumes[at] * self.denominator
        for at in self.marginal:
            taken[at] = self.volumes[at] * self.numerator
        return taken


class Stack:
    """The positions that have any volume, lowest rank first, and the running total of their effective volumes."""

    def __init__(self, *, ranks: Sequence[int], volumes: Sequence[int], sensitivities: Sequence[int]) -> None:
        self.ranks = ranks
        self.volumes = volumes
        self.order = sorted(compress(range(len(volumes)), volumes), key=ranks.__getitem__)
        self.totals = list(accumulate([volumes[at] * sensitivities[at] for at in self.order], initial=0))

    def total_up_to(self, rank: int) -> int:
        return self.totals[bisect_right(self.order, rank, key=self.ranks.__getitem__)]

    def first_left_after(self, effective: int) -> int | None:
        """The position of the lowest-ranked volume that taking so much would not use up."""
        used_up = bisect_right(self.totals, effective) - 1
        return self.order[used_up] if used_up < len(self.order) else None

    def take(self, effective: int) -> Taken:
        """So much effective volume, or else all that there is."""
        order, totals = self.order, self.totals
        if effective <= 0:
            return Taken(self.volumes, [], [])
        if effective >= totals[-1]:
            return Taken(self.volumes, order, [])
        rank = self.ranks[order[bisect_left(totals, effective) - 1]]
        start = bisect_left(order, rank, key=self.ranks.__getitem__)
        end = bisect_right(order, rank, key=self.ranks.__getitem__)
        wanted, available = effective - totals[start], totals[end] - totals[start]
        return Taken(self.volumes, order[:start], order[start:end], wanted, available)
