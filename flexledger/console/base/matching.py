"""Turning the words of a search into a condition on a table and its relatives."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from django.db.models import Model, Q

from flexledger.eventlog.loose_text import MOST_CHARACTERS

NOTHING = Q(pk__in=[])
_MOST_WORDS, _MOST_IDS = 8, 2_000


def words_of(typed: str) -> list[str]:
    """Words in double quotes stay together."""
    found = re.findall(r'"([^"]+)"|([^\s"]+)', typed[:MOST_CHARACTERS])
    return [phrase or word for phrase, word in found[:_MOST_WORDS]]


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
