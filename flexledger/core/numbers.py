"""Exact arithmetic on whole numbers, and decimal text in and out of it."""

import re
from decimal import Decimal
from functools import lru_cache

from flexledger.core.errors import quote

Ratio = tuple[int, int]
"""A numerator and a positive denominator, not reduced: `Fraction` is too slow to build for every line."""

_DECIMAL = re.compile(r"([+-]?)([0-9]{0,40})(?:\.([0-9]{0,60}))?(?:[eE]([+-]?[0-9]{1,3}))?")


def round_half_away(numerator: int, denominator: int) -> int:
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return -size if numerator < 0 else size


def parse_decimal(value: object) -> Ratio:
    """Read decimal text, or a JSON number that was kept as `Decimal`, exactly."""
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
        raise ValueError('must be a decimal number, such as "1.25"')
    match = _DECIMAL.fullmatch(str(value).strip())
    if not match or not (match[2] or match[3]):
        raise ValueError(f"{quote(value)} is not a decimal number")
    sign, whole, fraction, exponent = match.groups("")
    digits = int(sign + whole + fraction)
    shift = int(exponent or 0) - len(fraction)
    return (digits * 10**shift, 1) if shift >= 0 else (digits, 10**-shift)


def parse_scaled(value: object, *, places: int) -> int:
    """Read a decimal as a whole number of 10**-places, refusing one that would need rounding."""
    numerator, denominator = parse_decimal(value)
    scaled, rest = divmod(numerator * 10**places, denominator)
    if rest:
        raise ValueError(f"{quote(value)} has more than {places} decimal places")
    return int(scaled)


@lru_cache(maxsize=4_096, typed=True)  # Lines repeat their prices, powers and factors.
def format_scaled(scaled: int, *, places: int, trim: bool = True) -> str:
    digits = str(abs(scaled)).zfill(places + 1)
    whole, fraction = (digits[:-places], digits[-places:]) if places else (digits, "0")
    if trim:
        fraction = fraction.rstrip("0")
    text = f"{whole}.{fraction}" if fraction else whole
    return "-" + text if scaled < 0 else text


def format_ratio(ratio: Ratio, *, places: int = 6) -> str:
    """For showing working only: no amount is ever calculated from this rounded text."""
    return format_scaled(round_half_away(ratio[0] * 10**places, ratio[1]), places=places)
