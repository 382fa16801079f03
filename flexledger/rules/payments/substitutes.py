"""What stands in for a reading that did not come: a silent asset's share of the baseline, or staff's estimate."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from msgspec.structs import replace

from flexledger.core.calendar import Interval, intersect, merge, subtract
from flexledger.core.numbers import Ratio, round_half_away
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.rules.payments.case import Case, Silence, Substitutes, UnitPower, Utilisation

Spans = Sequence[tuple[int, int]]

NONE = Substitutes()


def in_proportion(watts: Ints, parts: Ints | int, wholes: Ints | int) -> Ints:
    """Rounded half away from zero. Two powers multiplied can pass 64 bits, so this uses Python's integers."""
    columns = (each.tolist() for each in np.broadcast_arrays(watts, parts, wholes))
    shares = (w if w == GAP else round_half_away(w * part, whole) for w, part, whole in zip(*columns, strict=True))
    return np.fromiter(shares, dtype=np.int64, count=len(watts))


def scaled_up(reported_w: Ints, silent_w: Ints, capacity_w: Ints | int, *, most_percent: int) -> Ints:
    """A baseline's history: the reporting members' sum scaled up by capacity, or a gap if too much is silent."""
    watts = np.where(silent_w * 100 > most_percent * capacity_w, GAP, reported_w)
    some = np.flatnonzero((silent_w > 0) & (watts != GAP))
    wholes = np.broadcast_to(capacity_w, watts.shape)[some]
    watts[some] = in_proportion(watts[some], wholes, wholes - silent_w[some])
    return watts


def covered(series: Series) -> list[tuple[int, int]]:
    return merge((run.start, run.end) for run in series.without_gaps().runs)


def silent_spans(substitutes: Substitutes) -> list[tuple[int, int]]:
    return merge((each.start, each.end) for each in substitutes.silences)


def within(substitutes: Substitutes, spans: Spans) -> Substitutes:
    silences = [
        replace(each, start=max(start, each.start), end=min(end, each.end))
        for each in substitutes.silences
        for start, end in spans
        if start < each.end and each.start < end
    ]
    return Substitutes(substitutes.readings.within(spans), silences, substitutes.estimates.within(spans))


def joined(first: Substitutes, second: Substitutes) -> Substitutes:
    more = within(second, subtract(silent_spans(second), silent_spans(first))).silences
    silences = sorted([*first.silences, *more], key=lambda silence: silence.start)
    return Substitutes(first.readings.over(second.readings), silences, first.estimates.over(second.estimates))


def _assumed(silence: Silence, baseline: Series, estimates: Series) -> Ints:
    """The silent assets' power in each minute. An estimate is of the whole unit, so they take their share of it."""
    share = silence.capacity_w, silence.unit_capacity_w
    usual, estimated = (each.by_minute(silence.start, silence.end) for each in (baseline, estimates))
    own = in_proportion(usual, *share) if silence.baseline_w is None else np.full(len(usual), silence.baseline_w)
    return np.where(estimated == GAP, own, in_proportion(estimated, *share))


def _with_silent(readings: Series, silence: Silence, watts: Ints) -> Run:
    reported = readings.by_minute(silence.start, silence.end)
    return Run(silence.start, 1, np.where((reported == GAP) | (watts == GAP), GAP, reported + watts))


def unit_power(ref: str, baseline: Series, readings: Series, substitutes: Substitutes = NONE) -> UnitPower:
    """A real reading always stands: silent assets are added to the others' sum, and an estimate fills what is left."""
    if substitutes.is_empty:
        return UnitPower(ref, baseline, readings)
    readings = substitutes.readings.over(readings)
    filled = [
        _with_silent(readings, each, _assumed(each, baseline, substitutes.estimates)) for each in substitutes.silences
    ]
    rest = readings.outside(Series(Run.of(run.start, run.end - run.start, [0]) for run in filled))
    metered = Series([*filled, *rest.runs]).over(substitutes.estimates)
    partial = readings.within(silent_spans(substitutes))
    return UnitPower(ref, baseline, metered, replace(substitutes, readings=partial.over(substitutes.readings)))


def readings_of(unit: UnitPower) -> Series:
    """Only what meters gave."""
    if unit.substitutes.is_empty:
        return unit.metered
    return unit.substitutes.readings.over(unit.metered.outside(unit.substitutes.estimates))


def at_worst(case: Case) -> Case:
    """With every silent asset at its full rating against the service, unless staff have estimated its power."""
    return _with_silent_at_rating(case, towards=-1)


def at_best(case: Case) -> Case:
    return _with_silent_at_rating(case, towards=1)


def _with_silent_at_rating(case: Case, *, towards: int) -> Case:
    ways = Series(Run.of(u.start, u.end - u.start, [1 if u.dispatched_w > 0 else -1]) for u in case.terms.utilisations)

    def moved(unit: UnitPower, silence: Silence) -> Run:
        way, metered, estimated = (
            each.by_minute(silence.start, silence.end) for each in (ways, unit.metered, unit.substitutes.estimates)
        )
        stays = (way == GAP) | (estimated != GAP) | (metered == GAP)
        way = np.where(stays, 0, way * towards)
        rated = _with_silent(unit.substitutes.readings, silence, way * silence.capacity_w).watts
        # A site's share of the baseline can be past its asset's rating already.
        return Run(silence.start, 1, np.where(stays | ((rated - metered) * way < 0), metered, rated))

    units = [
        replace(unit, metered=Series(moved(unit, each) for each in unit.substitutes.silences).over(unit.metered))
        for unit in case.units
    ]
    return replace(case, units=units)


def has_any(case: Case) -> bool:
    return any(not unit.substitutes.is_empty for unit in case.units)


def silent_share(units: Iterable[UnitPower], spans: Spans) -> Ratio | None:
    """Of the unit that was most silent in these spans: its silent capacity as a part of its whole, on average."""

    def total(unit: UnitPower) -> Fraction:
        overlaps = (
            (min(end, each.end) - max(start, each.start), each)
            for each in unit.substitutes.silences
            for start, end in spans
            if start < each.end and each.start < end
        )
        return sum((Fraction(length * each.capacity_w, each.unit_capacity_w) for length, each in overlaps), Fraction(0))

    most = max(map(total, units), default=0)
    return (most / sum(end - start for start, end in spans)).as_integer_ratio() if most else None


def estimated_minutes(units: Iterable[UnitPower], spans: Spans) -> int:
    estimated = (span for unit in units for span in covered(unit.substitutes.estimates))
    return sum(end - start for start, end in intersect(estimated, spans))


def spans_in(pieces: Iterable[Utilisation], during: Interval) -> list[tuple[int, int]]:
    return intersect(((u.start, u.end) for u in pieces), [(during.start, during.end)])
