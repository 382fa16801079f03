"""Clearing one period: curtailment, then payments, then the charges that fund them."""

from itertools import repeat
from operator import add, mul

from flexledger.core.money import PER_PENNY, PRICE_PLACES
from flexledger.core.numbers import round_half_away
from flexledger.rules.curtailment import limits
from flexledger.rules.curtailment.approaches import Allocation, default_only, fund_offers, match_bids
from flexledger.rules.curtailment.charges import share_in_order
from flexledger.rules.curtailment.defaults import curtailable, default_stack
from flexledger.rules.curtailment.market import (
    AS_OFFERED,
    FULL_SENSITIVITY,
    FUNDED_OFFERS,
    MATCHED_BIDS,
    Market,
    Outcome,
    Share,
)

_HALF_PENNY = PER_PENNY // 2


def clear(market: Market) -> Outcome:
    limits.check(market)
    ids = [party.id for party in market.participants]
    sensitivities = [party.sensitivity_e6 for party in market.participants]
    allocation = _allocate(market, sensitivities)
    prices, minutes = _prices(market, allocation), market.minutes
    payments = [
        (price * watts * minutes + _HALF_PENNY) // PER_PENNY if watts else 0
        for price, watts in zip(prices, allocation.sold_w, strict=True)
    ]
    caps = _caps(market, allocation) if market.has_cap and market.approach == FUNDED_OFFERS else None
    shares = map(
        Share,
        allocation.default_w,
        allocation.obliged_w,
        allocation.sold_w,
        allocation.bought_w,
        prices,
        payments,
        share_in_order(sum(payments), ids, allocation.weights, caps),
        allocation.weights,
        caps or repeat(None),
    )
    relieved_uw = sum(map(mul, map(add, allocation.obliged_w, allocation.sold_w), sensitivities))
    return Outcome(
        clearing_price=allocation.price,
        unrelieved_w=max(market.relief_w - relieved_uw // FULL_SENSITIVITY, 0),
        shares=dict(zip(ids, shares, strict=True)),
    )


def _allocate(market: Market, sensitivities: list[int]) -> Allocation:
    default = default_stack(market, curtailable(market), sensitivities).take(market.relief_uw)
    if market.approach == FUNDED_OFFERS:
        return fund_offers(market, default, sensitivities)
    if market.approach == MATCHED_BIDS:
        return match_bids(market, default, sensitivities)
    return default_only(default)


def _prices(market: Market, allocation: Allocation) -> list[int]:
    """Rounded to four places before it is used, so that a seller can check its payment from the price it is told."""
    sales = zip(market.participants, allocation.sold_w, strict=True)
    if allocation.price is None or market.pricing_used == AS_OFFERED:
        return [party.offer_price_e4 or 0 if watts else 0 for party, watts in sales]
    numerator, denominator = (allocation.price * 10**PRICE_PLACES / FULL_SENSITIVITY).as_integer_ratio()
    return [round_half_away(numerator * party.sensitivity_e6, denominator) if watts else 0 for party, watts in sales]


def _caps(market: Market, allocation: Allocation) -> list[int | None]:
    """What the curtailment that each escaped would have cost it, by its own offer."""
    minutes = market.minutes
    return [
        (party.offer_price_e4 * watts * minutes + _HALF_PENNY) // PER_PENNY
        if party.is_flexible and party.offer_price_e4 is not None
        else None
        for party, watts in zip(market.participants, allocation.bought_w, strict=True)
    ]
