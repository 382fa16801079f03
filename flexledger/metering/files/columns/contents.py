"""What a column's cells show it to be, whatever its heading."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Literal

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.dates import is_date, split
from flexledger.core.tables.formulas import MARK
from flexledger.metering.files.conventions import is_meter_point, is_mprn

NOTHING = r"(?i)^(?:|\?|[-–—−]|null|nan|n/a|na|#n/a|none)$"
"""What an export puts where it has no value."""
RANGE = r"\b([0-9]{1,2}:[0-9]{2})(?::00)? ?(?:-|–|to) ?([0-9]{1,2}:[0-9]{2})(?::00)?$"
"""Both ends of an interval in one cell. Both `re` and Polars read it."""
NUMBER = rf"""^(?:[-+(−–'=" £$€]*[.,]?[0-9][-+0-9.,' )"eE]* ?(?:[kKmM]?[wW][hH]?)?$|{MARK})"""
"""Loosely, since `Numbers` names the rows that only look like numbers. Both `re` and Polars read it."""

_ENOUGH = 25
"""Distinct texts, to judge what most of a column is."""
_NOTHING = re.compile(NOTHING)
_MIDNIGHT = re.compile(r"[ Tt]00?:00(?::00)?(?![0-9:]*[1-9])")


def is_range(text: str) -> bool:
    """`17:00-17:30` is one. `17:00-05:00` is a time with its offset, since no reading lasts over an hour."""
    if not (found := re.search(RANGE, text)):
        return False
    start, end = (int(clock[:-3]) * 60 + int(clock[-2:]) for clock in found.groups())
    return 0 < (end - start) % MINUTES_PER_DAY <= 60


@lru_cache(maxsize=4_096)
def kind_of_time(text: str) -> Literal["date", "clock", "instant"] | None:
    """What one cell looks like, in any order of dates. A plain number is none of them, since it may be a reading."""
    text = " ".join(text[:100].lower().lstrip("'").split())
    if compact := re.fullmatch(r"([0-9]{8})[t ][0-9]{4}(?:[0-9]{2})?(?:z|[+-][0-9:]{2,5})?", text):
        return "instant" if is_date(compact[1]) else None
    day, time = split(text)
    if time:
        return "clock" if not day else "instant" if is_date(day) else None
    return "date" if not day.isdigit() and is_date(day) else None


def is_number(text: str) -> bool:
    return bool(re.match(NUMBER, text)) and not kind_of_time(text)


def is_dated(text: str) -> bool:
    return kind_of_time(text) in ("date", "instant")


class Contents:
    def __init__(self, cells: Iterable[str]) -> None:
        distinct = dict.fromkeys(cells)
        self.texts = [text for text in distinct if not _NOTHING.match(text)]
        """Each once, without those that stand for nothing."""
        self.has_blanks = len(self.texts) < len(distinct)

    def mostly(self, test: Callable[[str], object]) -> bool:
        """A few bad rows must not change what a column is."""
        some = self.texts[:_ENOUGH]
        return 2 * sum(bool(test(text)) for text in some) > len(some)

    @cached_property
    def has_numbers(self) -> bool:
        return self.mostly(is_number)

    @cached_property
    def has_decimals(self) -> bool:
        """Such numbers are amounts, and never names or codes."""
        return self.mostly(lambda text: re.fullmatch(r"-?[0-9]+[.,][0-9]+", text))

    @cached_property
    def has_whole_numbers(self) -> bool:
        return bool(self.texts) and all(map(str.isdigit, self.texts))

    @cached_property
    def has_ranges(self) -> bool:
        return self.mostly(is_range)

    @cached_property
    def has_words(self) -> bool:
        return bool(self.texts) and not any(is_number(text) or kind_of_time(text) for text in self.texts[:_ENOUGH])

    @cached_property
    def has_mpans(self) -> bool:
        """Only a check digit can show that a number is a meter point, and an MPRN has none."""
        return self.mostly(lambda text: is_meter_point(text) and not is_mprn(text))

    @cached_property
    def has_periods(self) -> bool:
        """Numbers that stop short of 46 could as well be hours."""
        return all(re.fullmatch("[1-9]|[1-4][0-9]|50", text) for text in self.texts) and "46" in self.texts

    @cached_property
    def kind_of_time(self) -> str | None:
        """`date`, `clock` or `instant`; or `midnight`, which a spreadsheet also gives for a date."""
        some = self.texts[:_ENOUGH]
        kinds = Counter(kind_of_time(re.sub(RANGE, r"\1", text) if self.has_ranges else text) for text in some)
        if not kinds or 2 * kinds[None] > kinds.total():
            return None
        if not kinds["instant"]:
            return "date" if kinds["date"] >= kinds["clock"] else "clock"
        return "midnight" if all(map(_MIDNIGHT.search, self.texts)) else "instant"
