"""Default curtailment: what the connection agreements impose where no market acts."""

from collections.abc import Sequence

from flexledger.rules.curtailment.market import LIFO, Market
from flexledger.rules.curtailment.stack import Stack


def curtailable(market: Market) -> list[int]:
    return [party.output_w if party.is_flexible and party.output_w > 0 else 0 for party in market.participants]


def default_stack(market: Market, outputs_w: Sequence[int], sensitivities: Sequence[int]) -> Stack:
    """Pro rata is last in, first off with everyone connected on the same day."""
    if market.access == LIFO:
        ranks = [-party.connected.toordinal() if party.connected else 0 for party in market.participants]
    else:
        ranks = [0] * len(outputs_w)
    return Stack(ranks=ranks, volumes=outputs_w, sensitivities=sensitivities)
