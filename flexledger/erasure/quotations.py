"""Finding a person's details inside other text, however they are cased or spaced."""

import re
from collections.abc import Iterable
from typing import Any

from flexledger.erasure.plans import ERASED

SHORTEST = 3
_LONG_NUMBER = 8


def _pattern(term: str) -> str:
    if not term.isdecimal():
        words = r"[\s,]+".join(map(re.escape, term.replace(",", " ").split()))
        return rf"(?<![^\W_]){words}(?![^\W_])"
    # A sort code is as short as the end of an invoice's number, but a meter point may be part of a file's name.
    edge = "[0-9]" if len(term) >= _LONG_NUMBER else r"[\w-]"
    return rf"(?<!{edge}){'[ -]?'.join(term)}(?!{edge})"


class Quotations:
    def __init__(self, terms: Iterable[str], *, wholes: Iterable[str] = ()) -> None:
        """`wholes` count only where they are the whole of a text."""
        self._wholes = set(wholes)
        usable = sorted((term for term in terms if sum(map(str.isalnum, term)) >= SHORTEST), key=len, reverse=True)
        self._found = re.compile("|".join(map(_pattern, usable)), re.IGNORECASE) if usable else None

    def __bool__(self) -> bool:
        return bool(self._found or self._wholes)

    def are_in(self, text: str) -> bool:
        return bool(self._found and self._found.search(text))

    def without(self, value: Any) -> Any:
        """A text, or a JSON document with its shape unchanged."""
        if isinstance(value, dict):
            return {key: self.without(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(self.without, value))
        if not isinstance(value, str):
            return value
        return ERASED if value in self._wholes else self._found.sub(ERASED, value) if self._found else value
