"""The kinds of value that curtailment's operations take."""

from fractions import Fraction
from typing import Annotated

from flexledger.core import typed
from flexledger.core.errors import quote
from flexledger.core.inputs import Format
from flexledger.core.money import format_pence, parse_pounds
from flexledger.core.numbers import format_ratio, format_scaled, parse_scaled
from flexledger.dispatch.values import Bounds, positive_mw
from flexledger.rules.curtailment.market import format_sensitivity, parse_sensitivity

BASELINE_METHODS = ("last-observation", "same-weekday")
PERIOD_MINUTES = (5, 10, 15, 30, 60)
LEAST_PARTICIPANTS, CHANGE_MINUTES = Bounds(1, 1_000), Bounds(0, 44_640)
UNUSUAL_PERCENT, ANNUITY_YEARS = Bounds(1, 10_000), Bounds(1, 100)


def _parse_amount(value: object) -> int:
    if (pence := parse_pounds(value)) < 0:
        raise ValueError(f"{quote(value)} is negative")
    return pence


def _parse_rate(value: object) -> str:
    if not 0 <= (scaled := parse_scaled(value, places=3)) <= 50_000:
        raise ValueError(f"{quote(value)} is not from 0 to 50")
    return format_scaled(scaled, places=3)


PositiveWatts = Annotated[int, positive_mw()]
SensitivityFactor = Annotated[int, Format(parse_sensitivity, format_sensitivity, typed.share)]
UnsignedPence = Annotated[int, Format(_parse_amount, format_pence, typed.pounds)]
DiscountRate = Annotated[str, Format(_parse_rate, typed=typed.percent)]


def effective_price(exact: str) -> str:
    return format_ratio(Fraction(exact).as_integer_ratio(), places=4)
