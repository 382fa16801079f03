"""Names and refs as users give them, and tables for the terminal."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache

from flexledger.core.errors import quote

MAX_REF_LENGTH = 100
MAX_NAME_LENGTH = 200

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{FIGURE SPACE}", " "),
        **dict.fromkeys("\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-"),
        **dict.fromkeys("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{WORD JOINER}\N{SOFT HYPHEN}", ""),
        **dict.fromkeys("\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}", ""),
    }
)


def tidy(cell: str) -> str:
    """One spelling for cells that look the same, without the ="..." that keeps a number as text in a spreadsheet."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_LOOKALIKES))
    guarded = re.fullmatch(r'="([^"]*)"', cell := cell.strip())
    return guarded[1].strip() if guarded else cell


def parse_text(value: object, *, longest: int = MAX_NAME_LENGTH, lines: bool = False) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text")
    text = value.replace("\r\n", "\n").replace("\r", "\n").strip()
    if not text:
        raise ValueError("must not be empty")
    if len(text) > longest:
        raise ValueError(f"is longer than {longest} characters")
    if not text.isprintable() and _CONTROL.search(text.replace("\n", "") if lines else text):
        raise ValueError(f"{quote(text)} holds a control character")
    return text


def parse_ref(value: object) -> str:
    """A ref goes into URLs and CSV files, where it must be neither a path nor a spreadsheet formula."""
    ref = parse_text(value, longest=MAX_REF_LENGTH)
    if not ref[0].isalnum() or "/" in ref or not ref.isprintable():
        raise ValueError(f"{quote(ref)} is not a ref: it must start with a letter or digit, and hold no slash")
    return ref


def one_of(choices: Iterable[str], what: str) -> Callable[[object], str]:
    """A parser for a word from a list, however it is capitalised, spaced or hyphenated."""
    known = {squashed(choice): choice for choice in choices}

    def parse(value: object) -> str:
        if not isinstance(value, str) or squashed(value) not in known:
            raise ValueError(not_one_of(value, known.values(), what))
        return known[squashed(value)]

    return parse


@lru_cache(maxsize=1_024)
def squashed(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def parse_list(value: object) -> list[str]:
    """A list of texts, or one text with semicolons or commas between its items, as a spreadsheet cell has."""
    items = re.split(r"[;,\n|]", value) if isinstance(value, str) else value
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        raise ValueError("must be a list of texts")
    return [item.strip() for item in items if item.strip()]


def parse_yes_no(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("yes", "y", "true", "1", "no", "n", "false", "0"):
        raise ValueError(f"{quote(value)} is not yes or no")
    return word in ("yes", "y", "true", "1")


def not_one_of(value: object, choices: Iterable[str], what: str) -> str:
    """The cause to give for an unknown name, with the likeliest meaning or else every choice."""
    return f"unknown {what} {quote(value)}; {_hint(str(value)[:100].lower(), tuple(sorted(choices)))}"


@lru_cache(maxsize=256)  # A long list repeats its mistake in every item.
def _hint(given: str, known: tuple[str, ...]) -> str:
    close = get_close_matches(given, known, n=1, cutoff=0.8)
    return f"did you mean {close[0]}?" if close else f"expected {', '.join(known) or 'none'}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> str:
    """Aligned columns: the first `left` to the left and the rest, being figures, to the right."""
    cells = [list(header), *(["" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in cells
    )


def words(code: str) -> str:
    return code.replace("-", " ").replace("_", " ").capitalize()
