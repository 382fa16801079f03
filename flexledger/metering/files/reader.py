"""From a file to checked readings."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.decimals import as_plain_decimals
from flexledger.core.errors import InvalidInput, Problem, Refusal, Unclear, quote
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints
from flexledger.core.tables import Column, Rows, TableFile, open_table
from flexledger.core.text import parse_ref
from flexledger.metering.files import intervals, stamps, values
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.layout import Layout, described, is_measure, rate_header, recognise
from flexledger.metering.submission import Mask, Screen, Submission, assemble

MAX_ROWS = 20_000_000


def read_file(
    path: Path,
    given: Conventions,
    *,
    now: datetime,
    progress: Callable[[int, int], None] = lambda done, total: None,
    name: str | None = None,
) -> Submission:
    """Bad rows are listed in the result. A file that cannot be read at all, or only by guessing, is refused.

    Messages call the file `name`, or else by its path.
    """
    source = name or str(path)
    try:
        with open_table(path, rate_header=rate_header) as table:
            layout = recognise(table.header, given)
            _refuse_readings_above_header(table, layout)
            wanted = {
                "times": layout.time_columns,
                "values": [layout.value_column],
                "units": [] if layout.unit_column is None else [layout.unit_column],
                "ends": layout.end_columns,
                "lengths": [] if layout.minutes_column is None else [layout.minutes_column],
                "descriptions": layout.describing_columns,
            }
            wanted = {name: indexes for name, indexes in wanted.items() if indexes}
            rows = table.read(list(wanted.values()), max_rows=MAX_ROWS, progress=progress)
            origin = table.digest() + given.fingerprint()
        columns = dict(zip(wanted, rows.columns, strict=True))
        named = replace(given, unit=given.mpan) if given.mpan else given
        submission = _Reading(rows, columns, layout, named, table.separator).finish(now)
        if given.mpan:
            submission = replace(submission, units=[replace(own, is_meter_point=True) for own in submission.units])
    except Refusal as refusal:
        raise refusal.within(source) from None
    return replace(submission, source=source, origin=origin, notes=layout.notes)


def _refuse_readings_above_header(table: TableFile, layout: Layout) -> None:
    for line, cells in enumerate(table.title_rows, 1):
        if len(cells) >= len(table.header) and all(
            re.match(r"[-+.]?\d", cells[index]) for index in (layout.value_column, *layout.time_columns)
        ):
            raise InvalidInput(
                [Problem(f"line {line}", f"is a reading, but the header is on line {table.header_line}")]
            )


def _among(codes: np.ndarray, errors: dict[int, str]) -> Mask:
    return np.isin(codes, list(errors)) if errors else np.zeros(len(codes), dtype=np.bool_)


class _Reading:
    """One pass over a file's columns, marking bad rows as it goes."""

    def __init__(
        self, rows: Rows, columns: dict[str, Column], layout: Layout, given: Conventions, separator: str
    ) -> None:
        descriptions = columns["descriptions"].texts if "descriptions" in columns else []
        if "units" in columns and all(map(is_measure, columns["units"].texts)):
            descriptions = descriptions + columns.pop("units").texts
            layout = replace(layout, unit_column=None, is_portals_own=False)
        self.layout, self.given = described(layout, descriptions), given
        self.times, self.values = columns["times"], columns["values"]
        self.ends, self.lengths = columns.get("ends"), columns.get("lengths")
        self.units = columns.get("units") or Column([given.unit or ""], np.zeros(len(rows.lines), dtype=np.int32))
        self.screen = Screen(len(rows.lines), lambda row: f"line {rows.lines[row]}")
        self.screen.reject(rows.is_short, lambda _: "has fewer cells than the header")
        self.screen.reject(rows.is_long, lambda _: "has more cells than the header; is a separator inside a value?")
        self._understand(separator)
        is_gap = np.array([text.lower() in values.GAP_WORDS for text in self.values.texts])
        self.is_gap: Mask = is_gap[self.values.codes]

    def _understand(self, separator: str) -> None:
        """Refuse, naming every option that is needed, rather than guess at anything."""
        layout, problems = self.layout, []
        try:
            self.stamps = stamps.read_stamps(self.times, self.given.dates, is_one_column=len(layout.time_columns) == 1)
            self.end_stamps = (
                stamps.read_stamps(self.ends, self.given.dates, is_one_column=len(layout.end_columns) == 1)
                if self.ends
                else self.stamps
            )
            has_clock_times = bool(self.stamps.is_local.any() or self.end_stamps.is_local.any())
        except Unclear as unclear:
            problems += unclear.problems
            has_clock_times = not any(re.search(r"(?i):\d\d ?(z|utc|gmt|bst|[+-]\d)", t) for t in self.times.texts[:9])
        try:
            self.decimals = as_plain_decimals(
                self.values.texts, self.given.decimal, separator=separator, option="--decimal "
            )
        except Unclear as unclear:
            problems += unclear.problems
        unknowns = {
            "which unit it is for; give --unit REF": layout.unit_column is None and not self.given.unit,
            "its unit of measure; give --quantity kw|mw|kwh|mwh": not layout.quantity,
            "whether import or export is positive; give --positive import|export": not layout.positive,
            "which end of a reading its times mark; give --stamp start|end": not layout.stamp,
            "its time zone; give --timezone, such as UTC or Europe/London": has_clock_times and not layout.timezone,
        }
        problems += [Problem("", f"does not say {what}") for what, is_unknown in unknowns.items() if is_unknown]
        if problems:
            raise Unclear(problems)

    def finish(self, now: datetime) -> Submission:
        self._check_units()
        instants, usable = self._instants()
        minutes = self._minutes(instants, usable)
        watts = self._watts(minutes)
        if self.layout.stamp == "end":
            self._reject_doubtful_midnights(instants, minutes, usable)
            instants -= minutes
        return assemble(
            refs=self.units.texts,
            units=self.units.codes,
            starts=instants,
            minutes=minutes,
            watts=watts,
            screen=self.screen,
            now=now,
        )

    def _check_units(self) -> None:
        errors = {}
        for code, text in enumerate(self.units.texts):
            try:
                if parse_ref(text) != (self.given.unit or text):
                    errors[code] = f"is for unit {quote(text)}, but --unit says {quote(self.given.unit)}"
            except ValueError as error:
                errors[code] = f"the unit {error}"
        self.screen.reject(_among(self.units.codes, errors), lambda row: errors[self.units.codes[row]])

    def _instants(self) -> tuple[Ints, Mask]:
        """Each row's time in UTC, and which rows have one. A gap stores nothing, so its time need only be a time."""
        codes, errors = self.times.codes, self.stamps.errors
        unreadable = _among(codes, errors)
        excused = self.is_gap & self.stamps.is_off_the_minute[codes]
        self.screen.reject(unreadable & ~excused, lambda row: errors[codes[row]])
        before, after = stamps.to_utc(self.stamps, self.layout.timezone)
        instants, usable = before[codes], ~unreadable & ~self.screen.is_bad
        if (before == after).all():
            return instants, usable

        is_skipped = before > after
        if self.layout.stamp == "end":
            # The reading that ends as the clocks go forward may be stamped by either clock.
            is_skipped &= self.stamps.minutes % 60 != 0
        skipped = is_skipped[codes]
        self.screen.reject(
            skipped & ~self.is_gap,
            lambda row: (
                f"the time {quote(self.times.text(row))} does not exist in {self.layout.timezone}: "
                "the clocks went forward"
            ),
        )
        unclear = stamps.place_repeated_hour(self.units.codes, instants, after[codes], usable & ~skipped)
        self.screen.reject(
            unclear & ~self.is_gap,
            lambda row: (
                f"the time {quote(self.times.text(row))} came twice in {self.layout.timezone}, and the order "
                "of the rows does not show which is meant; add its offset"
            ),
        )
        return instants, usable & ~skipped & ~unclear

    def _reject_doubtful_midnights(self, ends: Ints, minutes: np.ndarray, usable: Mask) -> None:
        """Some exports end a day's last reading at 00:00 of that same date, which would be read a day early."""
        clock, units = self.stamps.minutes[self.times.codes], self.units.codes
        is_midnight = usable & (clock % MINUTES_PER_DAY == 0)
        rows = np.flatnonzero(
            is_midnight | (usable & (clock % MINUTES_PER_DAY == MINUTES_PER_DAY - minutes.astype(np.int16)))
        )
        rows = rows[np.argsort(units[rows], kind="stable")]
        before, after = rows[:-1], rows[1:]
        is_doubtful = (
            (units[before] == units[after])
            & is_midnight[after]
            & (clock[before] - clock[after] == MINUTES_PER_DAY - minutes[after].astype(np.int16))
        )
        if (
            is_doubtful.any() and np.sign(np.diff(ends[usable & ~is_midnight])).sum() >= 0
        ):  # In a file that runs backwards, this order is right.
            self.screen.reject(
                np.bincount(after[is_doubtful], minlength=len(ends)) > 0,
                lambda row: (
                    f"{quote(self.times.text(row))} follows that date's last reading; if it ends the day, write 24:00"
                ),
            )

    def _allowed_minutes(self) -> list[int]:
        return [self.layout.minutes] if self.layout.minutes else list(RESOLUTIONS)

    def _minutes(self, instants: Ints, usable: Mask) -> np.ndarray:
        if self.ends:
            return self._minutes_from_both_ends(self.ends, instants)
        if lengths := self.lengths:
            allowed = {str(minutes): minutes for minutes in self._allowed_minutes()}
            stated = np.array([allowed.get(text, 0) for text in lengths.texts], dtype=np.int8)[lengths.codes]
            self.screen.reject(
                stated == 0, lambda row: f"lasts {quote(lengths.text(row))} minutes, not {' or '.join(allowed)}"
            )
            return np.maximum(stated, 1)
        if self.layout.minutes:
            return np.full(len(instants), self.layout.minutes, dtype=np.int8)
        by_unit = intervals.minutes_by_unit(
            self.units.texts,
            self.units.codes[usable],
            instants[usable],
            usual=self.layout.quantity.usual_minutes if self.layout.quantity else 1,
            assume_usual=self.layout.is_portals_own,
        )
        return by_unit.astype(np.int8)[self.units.codes]

    def _minutes_from_both_ends(self, ends: Column, starts: Ints) -> np.ndarray:
        errors = self.end_stamps.errors
        self.screen.reject(_among(ends.codes, errors) & ~self.is_gap, lambda row: errors[ends.codes[row]])
        allowed = self._allowed_minutes()
        before, after = stamps.to_utc(self.end_stamps, self.layout.timezone)
        lengths = before[ends.codes] - starts
        # As the clocks change, an end without an offset may be on the new clock or the old.
        on_the_clock = self.end_stamps.minutes[ends.codes] - self.stamps.minutes[self.times.codes]
        for other in (
            after[ends.codes] - starts,
            np.where(self.end_stamps.is_local[ends.codes], on_the_clock, lengths),
        ):
            lengths = np.where(~np.isin(lengths, allowed) & np.isin(other, allowed), other, lengths)
        if len(self.layout.end_columns) > 1:
            # An end time that shares the start's date column has no way to say that it is the next day's 00:00.
            lengths = np.where(np.isin(lengths + MINUTES_PER_DAY, allowed), lengths + MINUTES_PER_DAY, lengths)
        is_wrong = ~np.isin(lengths, allowed)
        expected = " or ".join(map(str, allowed))
        self.screen.reject(is_wrong & ~self.is_gap, lambda row: f"lasts {lengths[row]:,} minutes, not {expected}")
        return np.where(is_wrong, 1, lengths).astype(np.int8)

    def _watts(self, minutes: np.ndarray) -> Ints:
        assert self.layout.quantity
        codes, sign = self.values.codes, -1 if self.layout.positive == "import" else 1
        watts = np.full(len(codes), GAP, dtype=np.int64)
        for length in RESOLUTIONS:
            if (rows := minutes == length).any():
                distinct, errors = values.to_watts(self.decimals, sign * self.layout.quantity.watts_each(length))
                np.copyto(watts, distinct[codes], where=rows)
                self._reject_values(rows, errors)
        return watts

    def _reject_values(self, rows: Mask, errors: dict[int, str]) -> None:
        codes = self.values.codes
        self.screen.reject(
            rows & _among(codes, errors), lambda row: f"the value {quote(self.values.text(row))}{errors[codes[row]]}"
        )
