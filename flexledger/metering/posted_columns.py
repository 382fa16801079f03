"""Whole columns of JSON values in their usual forms, read exactly and with no Python call for each.

Read an item at a time, a posted day of minutes takes over twice as long to store.
Each function gives `None` if any value is unusual or wrong. The parsers of single values then decide, and say why.
"""

import re
from decimal import Decimal
from operator import countOf, itemgetter
from typing import Any

import msgspec
import numpy as np

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, MINUTES_PER_DAY, parse_instant
from flexledger.core.error_codes import ERROR_CODES
from flexledger.core.power import MAX_WATTS
from flexledger.core.series import GAP, Ints

_EARLIEST, _LATEST = parse_instant(f"{FIRST_YEAR}-01-01T00:00Z"), parse_instant(f"{LAST_YEAR}-12-31T23:59Z")
_CLOCK = b"0000-00-00T00:00"
_TENS = np.array([0, 2, 5, 8, 11, 14])
"""Where each pair of its digits begins."""
_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
# Few enough digits that no product of one leaves 64 bits.
_NUMBER = re.compile(rb"-?0{1,7}(?:\.0{1,6})?")
_CODES = [str(code).encode() for code in ERROR_CODES]
_decode = msgspec.json.Decoder(list[dict[str, Any]], float_hook=Decimal).decode


def columns_of(body: bytes, *, most: int) -> dict[str, list[Any]] | None:
    """From a list of two or more objects, each of which gives the same fields once."""
    # This decoder has no limits. A reading has at most five fields, so a body with more is left to one that counts.
    if len(body) > 4 * most and (body.count(b"{") + body.count(b"[") > most + 1 or body.count(b",") > 5 * most):
        return None
    try:
        items = _decode(body)
        if not 1 < len(items) <= most or set(map(len, items)) != {len(items[0])}:
            return None
        columns = {name: list(map(itemgetter(name), items)) for name in items[0]}
    except (msgspec.DecodeError, ValueError, ArithmeticError, RecursionError, KeyError):
        return None
    # The decoder keeps the last of a repeated field, which only the number of quotation marks then shows.
    texts = sum(len(items) + countOf(map(type, column), str) for column in columns.values())
    return columns if body.count(b'"') == 2 * texts else None


def _lines(texts: list[str]) -> bytes:
    return "\n".join([*texts, ""]).encode(errors="replace")


def _minutes_on(clocks: bytes) -> Ints:
    """NumPy could read this text itself, but on an impossible date among more than 500 it kills the process."""
    digits = np.frombuffer(clocks, np.uint8).reshape(-1, len(_CLOCK)).T.astype(np.int64) - ord("0")
    century, year, month, day, hour, minute = digits[_TENS] * 10 + digits[_TENS + 1]
    months = (century * 100 + year - 1970) * 12 + month - 1
    first, after = np.array([months, months + 1]).view("datetime64[M]").astype("datetime64[D]").view(np.int64)
    if ((month < 1) | (month > 12) | (day < 1) | (day > after - first) | (hour > 23) | (minute > 59)).any():
        raise ValueError("there is no such time")
    found: Ints = (first + day - 1) * MINUTES_PER_DAY + hour * 60 + minute
    return found


def instants_of(values: list[Any]) -> Ints | None:
    """As `parse_instant` of each, if they differ only in the date, hour and minute."""
    try:
        first, lines = parse_instant(values[0]), _lines(values)
        grid = np.frombuffer(lines, np.uint8).reshape(len(values), len(values[0]) + 1)
        clocks, rests = grid[:, : len(_CLOCK)].tobytes(), grid[:, len(_CLOCK) :]
        is_alike = clocks.translate(_AS_ZEROS) == _CLOCK * len(values) and (rests == rests[0]).all()
        if not is_alike or lines.count(b"\n") != len(values):
            return None
        local = _minutes_on(clocks)
    except (TypeError, ValueError):
        return None
    return local + (first - local[0]) if local.min() >= _EARLIEST and local.max() <= _LATEST else None


def watts_of(values: list[Any], watts_each: int) -> Ints | None:
    """As `parse_watts` of each, with `GAP` for a null."""
    given = [value for value in values if value is not None]
    if not given or not (kinds := set(map(type, given))) <= {str, int, Decimal}:
        return None
    lines = _lines(given if kinds == {str} else list(map(str, given)))
    forms = lines[:-1].translate(_AS_ZEROS).split(b"\n")
    if len(forms) != len(given) or not all(map(_NUMBER.fullmatch, set(forms))):
        return None
    unpointed = lines.replace(b".", b"")
    if any(code in unpointed for code in _CODES):
        return None
    characters, places = np.frombuffer(lines, np.uint8), np.zeros(len(given), dtype=np.int64)
    ends, points = np.flatnonzero(characters == ord("\n")), np.flatnonzero(characters == ord("."))
    pointed = ends.searchsorted(points)
    places[pointed] = ends[pointed] - points - 1
    digits, scales = np.fromstring(unpointed, dtype=np.int64, sep="\n"), 10**places
    sizes = (2 * np.abs(digits) * watts_each + scales) // (2 * scales)
    if sizes.max() > MAX_WATTS:
        return None
    watts = np.full(len(values), GAP, dtype=np.int64)
    watts[slice(None) if len(given) == len(values) else [value is not None for value in values]] = (
        np.sign(digits) * sizes
    )
    return watts
