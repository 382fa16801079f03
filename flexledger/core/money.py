"""Amounts are whole pence. Prices are whole ten-thousandths of a pound, in names that end `price_e4`."""

from flexledger.core.errors import quote
from flexledger.core.numbers import format_scaled, parse_scaled

PRICE_PLACES = 4
MAX_PRICE_POUNDS = 1_000_000
MAX_AMOUNT_POUNDS = 1_000_000_000

PER_PENNY = 100 * 1_000_000 * 60
"""`price_e4` × watts × minutes, divided by this, is pence."""


def parse_price(value: object) -> int:
    price_e4 = parse_scaled(value, places=PRICE_PLACES)
    if not 0 <= price_e4 <= MAX_PRICE_POUNDS * 10**PRICE_PLACES:
        raise ValueError(f"{quote(value)} is not a price from 0 to {MAX_PRICE_POUNDS:,}")
    return price_e4


def parse_pounds(value: object) -> int:
    """An amount of either sign, as pence."""
    pence = parse_scaled(value, places=2)
    if abs(pence) > MAX_AMOUNT_POUNDS * 100:
        raise ValueError(f"{quote(value)} is beyond the limit of {MAX_AMOUNT_POUNDS:,}")
    return pence


def format_price(price_e4: int) -> str:
    return format_scaled(price_e4, places=PRICE_PLACES)


def format_pence(pence: int) -> str:
    """Pounds for programs: 1234.50."""
    return format_scaled(pence, places=2, trim=False)


def pounds(pence: int) -> str:
    """Pounds for people: £1,234.50."""
    whole, rest = divmod(abs(pence), 100)
    return f"{'-' if pence < 0 else ''}£{whole:,}.{rest:02d}"


def price_text(price_e4: int) -> str:
    """A price for people, with the pence always shown: 1,250.50 or 2.1234."""
    whole, _, fraction = format_price(abs(price_e4)).partition(".")
    return f"{'-' if price_e4 < 0 else ''}{int(whole):,}.{fraction:0<2}"


def with_pence(decimal: str) -> str:
    """An exact price for people: 42.5 is 42.50, and 40 and 42.125 are as they were."""
    return f"{decimal}0" if decimal[-2:-1] == "." else decimal
