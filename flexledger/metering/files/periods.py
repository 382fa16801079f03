"""The times of a file that gives a date and numbers its half hours, as settlement does."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY
from flexledger.core.errors import InvalidInput, quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.files.clocks import ReadingTimes, clocks_to_utc
from flexledger.metering.files.labels import HOW_NUMBERED
from flexledger.metering.files.layout import Layout
from flexledger.metering.files.stamps import read_dates
from flexledger.metering.submission import Mask, Screen


@dataclass(frozen=True)
class Days:
    """For each row."""

    dates: Column
    zone: ZoneInfo
    clocks: Ints
    """Its date's midnight on the file's own clock."""
    midnights: Ints
    """The same in UTC."""
    lengths: Ints
    """In minutes."""

    def is_like_utc(self, rows: Mask) -> bool:
        """In winter, it makes no difference whether numbered half hours count from midnight in London or in UTC."""
        return bool(((self.clocks == self.midnights) & (self.lengths == MINUTES_PER_DAY))[rows].all())

    def no_such_period(self, row: int, period: int) -> str:
        has = f"{self.lengths[row] // 30} half hours in {self.zone}"
        return f"period {period} does not exist on {quote(self.dates.text(row))}, which has {has}"


def read_days(dates: Column, layout: Layout, screen: Screen) -> Days:
    """On the London clock, until something says otherwise."""
    stamps, zone, codes = (
        read_dates(dates, layout.conventions.dates),
        layout.conventions.timezone or LONDON,
        dates.codes,
    )
    screen.reject(stamps.is_wrong[codes], lambda row: stamps.cause(codes.item(row)))
    midnights, nexts = (clocks_to_utc(stamps.minutes + later, zone)[0] for later in (0, MINUTES_PER_DAY))
    return Days(dates, zone, stamps.minutes[codes], midnights[codes], (nexts - midnights)[codes])


def _refuse_other_numbering(numbers: set[int]) -> None:
    """Skipping the rows that do not fit would leave all the others at the wrong times."""
    if numbers >= {51, 52, 53} or (numbers >= {0, 1} and 48 not in numbers):
        raise InvalidInput(f"has periods numbered from {min(numbers)} to {max(numbers)}, but {HOW_NUMBERED}")


class PeriodRows:
    """Period n starts (n − 1) × 30 elapsed minutes after midnight."""

    def __init__(self, layout: Layout, dates: Column, periods: Column, *, is_gap: Mask, screen: Screen) -> None:
        self.days, self.is_gap, self.screen = read_days(dates, layout, screen), is_gap, screen
        matches = (re.fullmatch(r"(?i)(?:sp|hh|p)? ?([0-9]{1,4})(?:[.,]0+)?", text) for text in periods.texts)
        numbers = [int(match[1]) if match else -1 for match in matches]
        _refuse_other_numbering(set(numbers) - {-1})
        self.periods = np.array(numbers, dtype=np.int64)[periods.codes]
        screen.reject(self.periods <= 0, lambda row: f"the period {quote(periods.text(row))} is not from 1 to 50")

    @property
    def needs_timezone(self) -> bool:
        good = ~self.screen.is_out
        shows_london = good & ~self.is_gap & (self.periods > 48) & (self.days.lengths > MINUTES_PER_DAY)
        return not (shows_london.any() or self.days.is_like_utc(good))

    def place(self) -> ReadingTimes:
        is_missing = self.periods * 30 > self.days.lengths
        self.screen.leave_out(is_missing & self.is_gap)
        self.screen.reject(is_missing, lambda row: self.days.no_such_period(row, self.periods.item(row)))
        starts = self.days.midnights + (self.periods - 1) * 30
        return ReadingTimes(starts, np.full(len(starts), 30, dtype=np.int8), ~self.screen.is_out, self.screen)
