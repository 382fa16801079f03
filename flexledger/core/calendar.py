"""Instants and the London calendar.

Calculations count time in whole minutes since 1970-01-01T00:00Z, so no subtraction can trip over a clock change.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import NamedTuple, Protocol, Self, TypeVar
from zoneinfo import ZoneInfo

from flexledger.core.errors import quote

LONDON = ZoneInfo("Europe/London")
MINUTES_PER_DAY = 1_440
FIRST_YEAR, LAST_YEAR = 1971, 2199
OUTSIDE_YEARS = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTE = timedelta(minutes=1)


def to_minute(at: datetime) -> int:
    return (at - _EPOCH) // _MINUTE


def next_minute(at: datetime) -> int:
    """The first whole minute that is not before the instant."""
    return -((_EPOCH - at) // _MINUTE)


def from_minute(minute: int) -> datetime:
    return _EPOCH + _MINUTE * minute


START_OF_TIME = datetime(FIRST_YEAR, 1, 1, tzinfo=UTC)
END_OF_TIME = to_minute(datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC))


def parse_instant(value: object) -> int:
    """Read an ISO 8601 instant that has an offset and falls on a whole minute."""
    try:
        at = datetime.fromisoformat(value.strip().upper() if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f"{quote(value)} is not an ISO 8601 time, such as 2026-01-31T17:00:00Z") from None
    if at.tzinfo is None:
        raise ValueError(f"{quote(value)} has no offset; end it with Z or, for example, +01:00")
    if not FIRST_YEAR <= at.year <= LAST_YEAR:
        raise ValueError(f"{quote(value)} {OUTSIDE_YEARS}")
    minute, rest = divmod(at - _EPOCH, _MINUTE)
    if rest:
        raise ValueError(f"{quote(value)} is not on a whole minute")
    return minute


@lru_cache(maxsize=4_096)  # Awards share their windows and events, so a close writes the same few again and again.
def format_instant(minute: int) -> str:
    return from_minute(minute).isoformat()[:19] + "Z"


def london_text(at: datetime) -> str:
    """For people: 3 Jul 2023 17:00 BST."""
    local = at.astimezone(LONDON)
    return f"{local.day} {local:%b %Y %H:%M %Z}"


def london_date(at: datetime) -> date:
    return at.astimezone(LONDON).date()


def london_at(day: date, minutes: int = 0) -> datetime:
    """When the London clock first shows, or jumps past, this many minutes after the day's midnight."""
    clock = datetime.combine(day, time(), LONDON) + timedelta(minutes=minutes)
    at = clock.astimezone(UTC)
    is_skipped = at.astimezone(LONDON).hour != clock.hour
    return at.replace(minute=0) if is_skipped else at


def date_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def parse_date(value: object) -> date:
    """Year first, since 01/02/2026 could be either way round. A spreadsheet may have added midnight."""
    match = re.fullmatch(r"([0-9]{4})[-/]([0-9]{2})[-/]([0-9]{2})(?:[ T]00:00(?::00)?)?", str(value).strip())
    try:
        day = date(*map(int, match.groups() if match else (0, 0, 0)))
    except ValueError:
        raise ValueError(f"{quote(value)} is not a date with the year first, such as 2026-01-31") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ValueError(f"{quote(value)} {OUTSIDE_YEARS}")
    return day


def parse_london_instant(value: object) -> datetime:
    """As `parse_instant`, but a time with no offset is on the London clock, if that shows it exactly once."""
    try:
        clock = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise ValueError(f"{quote(value)} is not a time with the year first, such as 2026-01-31 17:00") from None
    if clock.tzinfo is None:
        clock = clock.replace(tzinfo=LONDON)
        if clock.utcoffset() != clock.replace(fold=1).utcoffset():
            raise ValueError(f"{quote(value)} falls in a change of the clocks; add its offset")
    return from_minute(parse_instant(clock.isoformat()))


