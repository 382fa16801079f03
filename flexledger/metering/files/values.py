"""The values in a meter file, and its gaps."""

from functools import cached_property

import numpy as np
import polars as pl

from flexledger.core.errors import quote
from flexledger.core.power import MAX_WATTS, Quantity, parse_watts
from flexledger.core.series import GAP, Ints
from flexledger.core.tables.decimals import DecimalMark, plain_decimals
from flexledger.metering.submission import Mask, Screen

GAP_WORDS = ("", r"\?", "[-–—−]", "null", "nan", "n/a", "na", "#n/a", "none")

_PLACES = 20
# Nine whole digits, these places and the largest multiplier, 60 million, stay within 128 bits.
_PLAIN = rf"^-?[0-9]{{1,9}}(?:\.[0-9]{{1,{_PLACES}}})?$"
_WRONG = GAP + 1
_AT_ONCE = 500_000


class Values:
    def __init__(self, texts: pl.Series) -> None:
        self.texts = self._plain = texts
        self.is_gap: Mask = texts.str.contains(f"(?i)^(?:{'|'.join(GAP_WORDS)})$").to_numpy()

    @cached_property
    def is_nothing(self) -> Mask:
        """A gap or a zero, either of which an export may put where a day has no such half hour."""
        found: Mask = self.is_gap | self.texts.str.contains(r"^[-+]?0+(?:[.,]0*)?(?:[eE][-+]?[0-9]+)?$").to_numpy()
        return found

    def settle_spelling(self, mark: DecimalMark | None, separator: str, quantity: Quantity | None) -> None:
        texts = self.texts
        if quantity and texts.head(1_000).str.contains(suffix := rf"(?i)([0-9])\s?{quantity.value}$").any():
            texts = texts.str.replace(suffix, "$1")
        self._plain = plain_decimals(texts, mark, separator=separator, option="--decimal ")

    def watts(self, watts_each: np.ndarray, screen: Screen) -> Ints:
        """Each value times its own multiplier, or `GAP`. One that is no number, or too large, is rejected."""
        watts = np.empty(len(self.texts), dtype=np.int64)
        for first in range(0, len(watts), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            watts[some] = _to_watts(self._plain[some], watts_each[some], ~self.is_gap[some] & ~screen.is_out[some])
        is_wrong = watts == _WRONG
        screen.reject(is_wrong, lambda cell: self._cause(cell, int(watts_each[cell])))
        watts[is_wrong] = GAP
        return watts

    def _cause(self, cell: int, watts_each: int) -> str:
        why = ""
        try:
            parse_watts(self._plain[cell], watts_each)
        except ValueError as error:
            why = str(error).removeprefix(quote(self._plain[cell]))
        return f"the value {quote(self.texts[cell])}{why}"


def _to_watts(texts: pl.Series, watts_each: np.ndarray, wanted: Mask) -> Ints:
    is_plain = texts.str.contains(_PLAIN).to_numpy() & wanted
    watts = np.full(len(texts), GAP, dtype=np.int64)
    watts[is_plain] = _plain_watts(texts.filter(is_plain), watts_each[is_plain])
    others = np.flatnonzero(wanted & ~is_plain)
    pairs = list(zip(texts.gather(others).to_list(), watts_each[others].tolist(), strict=True))
    known = {pair: _any_watts(*pair) for pair in set(pairs)}
    watts[others] = [known[pair] for pair in pairs]
    return watts


def _plain_watts(texts: pl.Series, watts_each: np.ndarray) -> Ints:
    """In integers throughout: the texts have too few places for the cast to round any."""
    scaled = texts.cast(pl.Decimal(38, _PLACES)).to_physical() * pl.Series(watts_each).cast(pl.Int128)
    whole = pl.Series([10**_PLACES], dtype=pl.Int128)
    sizes = ((scaled.abs() + whole // 2) // whole).cast(pl.Int64).to_numpy()
    return np.where(sizes > MAX_WATTS, _WRONG, np.where((scaled < 0).to_numpy(), -sizes, sizes))


def _any_watts(text: str, watts_each: int) -> int:
    try:
        return parse_watts(text, watts_each)
    except ValueError:
        return _WRONG
