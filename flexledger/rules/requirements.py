"""An opportunity's delivery periods, which repeat by month and weekday, and the times at which they really fall."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from functools import cache

import msgspec

from flexledger.core.calendar import MINUTES_PER_DAY, Span, london_at, to_minute
from flexledger.core.errors import quote
from flexledger.core.text import parse_list
from flexledger.rules.cycles import Week

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
DAYS, MONTHS = tuple(name[:3] for name in _DAY_NAMES), tuple(name[:3] for name in _MONTH_NAMES)


class DeliveryPeriod(msgspec.Struct, frozen=True):
    """One part of a requirement window's daily profile. The log stores it, so fields may be added but not changed."""

    window: str
    months: list[str]
    days: list[str]
    start: int
    """Minutes after midnight by the London clock, as is `end`."""
    end: int
    minimum_w: int
    target_w: int
    maximum_w: int

    @property
    def id(self) -> str:
        return f"{self.window}@{format_clock(self.start)}"


def format_clock(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def parse_clock(value: object) -> int:
    # A spreadsheet gives a time of day as a time on its first day.
    match = re.fullmatch(
        r"(?:1899-12-3[01] )?([0-9]{1,2}):(00|30)(?::00)?", str(value).strip().replace("1900-01-01 00:", "24:")
    )
    minutes = int(match[1]) * 60 + int(match[2]) if match else -1
    if not 0 <= minutes <= MINUTES_PER_DAY:
        raise ValueError(f"{quote(value)} is not a clock time on the half hour, such as 16:30")
    return minutes


def _names_parser(names: Sequence[str], example: str) -> Callable[[object], list[str]]:
    def index(word: str) -> int:
        found = [i for i, name in enumerate(names) if len(word) >= 3 and name.startswith(word.lower())]
        if not found:
            raise ValueError(f"{quote(word)} is not a name or range such as {example}")
        return found[0]

    def parse(value: object) -> list[str]:
        chosen = set()
        for item in parse_list(value):
            for word in re.sub(r"\s*(?:-|–|\bto\b)\s*", "-", item).split():
                first, _, last = word.partition("-")
                span = (index(last or first) - index(first)) % len(names)
                chosen |= {(index(first) + step) % len(names) for step in range(span + 1)}
        if not chosen:
            raise ValueError(f"must name at least one, such as {example}")
        return [names[i][:3] for i in sorted(chosen)]

    return parse


parse_days = _names_parser(_DAY_NAMES, "mon-fri")
parse_months = _names_parser(_MONTH_NAMES, "nov-feb")


def occurrences(periods: Iterable[DeliveryPeriod], first: date, last: date) -> dict[str, list[Span]]:
    """When each period falls between two dates, both included, in order. A period may have no such time."""
    dates = defaultdict(list)
    for offset in range((last - first).days + 1):
        day = first + timedelta(days=offset)
        dates[MONTHS[day.month - 1], DAYS[day.weekday()]].append(day)
    at = cache(lambda day, minutes: to_minute(london_at(day, minutes)))
    found = {}
    for period in periods:
        days = sorted(day for month in period.months for weekday in period.days for day in dates[month, weekday])
        spans = (Span(at(day, period.start), at(day, period.end)) for day in days)
        found[period.id] = [span for span in spans if span.end > span.start]
    return found


def weekly_spans(week: Week, days: Iterable[str], start: int, end: int) -> list[Span]:
    """The same clock times on some days of one week."""
    dates = (week.monday + timedelta(days=DAYS.index(day)) for day in days)
    return [Span(to_minute(london_at(day, start)), to_minute(london_at(day, end))) for day in dates]