@dataclass(frozen=True, order=True)
class Month:
    """A calendar month on the London clock."""

    year: int
    number: int

    @classmethod
    def parse(cls, value: object) -> Self:
        match = re.fullmatch(r"([0-9]{4})-(0[1-9]|1[0-2])", value.strip()) if isinstance(value, str) else None
        if not match:
            raise ValueError(f"{quote(value)} is not a month, such as 2026-01")
        if not FIRST_YEAR <= int(match[1]) <= LAST_YEAR:
            raise ValueError(f"{quote(value)} {OUTSIDE_YEARS}")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def containing(cls, at: datetime) -> Self:
        local = at.astimezone(LONDON)
        return cls(local.year, local.month)

    def plus(self, months: int) -> "Month":
        year, index = divmod(self.year * 12 + self.number - 1 + months, 12)
        return Month(year, index + 1)

    def at(self, *, day: int, hour: int = 0) -> datetime:
        return datetime(self.year, self.number, day, hour, tzinfo=LONDON).astimezone(UTC)

    @property
    def starts_at(self) -> datetime:
        return self.at(day=1)

    @property
    def ends_at(self) -> datetime:
        return self.plus(1).starts_at

    @cached_property
    def start(self) -> int:
        return to_minute(self.starts_at)

    @cached_property
    def end(self) -> int:
        return to_minute(self.ends_at)

    @property
    def name(self) -> str:
        return f"{self.starts_at.astimezone(LONDON):%B %Y}"

    def __str__(self) -> str:
        return f"{self.year:04d}-{self.number:02d}"


class Interval(Protocol):
    """Minutes from `start` up to, but not including, `end`."""

    @property
    def start(self) -> int: ...

    @property
    def end(self) -> int: ...


class Span(NamedTuple):
    start: int
    end: int


T = TypeVar("T")


def format_interval(interval: Interval) -> str:
    return f"{format_instant(interval.start)} to {format_instant(interval.end)}"


def overlaps(labelled: Iterable[tuple[Interval, T]]) -> Iterator[tuple[T, T]]:
    """The label of each interval that starts inside another, with the label of that other."""
    reaching: tuple[Interval, T] | None = None
    for interval, label in sorted(labelled, key=lambda pair: pair[0].start):
        if reaching and interval.start < reaching[0].end:
            yield label, reaching[1]
        if not reaching or interval.end > reaching[0].end:
            reaching = interval, label


def merge(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The same minutes as the fewest spans, in order."""
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def intersect(ours: Iterable[tuple[int, int]], theirs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The minutes that are in both, as the fewest spans."""
    found, others, first = [], merge(theirs), 0
    for start, end in merge(ours):
        while first < len(others) and others[first][1] <= start:
            first += 1
        for index in range(first, len(others)):
            if others[index][0] >= end:
                break
            found.append((max(start, others[index][0]), min(end, others[index][1])))
    return found


def first_shared(spans: Iterable[tuple[int, int]], merged: Sequence[tuple[int, int]]) -> int | None:
    """The first minute that is in both. The spans are in order. `merged` is from `merge`, and is only searched."""
    for start, end in spans:
        index = bisect_right(merged, start, key=itemgetter(1))
        if index < len(merged) and merged[index][0] < end:
            return max(start, merged[index][0])
    return None


def subtract(ours: Iterable[tuple[int, int]], theirs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The minutes that are in the first and not the second, as the fewest spans."""
    edges = [-END_OF_TIME, *(edge for span in merge(theirs) for edge in span), END_OF_TIME]
    return [(start, end) for start, end in intersect(ours, zip(edges[::2], edges[1::2], strict=True)) if start < end]


def aligned(spans: Iterable[tuple[int, int]], minutes: int) -> list[tuple[int, int]]:
    """Every clock-aligned period of this length that the spans touch, as the fewest spans."""
    return merge((start // minutes * minutes, -(-end // minutes) * minutes) for start, end in spans)
