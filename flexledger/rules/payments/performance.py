"""One instruction's performance: what it earned, what it might have earned, and its power minute by minute.

Every amount comes from `payments.settle`, so a report cannot disagree with a statement made from the same inputs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from flexledger.core.calendar import Interval
from flexledger.core.numbers import Ratio
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.rules import schemes
from flexledger.rules.payments import settling, substitutes
from flexledger.rules.payments.case import SILENT_REVIEW_PERCENT, Case, Terms, UnitPower, Utilisation
from flexledger.rules.payments.minutes import gather
from flexledger.rules.payments.result import Line


def narrowed(terms: Terms, parts: Sequence[Utilisation]) -> Terms:
    """Only what decides these events' own pay. Where a month's events share a line, that includes its earlier ones."""
    scheme, events = schemes.named(terms.scheme), list(parts)
    if parts and not scheme.pays_each_event:
        events = [*(u for u in terms.utilisations if u.end <= parts[0].start), *parts]
    notices = terms.notices if scheme.notices_lower_events else ()
    touching = [n for n in notices if n.excuses and any(n.start < u.end and n.end > u.start for u in events)]
    return Terms(terms.scheme, terms.parameters, (), touching, events)


def cases_of(
    terms: Terms, units: Sequence[UnitPower], silent_review_percent: int = SILENT_REVIEW_PERCENT
) -> list[Case]:
    """Restore can split an instruction into events that different months pay for."""
    scheme = schemes.named(terms.scheme)
    months = sorted({scheme.paying_month(u.start, terms.parameters) for u in terms.utilisations})
    return [Case(month, terms, units, silent_review_percent) for month in months]


def _assessed(case: Case) -> list[Utilisation]:
    return schemes.named(case.terms.scheme).assessed(case)


def _with_one_unit(case: Case, baseline: Iterable[Run], metered: Iterable[Run]) -> Case:
    return replace(case, units=[UnitPower("group", Series(baseline), Series(metered))])


def delivered_in_full(case: Case) -> Case:
    """The case as it would be had exactly the power instructed been delivered. That needs no baseline."""
    pieces = _assessed(case)
    nothing = (Run.of(u.start, u.end - u.start, [0]) for u in pieces)
    target = (Run.of(u.start, u.end - u.start, [u.dispatched_w]) for u in pieces)
    return _with_one_unit(case, nothing, target)


def in_full_pence(cases: Sequence[Case]) -> int:
    return sum(settling.settle(delivered_in_full(case)).utilisation_pence for case in cases)


def _summed(series: Iterable[Series], span: Interval) -> Ints:
    """With a gap wherever any of them has one."""
    total, is_gap = np.zeros(span.end - span.start, np.int64), np.zeros(span.end - span.start, np.bool_)
    for each in series:
        watts = each.by_minute(span.start, span.end)
        is_gap |= watts == GAP
        total += np.where(watts == GAP, 0, watts)
    return np.where(is_gap, GAP, total)


def _gaps_delivered(case: Case) -> Case:
    """The case as it would be if every minute that lacks a reading had met its target, or got as near as it could."""
    minutes, baselines, readings = gather([case], _assessed), [], []
    best = gather([substitutes.at_best(case)], _assessed).metered_w
    for index, u in enumerate(minutes.utilisations):
        baseline, metered = minutes.baseline_w[minutes.span(index)], minutes.metered_w[minutes.span(index)]
        better, worse = (np.maximum, np.minimum) if u.dispatched_w > 0 else (np.minimum, np.maximum)
        met = better(metered, baseline + u.dispatched_w)
        is_gap = _summed((unit.metered for unit in case.units), u) == GAP
        baselines.append(Run(u.start, 1, baseline))
        readings.append(Run(u.start, 1, np.where(is_gap, met, worse(met, best[minutes.span(index)]))))
    return _with_one_unit(case, baselines, readings)


@dataclass(frozen=True)
class Earned:
    lines: list[Line]
    needs_review: bool
    lines_if_gaps_delivered: list[Line]
    delivered_watt_minutes: int
    """Inside the span that was asked about."""


def earned(cases: Sequence[Case], span: Interval) -> Earned:
    """Raises `MissingBaseline`."""
    settlements = [settling.settle(case) for case in cases]
    lines = hoped = [line for each in settlements for line in each.lines()]
    if any(line.missing_minutes or line.silent_share for line in lines):
        hoped = [line for case in cases for line in settling.settle(_gaps_delivered(case)).lines()]
    if all(line.delivered_watt_minutes is not None for line in lines):
        delivered = sum(line.delivered_watt_minutes or 0 for line in lines)
    else:
        minutes = gather(cases, lambda case: [u for u in _assessed(case) if u.start >= span.start])
        changes = zip(
            minutes.totals(minutes.metered_w - minutes.baseline_w).tolist(), minutes.utilisations, strict=True
        )
        delivered = sum(change if u.dispatched_w > 0 else -change for change, u in changes)
    return Earned(lines, any(each.needs_review for each in settlements), hoped, delivered)


def has_zero_factor(lines: Iterable[Line]) -> bool:
    factors: Iterable[Ratio | None] = (line.event_factor for line in lines)
    return any(factor is not None and not factor[0] for factor in factors)


class Trace(NamedTuple):
    """A dispatch group's watts in each minute from `start`, with `GAP` where any of its units has none."""

    start: int
    baseline_w: Ints
    metered_w: Ints
    instructed_w: Ints
    """Zero where the minute is not assessed."""

    @property
    def target_w(self) -> Ints:
        return np.where((self.baseline_w == GAP) | (self.instructed_w == 0), GAP, self.baseline_w + self.instructed_w)

    @property
    def is_missing(self) -> np.ndarray:
        missing: np.ndarray = (self.metered_w == GAP) & (self.instructed_w != 0)
        return missing


def trace(terms: Terms, units: Sequence[UnitPower], span: Interval) -> Trace:
    """Only the minutes of events have values, since no others bear on the payment."""
    pieces = (u for case in cases_of(terms, units) for u in _assessed(case))
    instructed = Series(Run.of(u.start, u.end - u.start, [u.dispatched_w]) for u in pieces)
    watts, events = instructed.by_minute(span.start, span.end), [(u.start, u.end) for u in terms.utilisations]
    return Trace(
        span.start,
        _summed((unit.baseline.within(events) for unit in units), span),
        _summed((unit.metered.within(events) for unit in units), span),
        np.where(watts == GAP, 0, watts),
    )
