"""Numbers as spreadsheets write them: decimal commas, thousands separators and accountants' negatives."""

import re
from typing import Literal

from flexledger.core.errors import Unclear, quote

DecimalMark = Literal["point", "comma"]

_GROUPED = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?", re.ASCII),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?", re.ASCII),
}
_ACCOUNTANTS_MINUS = re.compile(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$")
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "})


def as_plain_decimals(texts: list[str], mark: DecimalMark | None, *, separator: str, option: str) -> list[str]:
    """The same numbers with a decimal point and no grouping. `option` is how the user can give the mark."""
    texts = [text if text.isascii() else text.translate(_TIDY) for text in texts]
    texts = [_ACCOUNTANTS_MINUS.sub(r"-\1\2", text) if text[-1:] in ")-" else text for text in texts]
    mark = mark or _prove_mark(texts, separator, f"give {option}point or {option}comma")
    return [
        _plain(text, mark) if mark == "comma" or "," in text or " " in text or "'" in text else text for text in texts
    ]


def _prove_mark(texts: list[str], separator: str, advice: str) -> DecimalMark:
    with_commas = [text for text in texts if "," in text and re.fullmatch(r"[-+\d.,' eE]+", text)]
    if not with_commas:
        # Spreadsheets save with semicolons where the decimal mark is a comma, and there 1.234 is over a thousand.
        with_points = [text for text in texts if "." in text]
        is_grouped = bool(with_points) and all(_GROUPED["comma"].fullmatch(text) for text in with_points)
        if separator == ";" and is_grouped:
            raise _ask(with_points[0], advice)
        return "point"
    proves_comma = [text for text in with_commas if not _GROUPED["point"].fullmatch(text)]
    proves_point = [text for text in texts if re.search(r"\.\d", text) and not _GROUPED["comma"].fullmatch(text)]
    if proves_comma and proves_point:
        both = f"{quote(proves_comma[0])} and {quote(proves_point[0])}"
        raise Unclear(f"has numbers with both decimal marks, such as {both}; {advice}")
    if proves_comma and (doubtful := [text for text in texts if "." in text and "," not in text]):
        # One stray 12,5 must not turn every 12.345 into thousands.
        raise _ask(doubtful[0], advice)
    if not proves_comma and not proves_point:
        raise _ask(with_commas[0], advice)
    return "comma" if proves_comma else "point"


def _ask(example: str, advice: str) -> Unclear:
    return Unclear(f"does not show whether {quote(example)} has a decimal mark or thousands; {advice}")


def _plain(text: str, mark: DecimalMark) -> str:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(r"[,' ]" if mark == "point" else r"[.' ]", "", text)
    if mark == "point":
        return text
    return text.translate(str.maketrans(",.", ".,"))
