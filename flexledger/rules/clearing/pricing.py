"""What each offer is ranked at, and what the winners are paid."""

from fractions import Fraction

from flexledger.core.money import PER_PENNY, PRICE_PLACES
from flexledger.core.numbers import round_half_away
from flexledger.rules.clearing.trade import Offer, Prices, Trade


def is_above_ceiling(trade: Trade, offer: Offer) -> bool:
    pairs = [
        (offer.availability_price_e4 or 0, trade.availability_ceiling_e4),
        (offer.utilisation_price_e4, trade.utilisation_ceiling_e4),
    ]
    return not offer.is_committed and any(ceiling is not None and price > ceiling for price, ceiling in pairs)


def entered_prices(trade: Trade, offer: Offer) -> Prices:
    """The prices at which an offer competes. It is never paid less."""
    availability, utilisation = offer.availability_price_e4, offer.utilisation_price_e4
    if offer.is_committed:
        availability = None if availability is None else 0
    elif trade.pricing == "fixed":
        # Were its own prices ranked, a response could jump the queue with a low price that it would never be paid.
        availability, utilisation = trade.availability_ceiling_e4, trade.utilisation_ceiling_e4 or 0
    return Prices(availability_price_e4=availability, utilisation_price_e4=utilisation)


def rank(trade: Trade, prices: Prices) -> int:
    """The ranking price, made whole: in ten-thousandths of a pound, times the expected utilisation's denominator."""
    share = trade.expected_utilisation
    return (prices.availability_price_e4 or 0) * share.denominator + prices.utilisation_price_e4 * share.numerator


def rank_in_pounds(trade: Trade, ranked: int) -> Fraction:
    return Fraction(ranked, trade.expected_utilisation.denominator * 10**PRICE_PLACES)


def raised(trade: Trade, prices: Prices, clearing_rank: int) -> Prices:
    """Rounded down, so that nobody is paid above the clearing price."""
    share, gap = trade.expected_utilisation, clearing_rank - rank(trade, prices)
    availability, utilisation = prices.availability_price_e4, prices.utilisation_price_e4
    if availability is not None:
        availability = _up_to(availability + gap // share.denominator, trade.availability_ceiling_e4)
    elif share:
        utilisation = _up_to(utilisation + gap // share.numerator, trade.utilisation_ceiling_e4)
    return Prices(availability_price_e4=availability, utilisation_price_e4=utilisation)


def ceilings(trade: Trade, prices: Prices) -> Prices:
    """In place of each price that an offer has."""
    availability = None if prices.availability_price_e4 is None else trade.availability_ceiling_e4
    return Prices(availability_price_e4=availability, utilisation_price_e4=trade.utilisation_ceiling_e4 or 0)


def _up_to(price_e4: int, ceiling_e4: int | None) -> int:
    return price_e4 if ceiling_e4 is None else min(price_e4, ceiling_e4)


def cost_pence(trade: Trade, prices: dict[str, Prices], watt_minutes: dict[str, int]) -> int:
    cost = sum(rank(trade, paid) * watt_minutes[offer_id] for offer_id, paid in prices.items())
    return round_half_away(cost, PER_PENNY * trade.expected_utilisation.denominator)
