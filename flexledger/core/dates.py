"""Dates and times of day in their many spellings, for meter files, sheets, forms and commands alike.

The text is in lower case. A `ValueError` gives only the cause, since the caller knows the whole cell and its place.
"""

import re
from collections.abc import Iterable
from datetime import date
from typing import Literal, get_args

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, OUTSIDE_YEARS
from flexledger.core.errors import Unclear

DateOrder = Literal["day-first", "month-first", "year-first"]
DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

NOT_A_TIME = "is not a date and time, such as 2026-01-31 17:00"
OFF_THE_MINUTE = "is not on a whole minute"

_HALF = r" ?[ap]\.?m\.?"
_CLOCK = rf"[0-9]{{1,2}}(?::[0-9]{{2}}(?::[0-9]{{2}}(?:[.,][0-9]+)?)?(?:{_HALF})?|(?:\.[0-9]{{2}})?{_HALF})"
_ZONE = r"(?: ?(z|utc|gmt|bst))?(?: ?([+-][0-9]{2}(?::?[0-9]{2})?))?"
TIME_WITHIN = rf"(?:^|[ t])({_CLOCK}{_ZONE})(?:[ ,]|$)"
"""Finds the time of day beside a date, as its first group. Both `re` and polars read it."""

_TIME = re.compile(f"({_CLOCK}){_ZONE}")
_CLOCK_PARTS = re.compile(r"([0-9]+)(?:[:.]([0-9]+))?(?::([0-9.,]+))? ?([ap])?")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_AROUND_DATE = re.compile(r"^[ ,]*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*)?|(?:,? at)?[ ,]*$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", re.ASCII)
_NUMERIC = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", re.ASCII)
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})"
_NAMED = [
    re.compile(rf"{_DAY}(?: of)?[-/. ]*{_MONTH}[-/., ]*(?P<year>\d{{4}}|\d\d)", re.ASCII),
    re.compile(rf"{_MONTH}[-/. ]+{_DAY}[-/, ]+(?P<year>\d{{4}})", re.ASCII),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]{_MONTH}[-/. ]{_DAY}", re.ASCII),
]
_LONGEST = 80

_Parts = tuple[int, int, int]
"""A year, a month and a day, which may not exist."""


def split(text: str) -> tuple[str, str]:
    """The date and the time of day in one text. Either may be blank."""
    found = re.search(TIME_WITHIN, text)
    return (_bare(f"{text[: found.start()]} {text[found.end() :]}"), found[1]) if found else (_bare(text), "")


def _bare(text: str) -> str:
    return _AROUND_DATE.sub("", text[:_LONGEST])


def _parts(text: str, order: DateOrder | None) -> _Parts | None:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
    elif match := _NUMERIC.fullmatch(text):
        places = {"month-first": (3, 1, 2), "year-first": (1, 2, 3)}.get(order or "", (3, 2, 1))
        year, month, day = match.group(*places)
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        year, name, day = match.group("year", "month", "day")
        if not (month := next((str(n) for n, each in enumerate(_MONTHS, 1) if each.startswith(name)), "")):
            return None
        if order == "year-first" and len(year) == 2:
            year, day = day, year
    else:
        return None
    return int(year) + (2000 if len(year) == 2 else 0), int(month), int(day)


def _in_range(parts: _Parts | None) -> bool:
    return parts is not None and parts[0] > 9 and 1 <= parts[1] <= 12 and 1 <= parts[2] <= 31


def is_date(text: str) -> bool:
    """Whether it looks like one in some order. So 31/02/2026 does, to be refused later, and 12-34-56 does not."""
    return any(_in_range(_parts(_bare(text), order)) for order in DATE_ORDERS)


def read_date(text: str, order: DateOrder | None) -> date:
    """With no order, the day is first."""
    if not (parts := _parts(text := _bare(text), order)):
        is_serial = re.fullmatch(r"[3-6][0-9]{4}(?:[.,][0-9]+)?", text)
        raise ValueError("is a spreadsheet's count of days; format the column as dates" if is_serial else NOT_A_TIME)
    try:
        found = date(*parts)
    except ValueError:
        is_misordered = not _in_range(parts) and is_date(text)
        raise ValueError("does not exist" + f" when read {order or 'day-first'}" * is_misordered) from None
    if not FIRST_YEAR <= found.year <= LAST_YEAR:
        raise ValueError(OUTSIDE_YEARS)
    return found


def _exists(text: str, order: DateOrder) -> bool:
    try:
        return bool(read_date(text, order))
    except ValueError:
        return False


def prove_order(dates: Iterable[str]) -> DateOrder:
    """The order that a file's dates show between them, or else a refusal that asks for it.

    Only a number too large for a month or a day rules an order out, so a slip such as 30 February decides nothing.
    """
    numeric = sorted({text for text in map(_bare, dates) if _NUMERIC.fullmatch(text) and is_date(text)})
    against = {order: [text for text in numeric if not _in_range(_parts(text, order))] for order in DATE_ORDERS}
    possible = [order for order in DATE_ORDERS if not against[order]]
    if not possible:
        both = f"{against['month-first'][0]} and {against['day-first'][0]}"
        raise Unclear(f"has dates in both orders, such as {both}; {_ask(DATE_ORDERS[:2])}")
    if not (unclear := [text for text in numeric if len({_parts(text, order) for order in possible}) > 1]):
        return possible[0]
    ask = _ask([order for order in possible if all(_exists(text, order) for text in numeric)] or possible)
    if "year-first" in possible:
        raise Unclear(f"has two-digit years, such as {unclear[0]}, so the order of its dates is unclear; {ask}")
    raise Unclear(f"does not show whether {unclear[0]} has the day or the month first; {ask}")


def _ask(orders: Iterable[DateOrder]) -> str:
    return "give " + " or ".join(f"--dates {order}" for order in orders)


def read_time(text: str) -> tuple[int, int | None]:
    """Minutes past midnight, up to 24:00, and minutes ahead of UTC if the text says."""
    if not (match := _TIME.fullmatch(text)) or not (clock := _CLOCK_PARTS.match(match[1])):
        raise ValueError(NOT_A_TIME if text else "has no time of day")
    hour, minute, (second, half), (name, offset) = (
        int(clock[1]),
        int(clock[2] or 0),
        clock.group(3, 4),
        match.group(2, 3),
    )
    if (half and not 1 <= hour <= 12) or minute > 59 or (hour, minute) > (24, 0):
        raise ValueError("does not exist")
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    if (second or "").strip("0.,"):
        raise ValueError(OFF_THE_MINUTE)
    if not offset:
        return hour * 60 + minute, 60 * (name == "bst") if name else None
    digits = offset[1:].replace(":", "")
    if int(digits[:2]) > 23 or int(digits[2:] or 0) > 59:
        raise ValueError("has an impossible offset")
    return hour * 60 + minute, (int(digits[:2]) * 60 + int(digits[2:] or 0)) * (-1 if offset[0] == "-" else 1)
