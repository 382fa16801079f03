from fractions import Fraction

from flexledger.core.errors import quote
from flexledger.core.numbers import format_ratio
from flexledger.core.power import parse_mw


def parse_size(value: object) -> int:
    if (watts := parse_mw(value)) <= 0:
        raise ValueError(f"{quote(value)} must be more than zero")
    return watts


def effective_price(exact: str) -> str:
    return format_ratio(Fraction(exact).as_integer_ratio(), places=4)
