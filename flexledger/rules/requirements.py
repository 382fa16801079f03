"""An opportunity's delivery periods, which repeat by month and weekday, and the times at which they really fall."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cache, lru_cache
from itertools import product
from typing import Annotated

import msgspec

from flexledger.core import typed
from flexledger.core.calendar import (
    MINUTES_PER_DAY,
    Span,
    first_shared,
    london_at,
    merge,
    overlaps,
    to_minute,
)
from flexledger.core.errors import Problem, quote
from flexledger.core.inputs import Format
from flexledger.core.power import WATTS_PER_MW, format_mw, parse_mw
from flexledger.core.text import MAX_REF_LENGTH, parse_list, parse_text
from flexledger.core.values import Name
from flexledger.rules.clearing.limits import MAX_PERIOD_W
from flexledger.rules.cycles import Week

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
DAYS, MONTHS = tuple(name[:3] for name in _DAY_NAMES), tuple(name[:3] for name in _MONTH_NAMES)
_DAY_GROUPS = {
    "(?:all |every )?week ?days?": "mon-fri",
    "(?:all |every )?week ?ends?": "sat-sun",
    "all(?: days| week)?|every ?day|daily": "mon-sun",
    "weds": "wed",
}


def format_clock(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def parse_clock(value: object) -> int:
    minutes = typed.typed_clock(value) if isinstance(value, str) else None
    if minutes is None or minutes % 30:
        raise ValueError(f"{quote(value)} is not a clock time on the half hour, such as 16:30")
    return minutes


def _parse_clock_end(value: object) -> int:
    """The end of the day is also written as 00:00 or 23:59."""
    is_last_minute = str(value).strip() in ("23:59", "23:59:00", "23:59:59")
    return MINUTES_PER_DAY if is_last_minute else parse_clock(value) or MINUTES_PER_DAY


def parse_window_name(value: object) -> str:
    """Unlike a ref it is never part of an address, so it may hold a slash, as Winter 2027/28 does."""
    name = parse_text(value, longest=MAX_REF_LENGTH)
    if not name[0].isalnum() or not name.isprintable():
        raise ValueError(f"{quote(name)} must start with a letter or digit, and hold only what can be printed")
    return name


def _names_parser(names: Sequence[str], example: str, groups: Mapping[str, str]) -> Callable[[object], list[str]]:
    """`groups` has a pattern for each phrase that stands for a range."""

    def index(word: str) -> int:
        found = [i for i, name in enumerate(names) if len(word) >= 3 and f"{name}s".startswith(word.rstrip("."))]
        if not found:
            raise ValueError(f"{quote(word)} is not a name or range such as {example}")
        return found[0]

    @lru_cache(maxsize=256)  # A file's periods name the same few again and again.
    def parse(*items: str) -> list[str]:
        chosen = set()
        for item in items:
            text = " ".join(re.sub(r"[&/+]|\band\b", " ", item.lower()).split())
            for phrase, meaning in groups.items():
                text = re.sub(rf"\b(?:{phrase})\b", meaning, text)
            for word in re.sub(r" ?(?:[-–—]|\b(?:to|thru|through)\b) ?", "-", text).split():
                first, _, last = word.partition("-")
                span = (index(last or first) - index(first)) % len(names)
                chosen |= {(index(first) + step) % len(names) for step in range(span + 1)}
        if not chosen:
            raise ValueError(f"must name at least one, such as {example}")
        return [names[i][:3] for i in sorted(chosen)]

    return lambda value: parse(*parse_list(value)).copy()


def _parse_requirement(value: object) -> int:
    watts = parse_mw(value)
    if not 0 <= watts <= MAX_PERIOD_W:
        raise ValueError(f"{quote(value)} is not from 0 to {MAX_PERIOD_W // WATTS_PER_MW:,} MW")
    return watts


parse_days = _names_parser(_DAY_NAMES, "mon-fri", _DAY_GROUPS)
parse_months = _names_parser(_MONTH_NAMES, "nov-feb", {"all(?: year| months)?|every month": "jan-dec"})

Days = Annotated[list[Name], Format(parse_days)]
Months = Annotated[list[Name], Format(parse_months)]
Clock = Annotated[int, Format(parse_clock, format_clock)]
"""Minutes after midnight by the London clock."""
ClockEnd = Annotated[int, Format(_parse_clock_end, format_clock)]
Requirement = Annotated[int, Format(_parse_requirement, format_mw, typed.megawatts)]
WindowName = Annotated[str, Format(parse_window_name)]


class DeliveryPeriod(msgspec.Struct, frozen=True):
    """One part of a requirement window's daily profile. The log stores it, so fields may be added but not changed."""

    window: WindowName
    months: Months
    days: Days
    start: Clock
    end: ClockEnd
    minimum_w: Requirement
    target_w: Requirement
    maximum_w: Requirement

    @property
    def id(self) -> str:
        return f"{self.window}@{format_clock(self.start)}"

    def problems(self) -> Iterator[Problem]:
        if self.end <= self.start:
            yield Problem("", "must end after it starts; cut a period that crosses midnight in two")
        elif not self.minimum_w <= self.target_w <= self.maximum_w:
            yield Problem("", "must have its minimum, target and maximum in that order")


def clashes(periods: Iterable[tuple[DeliveryPeriod, str]]) -> Iterator[Problem]:
    """Among an opportunity's periods, each of which is given with its place."""
    by_day, places = defaultdict(list), dict[str, str]()
    for period, place in periods:
        if places.setdefault(period.id, place) != place:
            yield Problem(place, f"starts when {places[period.id]} does; give it a window of another name")
            continue
        for day in product(period.months, period.days):
            by_day[day].append((period, place))
    overlapping = {place: other for found in by_day.values() for place, other in overlaps(found)}
    yield from (Problem(place, f"overlaps {other}") for place, other in overlapping.items())


def occurrences(periods: Iterable[DeliveryPeriod], first: date, last: date) -> dict[str, list[Span]]:
    """When each period falls between two dates, both included, in order. A period may have no such time."""
    dates = defaultdict(list)
    for offset in range((last - first).days + 1):
        day = first + timedelta(days=offset)
        dates[MONTHS[day.month - 1], DAYS[day.weekday()]].append(day)
    midnights = cache(lambda day: (to_minute(london_at(day)), to_minute(london_at(day, MINUTES_PER_DAY))))

    def at(day: date, minutes: int) -> int:
        start, end = midnights(day)
        return start + minutes if end - start == MINUTES_PER_DAY else to_minute(london_at(day, minutes))

    found = {}
    for period in periods:
        days = sorted(day for month in period.months for weekday in period.days for day in dates[month, weekday])
        spans = (Span(at(day, period.start), at(day, period.end)) for day in days)
        found[period.id] = [span for span in spans if span.end > span.start]
    return found


def too_short_for(run_minutes: int | None, times: Mapping[str, Sequence[Span]]) -> list[str]:
    """The periods that no run this long could reach. They would be paid for, though never called."""
    if not run_minutes:
        return []
    on_end = merge(span for spans in times.values() for span in spans)
    runs = [(start, end) for start, end in on_end if end - start >= run_minutes]
    return [name for name, spans in times.items() if first_shared(spans, runs) is None]


def weekly_spans(week: Week, days: Iterable[str], start: int, end: int) -> list[Span]:
    """The same clock times on some days of one week."""
    dates = (week.monday + timedelta(days=DAYS.index(day)) for day in days)
    return [Span(to_minute(london_at(day, start)), to_minute(london_at(day, end))) for day in dates]
