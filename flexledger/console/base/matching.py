"""Finding text whatever its capitals and accents, in the same way on both databases.

Neither will do this unaided. SQLite, and PostgreSQL with the C locale, know the capitals of ASCII alone, and
PostgreSQL's `unaccent` is an extension that not every operator may install.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, reduce
from typing import Any

from django.db import models
from django.db.models import Model, Q

MOST_CHARACTERS, _MOST_WORDS = 200, 8
_MOST_IDS = 2_000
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


def words_of(typed: str) -> list[str]:
    """Words in double quotes stay together."""
    found = re.findall(r'"([^"]+)"|([^\s"]+)', typed[:MOST_CHARACTERS])
    return [phrase or word for phrase, word in found[:_MOST_WORDS]]


def called(text: str) -> Q:
    """For a model with a ref and a name: the records that have all of this as either."""
    return Q(ref__loosely_equals=text) | Q(name__loosely_equals=text)


NOTHING = Q(pk__in=[])


class Matcher:
    """Makes the conditions of one search.

    Relatives are found first, and once. A large table is then read by its keys, or not at all if no relative matches,
    whereas a join would compare the text again for each of its rows.
    """

    def __init__(self) -> None:
        self._ids: dict[tuple[type[Model], frozenset[str], str], list[Any]] = {}

    def every_word(self, model: type[Model], paths: Iterable[str], typed: str) -> Q:
        """Each word must be in one of the fields at these paths. A path that starts with = must equal it."""
        return Q(*(self._word(model, frozenset(paths), word) for word in words_of(typed)))

    def _word(self, model: type[Model], paths: frozenset[str], word: str) -> Q:
        found, relatives = NOTHING, defaultdict(set)
        for path in sorted(paths):
            name, _, rest = path.removeprefix("=").partition("__")
            if rest:
                relatives[name].add("=" * path.startswith("=") + rest)
            elif path.startswith("="):
                found |= Q((f"{name}__iexact", word))
            else:
                found |= Q((f"{name}__loosely_contains", word))
        for name, own in relatives.items():
            related: Any = model._meta.get_field(name).related_model
            keys = self.keys(related, frozenset(own), word)
            found |= Q((f"{name}__among" if isinstance(keys, list) and keys else f"{name}__in", keys))
        return found

    def keys(self, model: type[Model], paths: frozenset[str], word: str) -> Any:
        """Of the records that have this word: a list, or a subquery if they are many."""
        keys = model._base_manager.filter(self._word(model, paths, word)).order_by().values_list("pk", flat=True)
        if (asked := (model, paths, word)) not in self._ids:
            self._ids[asked] = list(keys[: _MOST_IDS + 1])
        return keys if len(self._ids[asked]) > _MOST_IDS else self._ids[asked]
