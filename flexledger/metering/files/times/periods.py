"""The times of a file that gives a date and numbers its half hours, as settlement does."""

import re

import numpy as np

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY
from flexledger.core.errors import InvalidInput, quote
from flexledger.metering.files.columns.labels import HOW_NUMBERED
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.files.times.clocks import ReadingTimes, clocks_to_utc
from flexledger.metering.files.times.stamps import read_dates
from flexledger.metering.submission import Mask


class Days:
    """Each row's day: on the London clock, unless something says otherwise."""

    def __init__(self, body: Body) -> None:
        said, codes = body.layout.conventions, body.stamps.codes
        self.dates, self.zone, stamps = body.stamps, said.timezone or LONDON, read_dates(body.stamps, said.dates)
        body.screen.reject(stamps.is_wrong[codes], lambda row: stamps.cause(codes.item(row)))
        midnights, nexts = (clocks_to_utc(stamps.minutes + later, self.zone)[0] for later in (0, MINUTES_PER_DAY))
        self.clocks, self.midnights = stamps.minutes[codes], midnights[codes]
        """Its midnight, on the file's own clock and in UTC."""
        self.periods = ((nexts - midnights) // 30)[codes]

    def is_like_utc(self, rows: Mask) -> bool:
        """In winter, it makes no difference whether numbered half hours count from midnight in London or in UTC."""
        return bool(((self.clocks == self.midnights) & (self.periods == 48))[rows].all())

    def shown(self, row: int) -> str:
        return f"{quote(self.dates.text(row))} in {self.zone}"

    def no_such_period(self, row: int, period: int) -> str:
        has = f"{self.periods[row]} half hours in {self.zone}"
        return f"period {period} does not exist on {quote(self.dates.text(row))}, which has {has}"


def _refuse_other_numbering(numbers: set[int]) -> None:
    """Skipping the rows that do not fit would leave all the others at the wrong times."""
    if numbers >= {51, 52, 53} or (numbers >= {0, 1} and 48 not in numbers):
        raise InvalidInput(f"has periods numbered from {min(numbers)} to {max(numbers)}, but {HOW_NUMBERED}")


class PeriodRows:
    """Period n starts (n − 1) × 30 elapsed minutes after midnight."""

    def __init__(self, body: Body) -> None:
        self.days, self.is_gap, self.headings = Days(body), body.has_no_value(), body.layout.value_headings
        self.screen = screen = body.screen
        periods = body.column(Role.PERIOD)
        assert periods
        matches = (re.fullmatch(r"(?i)(?:sp|hh|p)? ?([0-9]{1,4})(?:[.,]0+)?", text) for text in periods.texts)
        numbers = [int(match[1]) if match else -1 for match in matches]
        _refuse_other_numbering(set(numbers) - {-1})
        self.periods = np.array(numbers, dtype=np.int64)[periods.codes]
        screen.reject(self.periods <= 0, lambda row: f"the period {quote(periods.text(row))} is not from 1 to 50")

    @property
    def needs_timezone(self) -> bool:
        good = ~self.screen.is_out
        shows_london = good & ~self.is_gap & (self.periods > 48) & (self.days.periods > 48)
        return not (shows_london.any() or self.days.is_like_utc(good))

    def place(self) -> ReadingTimes:
        is_missing = self.periods > self.days.periods
        self.screen.leave_out(is_missing & self.is_gap)
        self.screen.reject(is_missing, lambda row: self.days.no_such_period(row, self.periods.item(row)))
        starts = self.days.midnights + (self.periods - 1) * 30
        minutes = np.full(len(starts), 30, dtype=np.int8)
        return ReadingTimes(starts, minutes, ~self.screen.is_out, self.screen).for_each(self.headings)
