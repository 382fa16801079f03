"""Laying the minutes of many cases' utilisations end to end, so that one pass of NumPy serves them all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.errors import Problem
from flexledger.core.series import GAP, Ints
from flexledger.rules.payments.case import Case, Utilisation
from flexledger.rules.payments.result import MissingBaseline


@dataclass(frozen=True)
class Minutes:
    """Each dispatch group's power, summed over its units. A unit with no reading sits at its baseline."""

    utilisations: list[Utilisation]
    case_slices: list[slice]
    """For each case, its part of `utilisations`."""
    lengths: Ints
    offsets: Ints
    """For each utilisation, where its minutes begin in the arrays of watts."""
    baseline_w: Ints
    metered_w: Ints
    missing: Ints
    """For each utilisation, the minutes in which any unit has no reading."""
    partly_missing: Ints
    """Those of the missing minutes in which some other unit has one."""

    def totals(self, values: np.ndarray) -> Ints:
        """For each utilisation, the sum over its minutes."""
        return _totals(values, self.offsets)

    def spread(self, values: np.ndarray) -> Ints:
        """A value for each utilisation, repeated for each of its minutes."""
        return values.astype(np.int64, copy=False).repeat(self.lengths)

    def span(self, index: int) -> slice:
        """One utilisation's part of the arrays of watts."""
        return slice(self.offsets[index], self.offsets[index] + self.lengths[index])


def _totals(values: np.ndarray, offsets: Ints) -> Ints:
    sums: Ints = np.add.reduceat(values, offsets, dtype=np.int64)
    return sums


def gather(cases: Sequence[Case], assessed: Callable[[Case], list[Utilisation]] = Case.payable) -> Minutes:
    """Raises `MissingBaseline` if any unit of any case lacks a baseline for an assessed minute."""
    # Largest groups first, so that the cases which have an nth unit are always a prefix of the minutes.
    order = sorted(range(len(cases)), key=lambda index: -len(cases[index].units))
    utilisations: list[Utilisation] = []
    case_slices = [slice(0, 0)] * len(cases)
    called = []
    for index in order:
        own = assessed(cases[index])
        case_slices[index] = slice(len(utilisations), len(utilisations) + len(own))
        utilisations += own
        if own:
            called.append((cases[index].units, own))
    lengths = np.array([u.end - u.start for u in utilisations], dtype=np.int64)
    offsets = lengths.cumsum() - lengths

    baseline_w = metered_w = np.empty(0, dtype=np.int64)
    any_gap = all_gaps = np.empty(0, dtype=np.bool_)
    nth = 0
    while called:
        layer = [(units[nth], own) for units, own in called]
        baseline = np.concatenate([unit.baseline.by_minute(u.start, u.end) for unit, us in layer for u in us])
        metered = np.concatenate([unit.metered.by_minute(u.start, u.end) for unit, us in layer for u in us])
        if baseline.min() == GAP:
            raise MissingBaseline(problem for case in cases for problem in _missing_baselines(case, assessed(case)))
        gaps = metered == GAP
        np.copyto(metered, baseline, where=gaps)
        if nth == 0:
            baseline_w, metered_w, any_gap, all_gaps = baseline, metered, gaps, gaps.copy()
        else:
            baseline_w[: len(gaps)] += baseline
            metered_w[: len(gaps)] += metered
            any_gap[: len(gaps)] |= gaps
            all_gaps[: len(gaps)] &= gaps
        nth += 1
        called = [pair for pair in called if len(pair[0]) > nth]

    missing = _totals(any_gap, offsets)
    partly_missing = missing - _totals(all_gaps, offsets)
    return Minutes(utilisations, case_slices, lengths, offsets, baseline_w, metered_w, missing, partly_missing)


def _missing_baselines(case: Case, utilisations: list[Utilisation]) -> list[Problem]:
    problems = []
    for unit in case.units:
        gaps = [u.start + np.flatnonzero(unit.baseline.by_minute(u.start, u.end) == GAP) for u in utilisations]
        if len(minutes := np.concatenate(gaps or [np.empty(0, dtype=np.int64)])):
            first = format_instant(int(minutes[0]))
            cause = (
                f"unit {unit.ref} has no baseline for {len(minutes):,} of the dispatched minutes, starting at {first}"
            )
            problems.append(Problem("", cause))
    return problems


def units_without_readings(case: Case, utilisation: Utilisation) -> list[list[str]]:
    """For each minute of the utilisation, the units that sent nothing."""
    absent: list[list[str]] = [[] for _ in range(utilisation.start, utilisation.end)]
    for unit in case.units:
        for minute in np.flatnonzero(unit.metered.by_minute(utilisation.start, utilisation.end) == GAP).tolist():
            absent[minute].append(unit.ref)
    return absent


def each_minute(case: Case, utilisation: Utilisation) -> Iterator[tuple[int, int, int, list[str]]]:
    """For a line's working: the minute, the group's baseline and metered watts, and the units that sent nothing."""
    minutes = gather([case], lambda _: [utilisation])
    return zip(
        range(utilisation.start, utilisation.end),
        minutes.baseline_w.tolist(),
        minutes.metered_w.tolist(),
        units_without_readings(case, utilisation),
        strict=True,
    )
