"""Clearing one period: curtailment, then payments, then the charges that fund them."""

from itertools import repeat

import numpy as np

from flexledger.core.money import PER_PENNY, PRICE_PLACES
from flexledger.rules.curtailment import limits
from flexledger.rules.curtailment.approaches import Allocation, default_only, fund_offers, match_bids
from flexledger.rules.curtailment.charges import NO_CAP, share_in_order
from flexledger.rules.curtailment.columns import Columns
from flexledger.rules.curtailment.market import (
    AS_OFFERED,
    FULL_SENSITIVITY,
    FUNDED_OFFERS,
    MATCHED_BIDS,
    Market,
    Outcome,
    Share,
)
from flexledger.rules.curtailment.stack import default_stack
from flexledger.rules.curtailment.wholes import Wholes, rounded_portions, times, total


def clear(market: Market) -> Outcome:
    limits.check(market)
    columns = Columns(market.participants)
    allocation = _allocate(market, columns)
    prices_e4 = _prices(market, columns, allocation) * (allocation.sold_w > 0)
    payments = _pence(prices_e4, allocation.sold_w, market.minutes)
    caps = _caps(market, columns, allocation)
    charges = share_in_order(total(payments), columns.ids, allocation.weights, caps)
    # Making Python's integers is much of the cost, and under funded offers three of the lists are usually the same.
    default_w = allocation.default_w.tolist()
    shares = map(
        Share,
        default_w,
        allocation.obliged_w.tolist(),
        allocation.sold_w.tolist(),
        allocation.bought_w.tolist() if allocation.obliged_w.any() else default_w,
        prices_e4.tolist(),
        payments.tolist(),
        charges.tolist(),
        default_w if allocation.weights is allocation.default_w else allocation.weights.tolist(),
        repeat(None) if caps is None else [None if cap == NO_CAP else cap for cap in caps.tolist()],
    )
    relieved_uw = total(times(allocation.obliged_w + allocation.sold_w, columns.sensitivities))
    return Outcome(
        clearing_price=allocation.price,
        unrelieved_w=max(market.relief_w - relieved_uw // FULL_SENSITIVITY, 0),
        shares=dict(zip(columns.ids, shares, strict=True)),
    )


def _allocate(market: Market, columns: Columns) -> Allocation:
    default = default_stack(market, columns, columns.export_w).take(market.relief_uw)
    if market.approach == FUNDED_OFFERS:
        return fund_offers(market, columns, default)
    if market.approach == MATCHED_BIDS:
        return match_bids(market, columns, default)
    return default_only(default)


def _prices(market: Market, columns: Columns, allocation: Allocation) -> Wholes:
    """Rounded to four places before it is used, so that a seller can check its payment from the price it is told."""
    if allocation.price is None or market.pricing_used == AS_OFFERED:
        return columns.offer_prices_e4
    numerator, denominator = (allocation.price * 10**PRICE_PLACES / FULL_SENSITIVITY).as_integer_ratio()
    return rounded_portions(columns.sensitivities, numerator, denominator)


def _caps(market: Market, columns: Columns, allocation: Allocation) -> Wholes | None:
    """What the curtailment that each escaped would have cost it, by its own offer."""
    if not market.has_cap or market.approach != FUNDED_OFFERS:
        return None
    costs = _pence(columns.offer_prices_e4, allocation.bought_w, market.minutes)
    return np.where(columns.is_flexible & columns.has_offer, costs, NO_CAP)


def _pence(prices_e4: Wholes, watts: Wholes, minutes: int) -> Wholes:
    return rounded_portions(times(prices_e4, watts), minutes, PER_PENNY)
