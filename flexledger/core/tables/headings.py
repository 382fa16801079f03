"""Which field of a list each heading means."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from enum import IntEnum
from functools import cached_property
from itertools import product
from typing import NamedTuple

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.tables.figures import PERCENT, unit_of, units_like

NOTES = ("note", "notes", "remark", "remarks", "comment", "comments")
_REF_WORDS = ("reference", "id", "code", "identifier")


class Fit(IntEnum):
    """Of two columns for one field, the one that fits better is read."""

    OWN_NAME = 0
    SYNONYM = 1
    VAGUE = 2


class Match(NamedTuple):
    name: str
    fit: Fit
    unit: str = ""
    """The one that the heading gives."""


@dataclass(frozen=True)
class Layout:
    """The columns that a reader knows. A heading is a field's name or alias, in any case and spacing.

    One of the list's `nouns` may come first, and a unit last: `Asset capacity (MW)` is `capacity_kw`.
    """

    columns: Sequence[str]
    required: Collection[str | tuple[str, ...]]
    """Of those in a tuple, any one will do."""
    numeric: Collection[str] = ()
    ignored: Collection[str] = ()
    nouns: Collection[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    vague_aliases: Mapping[str, str] = field(default_factory=dict)
    remarks: Mapping[str, Collection[str]] = field(default_factory=dict)
    """What else may end a field's heading, such as £/MWh or %."""
    joined: Collection[str] = ()
    """Fields that are lists, and may be spread over several columns."""
    strict: bool = False
    """Refuse any unknown column, because one that was passed over could change a payment."""
    vital: Mapping[str, Callable[[str], object] | None] = field(default_factory=dict)
    """Fields whose absence matters, each with a parser if its values can be told from others. See `resembled`."""

    @cached_property
    def _matches(self) -> dict[str, Match]:
        own = {_key(name): Match(name, Fit.OWN_NAME, unit_of(name)) for name in (*self.columns, *self.ignored)}
        return dict(self._spellings()) | own

    def _spellings(self) -> Iterator[tuple[str, Match]]:
        """Those that fit best come last."""
        vague = dict(self.vague_aliases)
        if self.nouns and "ref" in self.columns:
            vague |= dict.fromkeys((*_REF_WORDS, *self.nouns), "ref")
        yield from ((_key(heading), Match(name, Fit.VAGUE)) for heading, name in vague.items())
        stems = {_stem(name): name for name in self.columns if name not in self.ignored} | dict(self.aliases)
        if "ref" in self.columns:
            stems |= {f"{noun} {word}": "ref" for noun in self.nouns for word in _REF_WORDS}
        for stem, name in stems.items():
            units, first_word = units_like(unit_of(name)), stem.partition(" ")[0]
            endings = {"": first_word if first_word in units else ""}  # An alias such as `kW 2` gives its own.
            endings |= {joint + unit: unit for unit in units for joint in ("", "in ")}
            endings |= {remark: PERCENT if remark == PERCENT else "" for remark in self.remarks.get(name, ())}
            endings |= dict.fromkeys("123456789" if name in self.joined else "", "")
            for noun, ending in product(("", *self.nouns), endings):
                if stem or ending:
                    yield _key(noun + stem + ending), Match(name, Fit.SYNONYM, endings[ending])

    def _match(self, heading: str) -> Match | None:
        return self._matches.get(_key(heading))

    def rate(self, header: list[str]) -> int:
        return len({match.name for match in map(self._match, header) if match})

    def fits(self, header: list[str]) -> bool:
        """A lone `Code` or `ID` does not make a workbook's other sheet such a list."""
        found = [match for match in map(self._match, header) if match]
        is_plain = len(found) > 1 or any(match.fit < Fit.VAGUE for match in found)
        return is_plain and not self._missing({match.name for match in found})

    def _missing(self, names: Collection[str]) -> list[tuple[str, ...]]:
        choices = ((each,) if isinstance(each, str) else each for each in self.required)
        return [each for each in choices if not any(name in names for name in each)]

    def matched(self, header: Sequence[str]) -> dict[int, Match]:
        """By index, the columns that are known. Refuses a header that lacks a field, or has one twice."""
        found = {index: match for index, heading in enumerate(header) if (match := self._match(heading))}
        causes = []
        for name in (name for name in self.columns if name not in self.joined):
            rivals = sorted((match.fit, index) for index, match in found.items() if match.name == name)
            if len(rivals) > 1 and rivals[0][0] == rivals[1][0]:
                both = " and ".join(quote(header[index]) for _, index in rivals[:2])
                causes.append(f"has two columns for {quote(name)}, {both}; remove one")
            for _, index in rivals[1:]:
                del found[index]
        missing = self._missing({match.name for match in found.values()})
        causes += [f"has no column headed {' or '.join(map(quote, names))}" for names in missing]
        if missing and (others := [quote(h) for index, h in enumerate(header) if h and index not in found]):
            causes.append(f"has headings that are not known: {', '.join(others[:20])}")
        if causes:
            raise InvalidInput(Problem("", cause) for cause in causes)
        return found

    def unit_in(self, cell: str, name: str) -> str | None:
        """For a row of units below the header. `None` unless the cell holds what could end this field's heading."""
        match = self._match(_stem(name) + cell) if name in self.numeric and _key(cell) else None
        return match.unit if match and match.name == name else None

    def resembled(self, heading: str, cells: Sequence[str], *, present: Collection[str]) -> str | None:
        """A vital field that the file lacks, and that this unknown column may well hold, by its heading or its cells.

        To read it would be a guess, and to pass it over would put a default in the place of what someone wrote.
        """
        words = {*re.findall(r"[^\W_]+", heading.lower()), _key(heading)}
        for name, parse in self.vital.items():
            if name in present:
                continue
            stems = [_key(_stem(name)), *(_key(alias) for alias, meant in self.aliases.items() if meant == name)]
            if any(_is_like(word, stem) for word in words for stem in stems) or (parse and _all_parse(parse, cells)):
                return name
        return None


def _key(heading: str) -> str:
    """Signs of money and percentage are kept, since they change what a number means."""
    return re.sub(r"[(\[](?:optional|required|s)[)\]]|[^\w£$€%]|_", "", heading[:200].lower())


def _stem(name: str) -> str:
    return name.removesuffix(unit_of(name).lower()).rstrip("_")


def _is_like(word: str, stem: str) -> bool:
    """The same or, if it is long enough to tell, misspelt."""
    return word == stem or (len(stem) > 5 and SequenceMatcher(None, word, stem).ratio() >= 0.85)


def _all_parse(parse: Callable[[str], object], cells: Sequence[str]) -> bool:
    try:
        for cell in cells:
            parse(cell)
    except ValueError:
        return False
    return bool(cells)
