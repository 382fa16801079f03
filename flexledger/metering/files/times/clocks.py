"""Clock times around a change of the clocks, and the instants that every layout's times come to."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, to_minute
from flexledger.core.series import Ints
from flexledger.metering.files.times.stamps import Stamps
from flexledger.metering.submission import Mask, Screen


class ReadingTimes(NamedTuple):
    """For each value."""

    starts: Ints
    minutes: np.ndarray
    is_known: Mask
    """Whether its time could be told. Otherwise it is bad, left out or a gap."""
    screen: Screen

    def for_each(self, headings: list[str]) -> "ReadingTimes":
        """From a time for each row, where a row may have a value of import and one of export."""
        if len(headings) == 1:
            return self
        starts, minutes, is_known = (np.repeat(own, len(headings)) for own in self[:3])
        return ReadingTimes(starts, minutes, is_known, self.screen.by_cell(headings))


def _instants(clocks: Ints, zone: ZoneInfo, fold: int) -> Ints:
    found = [to_minute(from_minute(clock).replace(tzinfo=zone, fold=fold)) for clock in clocks.tolist()]
    return np.array(found, dtype=np.int64)


def clocks_to_utc(clocks: Ints, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """Each clock time in UTC by the offsets before and after any change of the clocks.

    The two are equal except in the repeated autumn hour (the first is earlier) and the skipped spring hour (later).
    """
    days, day_of = np.unique(clocks // MINUTES_PER_DAY * MINUTES_PER_DAY, return_inverse=True)
    ahead = days - _instants(days, zone, 0)
    changes = ahead != days + MINUTES_PER_DAY - _instants(days + MINUTES_PER_DAY, zone, 1)
    before = clocks - ahead[day_of]
    after, near = before.copy(), changes[day_of]
    distinct, codes = np.unique(clocks[near], return_inverse=True)
    before[near], after[near] = _instants(distinct, zone, 0)[codes], _instants(distinct, zone, 1)[codes]
    return before, after


def to_utc(stamps: Stamps, zone: ZoneInfo | None) -> tuple[Ints, Ints]:
    """As `clocks_to_utc`, leaving stamps that have an offset as they are."""
    before, after, local = stamps.minutes.copy(), stamps.minutes.copy(), stamps.is_local
    if zone and zone.key != "UTC":
        before[local], after[local] = clocks_to_utc(stamps.minutes[local], zone)
    return before, after


def place_repeated_hour(streams: np.ndarray, instants: Ints, second_pass: Ints, usable: Mask) -> Mask:
    """Move rows of the repeated autumn hour's second pass to their later instants, and give those that stay unclear.

    A stream is one channel of one meter. Its rows must go through that hour twice, in the direction in which its
    other rows run, stepping back once.
    """
    is_unclear = np.zeros(len(instants), dtype=np.bool_)
    is_repeated = usable & (instants < second_pass)
    affected = np.flatnonzero(usable & np.isin(streams, streams[is_repeated]))
    affected = affected[np.argsort(streams[affected], kind="stable")]
    for own in np.split(affected, np.flatnonzero(np.diff(streams[affected])) + 1):
        direction = int(np.sign(np.sign(np.diff(instants[own])).sum()))
        rows = own[is_repeated[own]]
        nights = (instants[rows] + MINUTES_PER_DAY // 2) // MINUTES_PER_DAY
        for night in np.unique(nights).tolist():
            hour = rows[nights == night][:: direction or 1]
            steps = np.diff(instants[hour])
            if direction and (steps < 0).sum() == 1:
                second = hour[int(np.argmax(steps < 0)) + 1 :]
                instants[second] = second_pass[second]
            else:
                is_unclear[hour] = True
    return is_unclear
