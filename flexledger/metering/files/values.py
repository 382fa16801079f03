"""The numbers in a meter file: gaps, decimal commas and thousands separators."""

import re

import numpy as np

from flexledger.core.errors import quote
from flexledger.core.power import parse_watts
from flexledger.core.series import GAP, Ints
from flexledger.metering.files.conventions import DecimalMark, Unclear

GAP_WORDS = {"", "?", "-", "null", "nan", "n/a", "na", "#n/a", "none"}

_GROUPED = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?", re.ASCII),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?", re.ASCII),
}
_ACCOUNTANTS_MINUS = re.compile(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$")
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "})


def as_plain_decimals(texts: list[str], mark: DecimalMark | None, *, separator: str) -> list[str]:
    """The same numbers with a decimal point and no grouping. What is not a number is left for `to_watts` to name."""
    texts = [text if text.isascii() else text.translate(_TIDY) for text in texts]
    texts = [_ACCOUNTANTS_MINUS.sub(r"-\1\2", text) if text[-1:] in ")-" else text for text in texts]
    mark = mark or _prove_mark(texts, separator)
    return [
        _plain(text, mark) if mark == "comma" or "," in text or " " in text or "'" in text else text for text in texts
    ]


def _prove_mark(texts: list[str], separator: str) -> DecimalMark:
    with_commas = [text for text in texts if "," in text and re.fullmatch(r"[-+\d.,' eE]+", text)]
    if not with_commas:
        # Spreadsheets save with semicolons where the decimal mark is a comma, and there 1.234 is over a thousand.
        with_points = [text for text in texts if "." in text]
        is_grouped = bool(with_points) and all(_GROUPED["comma"].fullmatch(text) for text in with_points)
        if separator == ";" and is_grouped:
            raise _ask(with_points[0])
        return "point"
    proves_comma = [text for text in with_commas if not _GROUPED["point"].fullmatch(text)]
    proves_point = [text for text in texts if re.search(r"\.\d", text) and not _GROUPED["comma"].fullmatch(text)]
    if proves_comma and proves_point:
        both = f"{quote(proves_comma[0])} and {quote(proves_point[0])}"
        raise Unclear(f"has numbers with both decimal marks, such as {both}; give --decimal point or --decimal comma")
    if not proves_comma and not proves_point:
        raise _ask(with_commas[0])
    return "comma" if proves_comma else "point"


def _ask(example: str) -> Unclear:
    return Unclear(
        f"does not show whether {quote(example)} has a decimal mark or thousands; give --decimal point|comma"
    )


def _plain(text: str, mark: DecimalMark) -> str:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(r"[,' ]" if mark == "point" else r"[.' ]", "", text)
    if mark == "point":
        return text
    return text.translate(str.maketrans(",.", ".,"))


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
