"""Meeting a request for power from a zone's dispatch groups, cheapest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import Span, intersect
from flexledger.core.series import Ints
from flexledger.rules.dispatch.limits import Group, Reason, free_spans, too_long, too_short
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES
from flexledger.rules.payments.reductions import Level, Reductions

MINUTES_TO_CONFIRM = 2
"""Added to a group's notice when that, and not the request, decides its start."""

CALLED = "called"
_NOT_NEEDED = Reason("not-needed", "the groups ahead of it meet the need")


class Choice(NamedTuple):
    group_id: int
    run: Level | None
    reason: Reason


@dataclass(frozen=True)
class Plan:
    choices: list[Choice]
    """Every group, in the order in which they were considered."""
    shortfall: list[Level]


def in_merit_order(groups: Sequence[Group], *, comparable_percent: int) -> list[Group]:
    """Groups priced within the percentage of the cheapest that is left take turns."""
    remaining = sorted(groups, key=lambda group: group.price_e4)
    order: list[Group] = []
    while remaining:
        ceiling = remaining[0].price_e4 * (100 + comparable_percent)
        band = [group for group in remaining if group.price_e4 * 100 <= ceiling]
        order += sorted(band, key=lambda group: (group.turn, group.price_e4, group.id))
        remaining = remaining[len(band) :]
    return order


def plan(
    groups: Sequence[Group], *, start: int, end: int | None, watts: int, now: int, comparable_percent: int
) -> Plan:
    """`now` is the first whole minute that has not begun. With no end, each group runs for as long as it may."""
    last = max((window.end for group in groups for window in group.windows), default=0)
    period = Span(start, end or min(max(last, start + 1), start + MAX_UTILISATION_MINUTES))
    need = _Need(period, watts, is_open=end is None)
    chosen: dict[int, Choice] = {}
    for group in in_merit_order(groups, comparable_percent=comparable_percent):
        runs = (chosen[other].run for other in group.units_shared_with if other in chosen)
        calls = [*group.calls, *(Span(run.start, run.end) for run in runs if run)]
        chosen[group.id] = need.offer_to(replace(group, calls=calls), now)
    choices = list(chosen.values())
    until = end or max((choice.run.end for choice in choices if choice.run), default=start + 1)
    return Plan(choices, list(need.levels(until)))


class _Need:
    """The watts that are still wanted in each minute of a period."""

    def __init__(self, period: Span, watts: int, *, is_open: bool) -> None:
        self.period, self.is_open = period, is_open
        self.watts: Ints = np.full(period.end - period.start, watts, dtype=np.int64)

    def during(self, start: int, end: int) -> Ints:
        return self.watts[start - self.period.start : end - self.period.start]

    def levels(self, until: int) -> Iterator[Level]:
        wanted = self.during(self.period.start, until)
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(wanted)) + 1).tolist(), len(wanted)]):
            if wanted[first]:
                yield Level(self.period.start + first, self.period.start + last, int(wanted[first]))

    def offer_to(self, group: Group, now: int) -> Choice:
        earliest = now + group.notice_minutes
        if earliest > self.period.start:
            earliest += MINUTES_TO_CONFIRM
        free, limits = free_spans(group, self.period, earliest=earliest)
        if self.is_open and free and free[0][0] > self.period.start:
            free, limits = [], free_spans(group, Span(self.period.start, free[0][0]), earliest=earliest)[1]
        if not free:
            return Choice(group.id, None, limits[-1])
        stretches = [*free, *(s for w in group.windows for s in intersect(free, [(w.start, w.end)]))]
        tried = [self._run_in(group, *stretch) for stretch in dict.fromkeys(stretches)]
        runs = [run for run in tried if isinstance(run, Level)]
        if not runs:
            reasons = [each for each in tried if isinstance(each, Reason)]
            return Choice(group.id, None, next((each for each in reasons if each != _NOT_NEEDED), _NOT_NEEDED))
        best = max(runs, key=lambda run: int(self._met_by(group, run).sum()))
        self.during(best.start, best.end)[:] -= self._met_by(group, best)
        if best.end == group.latest_end(best.start) < self.period.end:
            limits.append(too_long(group, best.start))
        return Choice(group.id, best, _why_called(group, best, [] if self.is_open else limits))

    def _run_in(self, group: Group, first: int, last: int) -> Level | Reason:
        """The run that starts with the first need in a stretch of free time, and lasts while that need does."""
        is_wanted = self.during(first, last) > 0
        if not is_wanted.any() or (self.is_open and (first > self.period.start or not is_wanted[0])):
            return _NOT_NEEDED
        if last - first < group.min_run_minutes:
            return too_short(group)
        wanted_from = first + int(is_wanted.argmax())
        rest = is_wanted[wanted_from - first :]
        wanted_until = last if self.is_open or rest.all() else wanted_from + int(rest.argmin())
        start = min(wanted_from, last - group.min_run_minutes)
        end = min(max(wanted_until, start + group.min_run_minutes), group.latest_end(start))
        if end - start < group.min_run_minutes:
            return too_long(group, start)
        capacity = group.capacity_w(start, end)
        if group.is_whole and any(w.capacity_w != capacity for w in group.windows if w.start < end and w.end > start):
            return _NOT_NEEDED  # Each of its windows is also tried alone.
        wanted = self.during(start, start + 1 if self.is_open else end)
        return Level(start, end, capacity if group.is_whole else min(capacity, int(wanted.max())))

    def _met_by(self, group: Group, run: Level) -> Ints:
        levels = list(Reductions(group.unavailable).applied_to(*run))
        given = np.repeat([level.watts for level in levels], [level.end - level.start for level in levels])
        met: Ints = np.minimum(given, self.during(run.start, run.end))
        return met


def _why_called(group: Group, run: Level, limits: list[Reason]) -> Reason:
    parts = ["it was next in the order"]
    if group.is_whole:
        parts.append("it is called whole")
    elif run.watts < group.capacity_w(run.start, run.end):
        parts.append("only part of its capacity is needed")
    if any(level.watts < run.watts for level in Reductions(group.unavailable).applied_to(*run)):
        parts.append("a notice lowers what it will give")
    if limits:
        parts.append(f"it cannot cover the rest of the period, as {' and '.join(limit.text for limit in limits)}")
    return Reason(CALLED, "; ".join(parts))
