"""Taking relief from volumes in rank order, with equal ranks sharing pro rata.

Here and in the modules that use it, an array has one item for each participant, in the market's order.
"""

from typing import Literal

import numpy as np
from msgspec import Struct

from flexledger.rules.curtailment.columns import Columns
from flexledger.rules.curtailment.market import FULL_SENSITIVITY, LIFO, Market
from flexledger.rules.curtailment.wholes import Wholes, portions, running_totals, times, wholes, zeros


def price_ranks(prices_e4: Wholes, sensitivities_e6: Wholes) -> Wholes:
    """Price ÷ sensitivity to twelve places, which tells apart any two ratios of denominators up to a million."""
    high, rest = np.divmod(prices_e4 * FULL_SENSITIVITY, sensitivities_e6)
    ranks: Wholes = times(high, FULL_SENSITIVITY) + rest * FULL_SENSITIVITY // sensitivities_e6
    return ranks


class Taken(Struct, frozen=True):
    """All of the volumes at the positions `whole`, and `numerator / denominator` of those at `marginal`."""

    volumes: Wholes
    whole: Wholes
    marginal: Wholes
    numerator: int = 1
    denominator: int = 1

    @property
    def last(self) -> int | None:
        """The position of a volume with the highest rank that was reached."""
        reached = self.marginal if len(self.marginal) else self.whole
        return int(reached[-1]) if len(reached) else None

    def rounded_up(self) -> Wholes:
        taken = np.zeros(len(self.volumes), dtype=self.volumes.dtype)
        taken[self.whole] = self.volumes[self.whole]
        quotients, remainders = portions(self.volumes[self.marginal], self.numerator, self.denominator)
        taken[self.marginal] = quotients + (remainders > 0)
        return taken

    def exactly(self) -> Wholes:
        """What is taken from each, times `denominator`, in Python's own integers."""
        factors = np.zeros(len(self.volumes), dtype=object)
        factors[self.whole], factors[self.marginal] = self.denominator, self.numerator
        return factors * self.volumes


class Stack:
    """The positions that have any volume, lowest rank first, and the running total of their effective volumes."""

    def __init__(self, *, ranks: Wholes, volumes: Wholes, sensitivities: Wholes) -> None:
        present = volumes.nonzero()[0]
        self.volumes = volumes
        self.order = present[ranks[present].argsort()]
        self.ranks = ranks[self.order]
        self.totals = running_totals(times(volumes, sensitivities)[self.order])
        self.total = self._total_of_first(len(self.order))

    def _total_of_first(self, count: int) -> int:
        return int(self.totals[count - 1]) if count else 0

    def _reaching(self, effective: int, side: Literal["left", "right"]) -> int:
        return int(self.totals.searchsorted(effective, side))

    def totals_up_to(self, ranks: Wholes) -> Wholes:
        """The effective volume at or below each of these ranks."""
        return np.concatenate(([0], self.totals))[self.ranks.searchsorted(ranks, "right")]

    def first_left_after(self, effective: int) -> int | None:
        """The position of the lowest-ranked volume that taking so much would not use up."""
        return int(self.order[self._reaching(effective, "right")]) if effective < self.total else None

    def take(self, effective: int) -> Taken:
        """So much effective volume, or else all that there is."""
        order, nobody = self.order, self.order[:0]
        if effective <= 0:
            return Taken(self.volumes, nobody, nobody)
        if effective >= self.total:
            return Taken(self.volumes, order, nobody)
        rank = self.ranks[self._reaching(effective, "left")]
        start, end = int(self.ranks.searchsorted(rank, "left")), int(self.ranks.searchsorted(rank, "right"))
        before = self._total_of_first(start)
        wanted, available = effective - before, self._total_of_first(end) - before
        return Taken(self.volumes, order[:start], order[start:end], wanted, available)


def default_stack(market: Market, columns: Columns, export_w: Wholes) -> Stack:
    """What the connection agreements impose. Pro rata is last in, first off with all connected on the same day."""
    if market.access == LIFO:
        ranks = -wholes([party.connected.toordinal() if party.connected else 0 for party in market.participants])
    else:
        ranks = zeros(len(export_w))
    return Stack(ranks=ranks, volumes=export_w * columns.is_flexible, sensitivities=columns.sensitivities)
