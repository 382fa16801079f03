"""Numbers as spreadsheets write them: decimal commas, thousands separators and accountants' negatives."""

from typing import Literal

import polars as pl

from flexledger.core.errors import Unclear, quote

DecimalMark = Literal["point", "comma"]

NATIVE_NUMBERS = ""
"""In place of a separator, for a workbook whose numbers with a point are all number cells, and so never grouped."""

_GROUPED = {
    "point": r"^[+-]?[1-9][0-9]{0,2}(?:[,' ][0-9]{3})+(?:\.[0-9]*)?$",
    "comma": r"^[+-]?[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+(?:,[0-9]*)?$",
}
_UNTIDY = r"[^\x00-\x7f]|\)$|[0-9]-$|^['=]"
_TIDY = {
    **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{ZERO WIDTH SPACE}": "",
}


class UnclearMark(Unclear):
    def __init__(self, cause: str, example: str, option: str) -> None:
        again = option if option.startswith("--") else ""
        super().__init__(f"{cause}; give {option}point or {again}comma")
        self.example = example


def as_plain_decimals(texts: list[str], mark: DecimalMark | None, *, separator: str, option: str) -> list[str]:
    """The same numbers with a decimal point and no grouping. `option` is how the user can give the mark."""
    return plain_decimals(pl.Series(texts, dtype=pl.String), mark, separator=separator, option=option).to_list()


def plain_decimals(texts: pl.Series, mark: DecimalMark | None, *, separator: str, option: str) -> pl.Series:
    """As `as_plain_decimals`, for millions. A text that is no number stays no number."""
    may_group_by_points = mark == "comma" or (mark is None and separator == ";")
    if not may_group_by_points and not texts.str.contains(f"[,' ]|{_UNTIDY}").any():
        return texts
    if len(untidy := texts.str.contains(_UNTIDY).arg_true()):
        texts = texts.clone().scatter(untidy, _tidied(texts.gather(untidy)))
    if separator == NATIVE_NUMBERS:
        # Number cells say nothing of how any text cells beside them were typed.
        typed = texts.str.contains(r"[,' ]|\..*\.").arg_true()
        plain = plain_decimals(texts.gather(typed), mark, separator=",", option=option)
        return texts.clone().scatter(typed, plain)
    mark = mark or _prove_mark(texts, separator, option)
    if len(grouped := texts.str.contains(_GROUPED[mark]).arg_true()):
        separators = "[,' ]" if mark == "point" else "[.' ]"
        texts = texts.clone().scatter(grouped, texts.gather(grouped).str.replace_all(separators, ""))
    return texts if mark == "point" else texts.str.replace_many({",": ".", ".": ","})


def _tidied(texts: pl.Series) -> pl.Series:
    texts = texts.str.replace_many(_TIDY).str.replace(r"""^'|^="(.*)"$""", "$1").str.strip_chars()
    return texts.str.replace(r"^\(([0-9][0-9.,' ]*)\)$|^([0-9][0-9.,' ]*)-$", "-${1}${2}")


def _prove_mark(texts: pl.Series, separator: str, option: str) -> DecimalMark:
    with_commas = texts.filter(texts.str.contains(r"^[-+0-9.' eE]*,[-+0-9.,' eE]*$"))
    with_points = texts.filter(texts.str.contains(r"\.[0-9]"))
    if with_commas.is_empty():
        # Spreadsheets save with semicolons where the decimal mark is a comma, and there 1.234 is over a thousand.
        if separator == ";" and len(with_points) and with_points.str.contains(_GROUPED["comma"]).all():
            raise ask_mark(with_points[0], option)
        return "point"
    proves_comma = with_commas.filter(~with_commas.str.contains(_GROUPED["point"]))
    proves_point = with_points.filter(~with_points.str.contains(_GROUPED["comma"]))
    if len(proves_comma) and len(proves_point):
        both = f"{quote(proves_comma[0])} and {quote(proves_point[0])}"
        raise UnclearMark(f"has numbers with both decimal marks, such as {both}", proves_comma[0], option)
    if len(proves_comma) and len(doubtful := with_points.filter(~with_points.str.contains(",", literal=True))):
        # One stray 12,5 must not turn every 12.345 into thousands.
        raise ask_mark(doubtful[0], option)
    if proves_comma.is_empty() and proves_point.is_empty():
        raise ask_mark(with_commas[0], option)
    return "comma" if len(proves_comma) else "point"


def ask_mark(example: str, option: str) -> UnclearMark:
    return UnclearMark(f"does not show whether {quote(example)} has a decimal mark or thousands", example, option)
