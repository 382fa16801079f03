"""The cells that hold the values: their gaps, their error codes, and their exact products."""

from collections import Counter
from functools import cached_property

import numpy as np
import polars as pl

from flexledger.core import error_codes
from flexledger.core.errors import quote
from flexledger.core.numbers import parse_decimal, round_half_away
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS, Quantity
from flexledger.core.series import GAP, Ints
from flexledger.core.tables.decimals import DecimalMark, plain_decimals
from flexledger.metering.files.columns.contents import NOTHING
from flexledger.metering.submission import Mask, Screen

_PLACES = 20
_LARGEST_MULTIPLIER = 10**9
# Nine whole digits, these places and that multiplier stay within 128 bits.
_PLAIN = rf"^-?[0-9]{{1,9}}(?:\.[0-9]{{1,{_PLACES}}})?$"
_WRONG = 2**62
_AT_ONCE = 500_000


class Numbers:
    def __init__(self, texts: pl.Series, separator: str) -> None:
        self._separator = separator
        self.texts = self._plain = texts
        self.is_gap: Mask = texts.str.contains(f"{NOTHING}|^(?:missing|no data|unavailable|unknown)$").to_numpy()

    @cached_property
    def is_nothing(self) -> Mask:
        """A gap or a zero, either of which an export may put where a day has no such half hour."""
        return np.asarray(self.is_gap | self.texts.str.contains(r"^[-+]?0+(?:[.,]0*)?(?:[eE][-+]?[0-9]+)?$").to_numpy())

    def settle_spelling(self, mark: DecimalMark | None, quantity: Quantity | None) -> None:
        texts = self.texts
        if quantity and texts.head(1_000).str.contains(suffix := rf"(?i)([0-9])\s?{quantity.value}$").any():
            texts = texts.str.replace(suffix, "$1")
        self._plain = plain_decimals(texts, mark, separator=self._separator, option="--decimal ")

    def error_codes(self, among: Mask) -> tuple[Mask, list[str]]:
        """Which values are a meter's error codes, and a warning of each."""
        is_code: Mask = self._plain.str.contains(error_codes.PATTERN).to_numpy() & among
        found = Counter(self.texts.filter(is_code))
        return is_code, [error_codes.warning(text, times) for text, times in found.most_common(5)]

    def times(self, multipliers: np.ndarray, screen: Screen, *, is_void: Mask, limit: int = MAX_WATTS) -> Ints:
        """Each value times its own multiplier, rounded; or `GAP`. One that is no number, or too large, is rejected."""
        products = np.empty(len(self.texts), dtype=np.int64)
        is_wanted = ~(self.is_gap | is_void | screen.is_out)
        for first in range(0, len(products), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            products[some] = _multiplied(self._plain[some], multipliers[some], is_wanted[some])
        is_wrong = is_wanted & ((products > limit) | (products < -limit))
        screen.reject(is_wrong, self._cause)
        products[is_wrong] = GAP
        return products

    def _cause(self, cell: int) -> str:
        try:
            parse_decimal(self._plain[cell])
        except ValueError as error:
            return f"the value {quote(self.texts[cell])}{str(error).removeprefix(quote(self._plain[cell]))}"
        return f"the value {quote(self.texts[cell])} {BEYOND_LIMIT}"


def _multiplied(texts: pl.Series, multipliers: np.ndarray, wanted: Mask) -> Ints:
    is_plain = texts.str.contains(_PLAIN).to_numpy() & wanted & (np.abs(multipliers) <= _LARGEST_MULTIPLIER)
    products = np.full(len(texts), GAP, dtype=np.int64)
    products[is_plain] = _plain_products(texts.filter(is_plain), multipliers[is_plain])
    others = np.flatnonzero(wanted & ~is_plain)
    pairs = list(zip(texts.gather(others).to_list(), multipliers[others].tolist(), strict=True))
    known = {pair: _any_product(*pair) for pair in set(pairs)}
    products[others] = [known[pair] for pair in pairs]
    return products


def _plain_products(texts: pl.Series, multipliers: np.ndarray) -> Ints:
    """In integers throughout: the texts have too few places for the cast to round any."""
    scaled = texts.cast(pl.Decimal(38, _PLACES)).to_physical() * pl.Series(multipliers).cast(pl.Int128)
    whole = pl.Series([10**_PLACES], dtype=pl.Int128)
    sizes = ((scaled.abs() + whole // 2) // whole).cast(pl.Int64).to_numpy()
    return np.where((scaled < 0).to_numpy(), -sizes, sizes)


def _any_product(text: str, multiplier: int) -> int:
    try:
        numerator, denominator = parse_decimal(text)
    except ValueError:
        return _WRONG
    return max(-_WRONG, min(round_half_away(numerator * multiplier, denominator), _WRONG))
