"""From a file's values, each with its time and measure, to each meter's readings in watts."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.packing import alike
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.core.tables.columns import Column
from flexledger.metering.files import intervals, totals
from flexledger.metering.files.channels import assemble_netted
from flexledger.metering.files.clocks import ReadingTimes
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.measures import Measures
from flexledger.metering.files.owners import Owners
from flexledger.metering.files.roles import Role
from flexledger.metering.files.values import Values
from flexledger.metering.submission import Mask, Submission, UnitReadings, assemble, checked_together

_MILLI = 1_000
_LARGEST_TOTAL = 2**60


class Conversion:
    """Totals and parts of half hours are held in milliwatts, so that only their result is rounded to watts."""

    def __init__(self, measures: Measures, placed: ReadingTimes, said: Conventions) -> None:
        self.measures, self.placed, self.said = measures, placed, said
        self.is_total = said.readings == "running-total"
        self.is_milli = self.is_total or any(minutes in placed.minutes for minutes in intervals.PARTS)

    def multiply(self, values: Values, *, is_void: Mask) -> None:
        multipliers, limit = self.measures.watts_each(self.placed.minutes), MAX_WATTS
        if self.is_milli:
            multipliers, limit = (
                multipliers.astype(np.int64) * _MILLI,
                _LARGEST_TOTAL if self.is_total else limit * _MILLI,
            )
        self.power = values.times(multipliers, self.placed.screen, is_void=is_void, limit=limit)
        self.is_blank = values.is_gap & ~is_void

    def readings(self, owners: Owners, now: datetime, is_flagged: Mask) -> Submission:
        found = self._by_meter(owners.refs, now)
        if self.is_milli:
            found = intervals.into_half_hours(found)
            found = replace(found, units=[_in_watts(own) for own in found.units])
        flagged = self._flagged_times(owners.refs, is_flagged, found)
        if owners.kind == Role.UNIT:
            return replace(found, flagged=flagged)
        is_asset = owners.kind == Role.ASSET
        units, flagged = (
            [replace(own, is_asset=is_asset, is_meter_point=not is_asset) for own in some]
            for some in (found.units, flagged)
        )
        return replace(found, units=checked_together(units), flagged=flagged)

    def _flagged_times(self, refs: Column, is_flagged: Mask, found: Submission) -> list[UnitReadings]:
        """The periods that flags leave with no reading. A total also bears on the interval after its own."""
        placed, flagged = self.placed, []
        cells = np.flatnonzero(is_flagged & placed.is_known & ~placed.screen.is_out)
        read = {own.ref: own.starts for own in found.units} if len(cells) else {}
        for code, rows in alike(refs.codes[cells // (len(is_flagged) // len(refs.codes))]):
            ref, starts, length = refs.texts[code], placed.starts[cells[rows]], int(placed.minutes[cells[rows[0]]])
            minutes = intervals.stored_as(length)
            starts = np.concatenate([starts, starts + length * self.is_total]) // minutes * minutes
            if len(starts := np.setdiff1d(starts, read.get(ref, starts[:0]))):
                flagged.append(UnitReadings(ref, minutes, starts, np.zeros_like(starts)))
        return flagged

    def _by_meter(self, refs: Column, now: datetime) -> Submission:
        placed = self.placed
        if (each := len(self.power) // len(refs.codes)) > 1:
            refs = Column(refs.distinct, np.repeat(refs.codes, each))
        if self.measures.has_channels:
            return assemble_netted(
                refs=refs,
                is_export=self.measures.is_export(),
                is_blank=self.is_blank,
                placed=placed,
                watts=self.power,
                each_channel=self._as_intervals,
                now=now,
            )
        found = assemble(
            refs=refs.texts,
            units=refs.codes,
            starts=placed.starts,
            minutes=placed.minutes,
            watts=self.power,
            screen=placed.screen,
            now=now,
        )
        return self._as_intervals(found)

    def _as_intervals(self, found: Submission) -> Submission:
        if self.said.readings is None:
            quantity = self.measures.only_quantity
            is_energy = not quantity or quantity.is_energy
            totals.refuse_running_totals(found, is_energy=is_energy, is_hinted=self.measures.hints_at_a_total)
        return totals.by_differences(found) if self.is_total else found


def _in_watts(milliwatts: UnitReadings) -> UnitReadings:
    sizes = (np.abs(milliwatts.watts) + _MILLI // 2) // _MILLI
    if sizes.max() > MAX_WATTS:
        raise InvalidInput([Problem(milliwatts.place, f"a reading of {quote(milliwatts.ref)} {BEYOND_LIMIT}")])
    return replace(milliwatts, watts=np.sign(milliwatts.watts) * sizes)
