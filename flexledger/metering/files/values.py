"""The values in a meter file, and its gaps."""

import numpy as np

from flexledger.core.errors import quote
from flexledger.core.power import parse_watts
from flexledger.core.series import GAP, Ints

GAP_WORDS = {"", "?", "-", "null", "nan", "n/a", "na", "#n/a", "none"}


def to_watts(plain: list[str], watts_each: int) -> tuple[Ints, dict[int, str]]:
    """Each text as watts, or as `GAP` if it is a gap or wrong; and what is wrong with those that are."""
    watts, errors = [], {}
    for code, text in enumerate(plain):
        try:
            watts.append(parse_watts(text, watts_each))
        except ValueError as error:
            watts.append(GAP)
            if text.lower() not in GAP_WORDS:
                errors[code] = str(error).removeprefix(quote(text))
    return np.array(watts, dtype=np.int64), errors
