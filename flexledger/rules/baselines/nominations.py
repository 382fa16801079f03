"""The `nomination` method, and Elexon's measure of its accuracy."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import Span, format_instant
from flexledger.core.series import GAP, Run, Series
from flexledger.rules import assets
from flexledger.rules.baselines.arithmetic import flat, from_minutes
from flexledger.rules.baselines.case import HALF_HOURS_PER_DAY, BaselineCase, Nomination
from flexledger.rules.baselines.days import by_clock
from flexledger.rules.baselines.method import Method
from flexledger.rules.baselines.result import Calculated, MissingNomination


def nominated(nomination: Nomination, span: Span) -> Series:
    """What a nomination says of a span, whether or not it was in time."""
    span = Span(max(span.start, nomination.start), min(span.end, nomination.end))
    if span.end <= span.start:
        return Series()
    if nomination.template is not None:
        week = Run.of(0, 1, nomination.template).watts.reshape(-1, HALF_HOURS_PER_DAY)
        return by_clock(span, lambda day: week[day.weekday()])
    if nomination.value_w is not None:
        return Series([flat(span, nomination.value_w)])
    return (nomination.series or Series()).within([span])


def _lateness(nomination: Nomination, instructed_at: int | None) -> str:
    for deadline, name in ((nomination.due_at, "its deadline"), (instructed_at, "the instruction")):
        if nomination.submitted_at is not None and deadline is not None and nomination.submitted_at >= deadline:
            submitted = format_instant(nomination.submitted_at)
            return f"the one submitted at {submitted} was not before {name}, {format_instant(deadline)}"
    return ""


def _nomination(case: BaselineCase, span: Span) -> Calculated:
    watts = np.full(span.end - span.start, GAP, dtype=np.int64)
    for nomination in case.nominations:
        if not _lateness(nomination, case.instructed_at):
            for run in nominated(nomination, span).runs:
                values = run.by_minute(run.start, run.end)
                np.copyto(watts[run.start - span.start : run.end - span.start], values, where=values != GAP)
    if len(gaps := np.flatnonzero(watts == GAP)):
        first = Span(span.start + int(gaps[0]), span.start + int(gaps[0]) + 1)
        late = [_lateness(n, case.instructed_at) for n in case.nominations if nominated(n, first).without_gaps().runs]
        raise MissingNomination(": ".join([f"no nomination covers {format_instant(first.start)}", *late[-1:]]))
    return Calculated(from_minutes(span.start, watts))


NOMINATION = Method(assets.NOMINATION, _nomination)


class Compared(NamedTuple):
    """A contracted period with no dispatch."""

    nominated_w: int
    metered_w: int
    capacity_w: int
    """The smaller of the rating and the declared availability."""
    minutes: int = 30


class Accuracy(NamedTuple):
    net_error: Fraction
    absolute_error: Fraction

    def needs_review(self, *, net_limit: Fraction, absolute_limit: Fraction) -> bool:
        return abs(self.net_error) > net_limit or self.absolute_error > absolute_limit


def accuracy(periods: Iterable[Compared]) -> Accuracy | None:
    """`None` if there was no capacity to measure against."""
    net = absolute = capacity = 0
    for period in periods:
        error = (period.nominated_w - period.metered_w) * period.minutes
        net, absolute, capacity = net + error, absolute + abs(error), capacity + period.capacity_w * period.minutes
    return Accuracy(Fraction(net, capacity), Fraction(absolute, capacity)) if capacity else None
