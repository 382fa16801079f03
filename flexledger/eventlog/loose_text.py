"""Finding text whatever its capitals and accents, in the same way on both databases.

Neither will do this unaided. SQLite, and PostgreSQL with the C locale, know the capitals of ASCII alone, and
PostgreSQL's `unaccent` is an extension that not every operator may install.
"""

import re
import unicodedata
from collections import defaultdict
from functools import cache, reduce
from typing import Any

from django.db import models
from django.db.models import Q

MOST_CHARACTERS = 200
_WITHOUT_MARKS = str.maketrans("øłđı\u2018\u2019\u2013\u2014", "oldi''--")
_SEPARATE_MARKS = "\u0300\u0301\u0302\u0303\u0308\u030a\u0327"
"""The usual accents, as they are in text that stores each after its letter."""
_LETTERS = (range(0x20, 0x530), range(0x1E00, 0x2020))
"""The Latin, Greek and Cyrillic alphabets, and punctuation. Any other character matches only itself."""


def _plain(character: str) -> str:
    return unicodedata.normalize("NFD", character)[0].lower().translate(_WITHOUT_MARKS)


def folded(text: str) -> str:
    """Énergie is energie."""
    return "".join(map(_plain, unicodedata.normalize("NFC", text)))


@cache
def _spellings() -> dict[str, str]:
    found: dict[str, str] = defaultdict(str)
    for character in (chr(code) for codes in _LETTERS for code in codes):
        found[_plain(character)] += character
    return {plain: own for plain, own in found.items() if len(own) > 1 and (plain.isalpha() or plain in "'-")}


def _pattern(text: str, escape: Any) -> str:
    """Each letter becomes a set of its spellings, which GLOB and a regular expression write alike."""
    return "".join(f"[{own}]" if (own := _spellings().get(each)) else escape(each) for each in text)


@models.CharField.register_lookup
@models.TextField.register_lookup
class LooselyContains(models.Lookup):
    """As `icontains`, but ignoring accents too. Only text that is not ASCII needs the slower pattern."""

    lookup_name = "loosely_contains"
    prepare_rhs = False
    is_whole = False

    def as_sql(self, compiler: Any, connection: Any) -> Any:
        column, own = self.process_lhs(compiler, connection)
        text, rest = folded(self.rhs[:MOST_CHARACTERS]), "" if self.is_whole else "%"
        if connection.vendor == "postgresql":
            size, like, match = f"octet_length({column})", f"lower({column}) LIKE %s", "~"
            pattern = ("^{}$" if self.is_whole else "{}").format(_pattern(text, re.escape))
        else:
            size, like, match = f"length(CAST({column} AS BLOB))", f"{column} LIKE %s ESCAPE '\\'", "GLOB"
            pattern = _pattern(text, lambda each: f"[{each}]" if each in "*?[" else each)
            pattern = pattern if self.is_whole else f"*{pattern}*"
        bare = reduce(lambda inner, mark: f"replace({inner}, '{mark}', '')", _SEPARATE_MARKS, column)
        sql = f"(CASE WHEN {size} = length({column}) THEN {like} ELSE {bare} {match} %s END)"
        return sql, (*own, *own, *own, f"{rest}{connection.ops.prep_for_like_query(text)}{rest}", *own, pattern)


@models.CharField.register_lookup
class LooselyEquals(LooselyContains):
    lookup_name = "loosely_equals"
    is_whole = True


def called(text: str) -> Q:
    """For a model with a ref and a name: the records that have all of this as either."""
    return Q(ref__loosely_equals=text) | Q(name__loosely_equals=text)


def partly_called(text: str) -> Q:
    return Q(ref__loosely_contains=text) | Q(name__loosely_contains=text)
