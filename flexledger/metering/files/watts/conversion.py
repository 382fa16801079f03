"""From a file's values, each with its time and measure, to each meter's readings in watts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.packing import alike
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.core.text import count
from flexledger.metering.files.conventions import PARTS, stored_as
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.files.rows.flags import Flags
from flexledger.metering.files.rows.measures import Measures
from flexledger.metering.files.rows.owners import Owners
from flexledger.metering.files.times.clocks import ReadingTimes
from flexledger.metering.files.watts import netting, totals
from flexledger.metering.submission import Submission, UnitReadings, assemble, checked_together

_MILLI = 1_000
_LARGEST_TOTAL = 2**60


class Conversion:
    """Totals and parts of half hours are held in milliwatts, so that only their result is rounded to watts.

    Its arrays have an item for each value. It keeps none of the body's texts.
    """

    def __init__(self, body: Body, owners: Owners, measures: Measures, flags: Flags, placed: ReadingTimes) -> None:
        self.layout, self.notes, self.owners, self.measures = body.layout, body.notes, owners, measures
        self.placed, numbers, is_in = placed, body.numbers, ~placed.screen.is_out
        self.is_total = body.layout.conventions.readings == "running-total"
        self.scale = _MILLI if self.is_total or any(minutes in placed.minutes for minutes in PARTS) else 1

        is_code, self.warnings = numbers.error_codes(is_in)
        self.warnings += flags.warnings(is_in & ~numbers.is_gap & ~is_code)
        self.flagged = np.flatnonzero(flags.marks & is_in & placed.is_known)
        is_void, multipliers = is_code | flags.marks, measures.watts_each(placed.minutes)
        self.is_blank = numbers.is_gap & ~is_void
        self.power = numbers.times(
            multipliers.astype(np.int64) * self.scale if self.scale > 1 else multipliers,
            placed.screen,
            is_void=is_void,
            limit=_LARGEST_TOTAL if self.is_total else MAX_WATTS * self.scale,
        )

    def readings(self, ratings: totals.Ratings, now: datetime) -> Submission:
        refs, codes, placed = self.owners.refs.texts, self.owners.refs.codes, self.placed
        meters = codes if len(codes) == len(self.power) else np.repeat(codes, len(self.layout.value_headings))

        def by_stream(names: list[str], streams: np.ndarray) -> Submission:
            times = partial(assemble, starts=placed.starts, minutes=placed.minutes, screen=placed.screen, now=now)
            return self._as_intervals(times(refs=names, units=streams, watts=self.power), ratings)

        if self.measures.has_channels:
            channels = netting.Channels(refs, meters, self.measures.is_export(), self.power, placed)
            found = channels.netted(by_stream(channels.names, channels.streams), self.is_blank)
        else:
            found = by_stream(refs, meters)
        if self.scale > 1:
            found = _in_half_hours(found)
            found = replace(found, units=list(map(_in_watts, found.units)))
        units, flagged = found.units, self._flagged_times(meters, found)
        if (kind := self.owners.kind) != Role.UNIT:
            units, flagged = checked_together(_of_assets(units, kind)), _of_assets(flagged, kind)
        return replace(found, units=units, flagged=flagged, notes=[*self.notes, *found.notes], warnings=self.warnings)

    def _as_intervals(self, found: Submission, ratings: totals.Ratings) -> Submission:
        def of_streams(names: list[str]) -> dict[str, totals.Rating]:
            refs = {name: name.partition(" (")[0] for name in names}  # A channel's name is as `depot (import)`.
            known = ratings(self.owners.kind, list(refs.values()))
            scaled = {ref: totals.Rating(*(watts * self.scale for watts in own)) for ref, own in known.items()}
            return {name: scaled[ref] for name, ref in refs.items() if ref in scaled}

        if self.layout.conventions.readings is None:
            totals.refuse_running_totals(found, self.layout, is_energy=self.measures.is_energy, ratings=of_streams)
        return totals.by_differences(found) if self.is_total else found

    def _flagged_times(self, meters: np.ndarray, found: Submission) -> list[UnitReadings]:
        """The periods that flags leave with no reading. A total also bears on the interval after its own."""
        read, flagged = {own.ref: own.starts for own in found.units}, []
        for code, rows in alike(meters[self.flagged]):
            ref, cells = self.owners.refs.texts[code], self.flagged[rows]
            starts, length = self.placed.starts[cells], int(self.placed.minutes[cells[0]])
            minutes = stored_as(length)
            starts = np.concatenate([starts, starts + length * self.is_total]) // minutes * minutes
            if len(starts := np.setdiff1d(starts, read.get(ref, starts[:0]))):
                flagged.append(UnitReadings(ref, minutes, starts, np.zeros_like(starts)))
        return flagged


def _of_assets(meters: Sequence[UnitReadings], kind: Role) -> list[UnitReadings]:
    marks = kind == Role.MPAN, kind == Role.ASSET
    return [UnitReadings(own.ref, own.minutes, own.starts, own.watts, own.place, *marks) for own in meters]


def _in_half_hours(found: Submission) -> Submission:
    """The mean of a half hour's parts, if it has them all. It is cut towards zero, so give it finer than watts."""
    units, incomplete = [], 0
    for own in found.units:
        if own.minutes not in PARTS:
            units.append(own)
            continue
        halves, firsts, parts = np.unique(own.starts // 30, return_index=True, return_counts=True)
        is_whole = parts == 30 // own.minutes
        sums = np.add.reduceat(own.watts, firsts)[is_whole]
        incomplete += int((~is_whole).sum())
        if len(sums):
            means = np.sign(sums) * (np.abs(sums) // (30 // own.minutes))
            units.append(replace(own, minutes=30, starts=halves[is_whole] * 30, watts=means))
    lengths = sorted({own.minutes for own in found.units} & set(PARTS))
    notes = [f"its readings of {minutes} minutes were made into half hours" for minutes in lengths]
    if incomplete:
        notes.append(f"{count(incomplete, 'half hour')} lacked some of those readings, and so had no value")
    return replace(found, units=units, gaps=found.gaps + incomplete, notes=[*found.notes, *notes])


def _in_watts(milliwatts: UnitReadings) -> UnitReadings:
    sizes = (np.abs(milliwatts.watts) + _MILLI // 2) // _MILLI
    if sizes.max() > MAX_WATTS:
        raise InvalidInput([Problem(milliwatts.place, f"a reading of {quote(milliwatts.ref)} {BEYOND_LIMIT}")])
    return replace(milliwatts, watts=np.sign(milliwatts.watts) * sizes)
