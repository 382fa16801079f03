"""The times of a file in which each row has its own stamp."""

import re

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.errors import quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.files.conventions import LENGTHS, PARTS, stored_as
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.files.rows.measures import Measures
from flexledger.metering.files.times.clocks import ReadingTimes, place_repeated_hour, to_utc
from flexledger.metering.files.times.lengths import minutes_by_row
from flexledger.metering.files.times.stamps import both_ends, read_stamps
from flexledger.metering.submission import Mask


def seems_to_have_offsets(times: Column) -> bool:
    return any(re.search(r"(?i):\d\d ?(z|utc|gmt|bst|[+-]\d)", text) for text in times.distinct.head(9))


class StampedRows:
    def __init__(self, body: Body) -> None:
        self.body, self.screen, self.is_gap = body, body.screen, body.has_no_value()
        self.layout = layout = body.layout
        self.said = layout.conventions
        self.has_ranges = layout.end_columns == layout.time_columns
        self.times, self.ends = times, ends = both_ends(body.stamps) if self.has_ranges else (body.stamps, body.ends)
        self.stamps = self.end_stamps = read_stamps(times, self.said.dates, is_one_column=len(layout.time_columns) == 1)
        if ends:
            self.end_stamps = read_stamps(ends, self.said.dates, is_one_column=len(layout.end_columns) == 1)

    @property
    def needs_timezone(self) -> bool:
        return bool(self.stamps.is_local.any() or self.end_stamps.is_local.any())

    def place(self, owners: Column, measures: Measures) -> ReadingTimes:
        # Each of an owner's channels runs through time separately.
        self.streams = owners.codes * len(measures.grid) + measures.kinds if len(measures.grid) > 1 else owners.codes
        instants, usable = self._instants()
        allowed = [each for each in LENGTHS if self.said.minutes in (None, stored_as(each))]
        if self.ends:
            minutes = self._minutes_from_both_ends(self.ends, instants, allowed)
        elif lengths := self.body.column(Role.MINUTES):
            minutes = self._minutes_from_a_column(lengths, allowed)
        else:
            minutes = minutes_by_row(self.body, owners, measures, instants, usable)
            self._reject_split_intervals(instants, minutes, usable)
        if self.said.stamp == "end":
            self._reject_doubtful_midnights(instants, minutes, usable)
            instants -= minutes
        return ReadingTimes(instants, minutes, usable, self.screen).for_each(self.layout.value_headings)

    def _instants(self) -> tuple[Ints, Mask]:
        """Each row's time in UTC, and which rows have one. A gap stores nothing, so its time need only be a time."""
        codes = self.times.codes
        unreadable = self.stamps.is_wrong[codes]
        excused = self.is_gap & self.stamps.is_off_the_minute[codes]
        self.screen.reject(unreadable & ~excused, lambda row: self.stamps.cause(codes.item(row)))
        before, after = to_utc(self.stamps, self.said.timezone)
        instants, usable = before[codes], ~unreadable & ~self.screen.is_out
        if (before == after).all():
            return instants, usable

        is_skipped = before > after
        if self.said.stamp == "end":
            # The reading that ends as the clocks go forward may be stamped by either clock.
            is_skipped &= self.stamps.minutes % 60 != 0
        skipped = is_skipped[codes]
        self._reject_time(skipped & ~self.is_gap, f"does not exist in {self.said.timezone}: the clocks went forward")
        unclear = place_repeated_hour(self.streams, instants, after[codes], usable & ~skipped)
        why = "and the order of the rows does not show which is meant; add its offset"
        self._reject_time(unclear & ~self.is_gap, f"came twice in {self.said.timezone}, {why}")
        return instants, usable & ~skipped & ~unclear

    def _reject_time(self, rows: Mask, why: str) -> None:
        self.screen.reject(rows, lambda row: f"the time {quote(self.times.text(row))} {why}")

    def _reject_split_intervals(self, instants: Ints, minutes: np.ndarray, usable: Mask) -> None:
        """Among half hours, a row at 17:15 is bad. So is the one at 17:00, which then holds only part of its own."""
        if minutes.max(initial=1) == 1 or not (self.stamps.minutes % 30).any():
            return
        past = instants % minutes
        is_stray = usable & ~self.is_gap & (past > 0) & (past % min(PARTS) == 0)
        if is_stray.any():
            slots = instants - past + (minutes * (past > 0) if self.said.stamp == "end" else 0)
            slots += self.streams.astype(np.int64) << 32
            self.screen.reject(
                (past == 0) & np.isin(slots, slots[is_stray]),
                lambda row: f"shares its {minutes[row]} minutes with another row, so it may hold only part of them",
            )

    def _reject_doubtful_midnights(self, ends: Ints, minutes: np.ndarray, usable: Mask) -> None:
        """Some exports end a day's last reading at 00:00 of that same date, which would be read a day early."""
        clock, last = self.stamps.minutes[self.times.codes], MINUTES_PER_DAY - minutes.astype(np.int16)
        is_midnight = usable & (clock % MINUTES_PER_DAY == 0)
        rows = np.flatnonzero(is_midnight | (usable & (clock % MINUTES_PER_DAY == last)))
        rows = rows[np.argsort(self.streams[rows], kind="stable")]
        before, after = rows[:-1], rows[1:]
        is_next = (self.streams[before] == self.streams[after]) & is_midnight[after]
        doubtful = after[is_next & (clock[before] - clock[after] == last[after])]
        # In a file that runs backwards, this order is right.
        if len(doubtful) and np.sign(np.diff(ends[usable & ~is_midnight])).sum() >= 0:
            why = "follows that date's last reading; if it ends the day, write 24:00"
            self._reject_time(np.bincount(doubtful, minlength=len(ends)) > 0, why)

    def _minutes_from_a_column(self, lengths: Column, allowed: list[int]) -> np.ndarray:
        """Or from seconds, where those cannot be taken for minutes."""
        known = {str(each): each for each in allowed} | {str(60 * each): each for each in allowed if each > 1}
        stated = np.array([known.get(text, 0) for text in lengths.texts], dtype=np.int8)[lengths.codes]
        expected = " or ".join(map(str, allowed))
        self.screen.reject(stated == 0, lambda row: f"lasts {quote(lengths.text(row))} minutes, not {expected}")
        return np.maximum(stated, 1)

    def _minutes_from_both_ends(self, ends: Column, starts: Ints, allowed: list[int]) -> np.ndarray:
        is_unreadable = self.end_stamps.is_wrong[ends.codes]
        self.screen.reject(is_unreadable & ~self.is_gap, lambda row: self.end_stamps.cause(ends.codes.item(row)))
        before, after = to_utc(self.end_stamps, self.said.timezone)
        lengths = before[ends.codes] - starts
        # As the clocks change, an end without an offset may be on the new clock or the old.
        on_the_clock = self.end_stamps.minutes[ends.codes] - self.stamps.minutes[self.times.codes]
        on_the_clock = np.where(self.end_stamps.is_local[ends.codes], on_the_clock, lengths)
        for other in (after[ends.codes] - starts, on_the_clock):
            lengths = np.where(~np.isin(lengths, allowed) & np.isin(other, allowed), other, lengths)
        if len(self.layout.end_columns) > 1 or self.has_ranges:
            # An end time that shares the start's date column has no way to say that it is the next day's 00:00.
            lengths = np.where(np.isin(lengths + MINUTES_PER_DAY, allowed), lengths + MINUTES_PER_DAY, lengths)
        is_wrong = ~np.isin(lengths, allowed)
        expected = " or ".join(map(str, allowed))
        self.screen.reject(is_wrong & ~self.is_gap, lambda row: f"lasts {lengths[row]:,} minutes, not {expected}")
        return np.where(is_wrong, 1, lengths).astype(np.int8)
