"""Default curtailment: what the connection agreements impose where no market acts."""

from flexledger.rules.curtailment.columns import Columns
from flexledger.rules.curtailment.market import LIFO, Market
from flexledger.rules.curtailment.stack import Stack
from flexledger.rules.curtailment.wholes import Wholes, wholes, zeros


def default_stack(market: Market, columns: Columns, export_w: Wholes) -> Stack:
    """Pro rata is last in, first off with everyone connected on the same day."""
    if market.access == LIFO:
        ranks = -wholes([party.connected.toordinal() if party.connected else 0 for party in market.participants])
    else:
        ranks = zeros(len(export_w))
    return Stack(ranks=ranks, volumes=export_w * columns.is_flexible, sensitivities=columns.sensitivities)
