"""Who is curtailed under each approach, before any money."""

from fractions import Fraction

import numpy as np
from msgspec import Struct

from flexledger.rules.curtailment.columns import Columns
from flexledger.rules.curtailment.market import Market, Participant
from flexledger.rules.curtailment.stack import Stack, Taken, default_stack, price_ranks
from flexledger.rules.curtailment.wholes import Wholes, times, wholes, zeros


class Allocation(Struct, frozen=True, kw_only=True):
    default_w: Wholes
    obliged_w: Wholes
    sold_w: Wholes
    weights: Wholes
    price: Fraction | None

    @property
    def bought_w(self) -> Wholes:
        return self.default_w - self.obliged_w


def default_only(default: Taken) -> Allocation:
    default_w, nothing = default.rounded_up(), zeros(len(default.volumes))
    return Allocation(default_w=default_w, obliged_w=default_w, sold_w=nothing, weights=nothing, price=None)


def fund_offers(market: Market, columns: Columns, default: Taken) -> Allocation:
    """UKPN's approach 1: the cheapest offers relieve the constraint, and the flexible connections pay."""
    offers = _offer_stack(columns, columns.offered_w)
    sold = offers.take(market.relief_uw)
    # If the default rule would curtail nobody, there is nobody to pay for an offer.
    if sold.last is None or default.last is None:
        return default_only(default)
    default_w, sold_w = default.rounded_up(), sold.rounded_up()
    obliged_w = zeros(len(sold_w))
    if (short_uw := market.relief_uw - offers.total) > 0:
        left_w = np.maximum(columns.export_w - sold_w, 0)
        obliged_w = default_stack(market, columns, left_w).take(short_uw).rounded_up()
    price = columns.effective_price(columns.offer_prices_e4, sold.last)
    weights = funding_weights(default_w, obliged_w)
    return Allocation(default_w=default_w, obliged_w=obliged_w, sold_w=sold_w, weights=weights, price=price)


def funding_weights(default_w: Wholes, obliged_w: Wholes) -> Wholes:
    """Offers are paid for by the default curtailment that each escaped or, if nobody escaped any, by all of it."""
    if obliged_w.any() and (escaped_w := default_w - obliged_w).any():
        return escaped_w
    return default_w


def match_bids(market: Market, columns: Columns, default: Taken) -> Allocation:
    """UKPN's approach 2: the cheapest offers meet the dearest bids.

    Volumes are matched unrounded, in 1/`scale` of a watt, since a bid left over by rounding would set the price.
    """
    parties, scale, owed = market.participants, default.denominator, default.exactly()
    reach_w = np.maximum(columns.export_w, columns.offered_w)
    offers = _offer_stack(columns, np.minimum(times(columns.offered_w, scale), times(reach_w, scale) - owed))
    bid_prices_e4 = wholes([party.bid_price_e4 or 0 for party in parties])
    bids = Stack(
        ranks=-price_ranks(bid_prices_e4, columns.sensitivities),
        volumes=wholes([_bid_volume(party, own, scale) for party, own in zip(parties, owed, strict=True)]),
        sensitivities=columns.sensitivities,
    )
    traded = int(np.minimum(offers.totals, bids.totals_up_to(-offers.ranks)).max(initial=0))
    sold, bought = offers.take(traded), bids.take(traded)
    default_w = default.rounded_up()
    obliged_w = _whole_watts_up(owed * bought.denominator - bought.exactly(), scale * bought.denominator)
    weights = times(default_w - obliged_w, columns.sensitivities)
    if sold.last is None or not weights.any():
        return default_only(default)
    # Rounding up both its own curtailment and its sale could otherwise take a party a watt past all that it has.
    sold_w = np.minimum(_whole_watts_up(sold.exactly(), scale * sold.denominator), reach_w - obliged_w)
    price = columns.effective_price(columns.offer_prices_e4, sold.last)
    if (unmet := bids.first_left_after(traded)) is not None:
        price = max(price, columns.effective_price(bid_prices_e4, unmet))
    return Allocation(default_w=default_w, obliged_w=obliged_w, sold_w=sold_w, weights=weights, price=price)


def _offer_stack(columns: Columns, volumes: Wholes) -> Stack:
    ranks = price_ranks(columns.offer_prices_e4, columns.sensitivities)
    return Stack(ranks=ranks, volumes=volumes, sensitivities=columns.sensitivities)


def _bid_volume(party: Participant, owed: int, scale: int) -> int:
    if party.bid_price_e4 is None:
        return 0
    return owed if party.bid_w is None else min(owed, party.bid_w * scale)


def _whole_watts_up(volumes: Wholes, scale: int) -> Wholes:
    return (-(-volumes // scale)).astype(np.int64)
