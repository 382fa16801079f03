"""Exact sums and rounding of series."""

from collections.abc import Iterable, Sequence

import numpy as np

from flexledger.core.calendar import Span
from flexledger.core.errors import TooLarge
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.rules.baselines.case import HALF_HOUR
from flexledger.rules.payments.substitutes import scaled_up


def within_limit(watts: int) -> int:
    if abs(watts) > MAX_WATTS:
        raise TooLarge(f"the unit's power {BEYOND_LIMIT}")
    return watts


def rounded(numerators: Ints, denominators: Ints | int) -> Ints:
    """Each quotient, half away from zero."""
    # An odd denominator has no exact half, so flooring its half loses nothing.
    sizes = (np.abs(numerators) + denominators // 2) // denominators
    return np.where(numerators < 0, -sizes, sizes)


def flat(span: Span, watts: int) -> Run:
    return Run.of(span.start, span.end - span.start, [within_limit(watts)])


def from_minutes(start: int, watts: Ints) -> Series:
    """One value a minute, as a single value or as half hours if that loses nothing."""
    span = Span(start, start + len(watts))
    changes = np.flatnonzero(watts[1:] != watts[:-1]) + start + 1
    if not len(changes):
        return Series([Run(start, len(watts), watts[:1].copy())])
    if (changes % HALF_HOUR).any():
        return Series([Run(start, 1, watts)])
    starts = np.arange(start - start % HALF_HOUR, span.end, HALF_HOUR)
    return Series(Run(int(starts[0]), HALF_HOUR, watts[np.maximum(starts - start, 0)]).cut(*span))


def added(parts: Iterable[Series], span: Span) -> Series:
    """The sum, with a gap wherever any part has one."""
    total = np.zeros(span.end - span.start, dtype=np.int64)
    is_gap = np.zeros(len(total), dtype=bool)
    for part in parts:
        watts = part.by_minute(*span)
        is_gap |= watts == GAP
        total += np.where(is_gap, 0, watts)
    total[is_gap] = 0
    within_limit(int(np.abs(total).max()))
    total[is_gap] = GAP
    return from_minutes(span.start, total)


def of_members(histories: Sequence[Series], capacities_w: Sequence[int], span: Span, *, silent_percent: int) -> Series:
    """Their sum. Where few enough are silent it is the others' sum scaled up by capacity, and elsewhere a gap."""
    total, silent_w = np.zeros((2, span.end - span.start), dtype=np.int64)
    for history, capacity_w in zip(histories, capacities_w, strict=True):
        watts = history.by_minute(*span)
        is_gap = watts == GAP
        np.add(total, watts, out=total, where=~is_gap)
        np.add(silent_w, capacity_w, out=silent_w, where=is_gap)
    return scaled_sum(Run(span.start, 1, total), silent_w, sum(capacities_w), span, silent_percent=silent_percent)


def scaled_sum(reported: Run, silent_w: Ints, capacity_w: int, span: Span, *, silent_percent: int) -> Series:
    """As `of_members`, given the sum of those that reported, and the silent capacity in each of its steps."""
    step = reported.minutes
    steps = slice((span.start - reported.start) // step, (span.end - 1 - reported.start) // step + 1)
    watts = scaled_up(reported.watts[steps], silent_w[steps], capacity_w, most_percent=silent_percent)
    within_limit(int(np.abs(watts[watts != GAP]).max(initial=0)))
    return from_minutes(span.start, Run(reported.start + steps.start * step, step, watts).by_minute(*span))
