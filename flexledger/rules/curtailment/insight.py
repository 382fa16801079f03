"""What staff can learn from a curtailment market."""

from collections.abc import Sequence
from fractions import Fraction
from statistics import median_low

from flexledger.core.numbers import round_half_away

BY_BIDS, BY_CAPACITY, BY_VOLUME = BASES = ("bids", "capacity", "volume")

PRICES_REMEMBERED, FEWEST_PRICES = 20, 3


def usual_price(earlier_e4: Sequence[int]) -> int | None:
    """The median of a party's latest prices, given newest first, once it has a history."""
    return median_low(earlier_e4[:PRICES_REMEMBERED]) if len(earlier_e4) >= FEWEST_PRICES else None


def is_far(price_e4: int | None, usual_e4: int | None, *, percent: int) -> bool:
    return price_e4 is not None and usual_e4 is not None and 100 * abs(price_e4 - usual_e4) > percent * usual_e4


def annuity_pence(cost_pence: int, *, rate: Fraction, years: int) -> int:
    """The equal payment at the end of each year that repays the cost with interest."""
    each_year = Fraction(cost_pence, years) if not rate else cost_pence * rate / (1 - (1 + rate) ** -years)
    return round_half_away(*each_year.as_integer_ratio())
