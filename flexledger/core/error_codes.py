"""What a meter sends in place of a value when it has none: a register with all its bits set."""

import re
from decimal import Decimal

from flexledger.core.errors import quote
from flexledger.core.text import count

ERROR_CODES = (2**32 - 1, 2**31 - 1, 2**24 - 1)


def _with_any_point(code: int) -> str:
    """An export divides the register by some power of ten, to give kWh or MW."""
    digits = str(code)
    points = (rf"{digits[:at]}\.{digits[at:]}0*" for at in range(len(digits) - 3, len(digits)))
    return "|".join([rf"{digits}(?:\.0*)?", rf"{digits[:-6]}\.{digits[-6:]}0*", *points])


PATTERN = rf"^[-+]?0*(?:{'|'.join(map(_with_any_point, ERROR_CODES))})$"
"""Matches a plain decimal, in Python's expressions and in Polars's."""

_matches = re.compile(PATTERN).match


def is_error_code(value: object) -> bool:
    """Of text or a JSON number, as it was written."""
    return isinstance(value, str | int | Decimal) and _matches(str(value).strip()) is not None


def warning(text: str, times: int) -> str:
    return f"{quote(text)} is a meter's error code, so it was taken as a gap ({count(times, 'value')})"
