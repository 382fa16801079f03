"""What one dispatch group may be asked to do. Times are minutes, as `core.calendar` counts them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flexledger.core.calendar import Span, intersect, merge, subtract
from flexledger.core.text import count
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Notice, Window

Spans = list[tuple[int, int]]


class Reason(NamedTuple):
    code: str
    text: str


class Allowance(NamedTuple):
    """The minutes that a group may still run in one operational week."""

    week: Span
    minutes: int


@dataclass(frozen=True, kw_only=True)
class Group:
    id: int
    price_e4: int
    windows: Sequence[Window]
    """Its accepted availability, in order."""
    notice_minutes: int = 0
    is_whole: bool = False
    """It is called for all its capacity or not at all."""
    min_run_minutes: int = 1
    max_run_minutes: int | None = None
    recovery_minutes: int | None = None
    is_once_a_window: bool = False
    allowances: Sequence[Allowance] = ()
    unavailable: Sequence[Notice] = ()
    """One with `remaining_w` lowers what the group gives. Any other prevents a call."""
    calls: Sequence[Span] = ()
    """The instructions that its units already have."""
    units_shared_with: frozenset[int] = frozenset()
    """The ids of the other groups on offer that have one of its units."""
    barred: Reason | None = None
    turn: tuple[int, ...] = ()
    """Among comparable prices, the lowest goes first."""

    @property
    def longest_run(self) -> int:
        return min(self.max_run_minutes or MAX_UTILISATION_MINUTES, MAX_UTILISATION_MINUTES)

    def capacity_w(self, start: int, end: int) -> int:
        return min((w.capacity_w for w in self.windows if w.start < end and w.end > start), default=0)

    def latest_end(self, start: int) -> int:
        """How far its run-time and weekly limits let it run from `start`."""
        end = start + self.longest_run
        for week, minutes in self.allowances:
            if min(end, week.end) - max(start, week.start) > minutes:
                end = max(start, week.start) + max(minutes, 0)
        return end


def _exclusions(group: Group, period: Span, earliest: int) -> Iterator[tuple[Reason, Spans]]:
    windows = merge((w.start, w.end) for w in group.windows if w.capacity_w)
    yield Reason("no-availability", "it has no accepted availability then"), subtract([period], windows)
    out = [(n.start, n.end) for n in group.unavailable if not n.remaining_w]
    yield Reason("unavailable", "it is unavailable then"), out
    yield Reason("already-instructed", "one of its units has another instruction then"), list(group.calls)
    if rest := group.recovery_minutes:
        resting = [(start - rest, end + rest) for start, end in group.calls]
        yield Reason("recovery", f"it needs {count(rest, 'minute')} between runs"), resting
    if group.is_once_a_window:
        used = [window for window in windows if intersect([window], group.calls)]
        yield Reason("recovery", "it named no recovery time, so it runs only once in a window"), used
    too_soon = [(period.start, earliest)] if earliest > period.start else []
    yield Reason("notice", f"it needs {count(group.notice_minutes, 'minute')} of notice"), too_soon


def free_spans(group: Group, period: Span, *, earliest: int) -> tuple[Spans, list[Reason]]:
    """When in the period the group could run, and each thing that took time away, in the order that they did."""
    if group.barred:
        return [], [group.barred]
    free: Spans = [period]
    reasons = []
    for reason, spans in _exclusions(group, period, earliest):
        if intersect(free, spans):
            free = subtract(free, spans)
            reasons.append(reason)
    return free, reasons


def too_long(group: Group, start: int) -> Reason:
    """Which limit it is that `latest_end` gives."""
    if group.latest_end(start) == start + group.longest_run:
        return Reason("run-time", f"it runs for at most {count(group.longest_run, 'minute')}")
    left = group.latest_end(start) - start
    return Reason("weekly-limit", f"it has {count(left, 'minute')} left of its weekly limit")


def too_short(group: Group) -> Reason:
    return Reason("minimum-run", f"it runs for at least {count(group.min_run_minutes, 'minute')}")


def objections(group: Group, run: Span, watts: int, *, earliest: int, begun: int | None = None) -> list[Reason]:
    """Why the group cannot be given this run. For an extension, `run` is the added time and `begun` the first start."""
    start = run.start if begun is None else begun
    free, reasons = free_spans(group, run, earliest=earliest)
    if free and watts > group.capacity_w(*run):
        reasons.append(Reason("capacity", "its accepted capacity is lower then"))
    if run.end > group.latest_end(start):
        reasons.append(too_long(group, start))
    if run.end - start < group.min_run_minutes:
        reasons.append(too_short(group))
    return reasons


def longest_extension(group: Group, run: Span, watts: int) -> tuple[int, list[Reason]]:
    """The latest end to which a run can be extended, and why it can be no later."""

    def against(end: int) -> list[Reason]:
        found = objections(group, Span(run.end, end), watts, earliest=run.start, begun=run.start)
        return [each for each in found if each != too_short(group)]

    ends = range(run.end + 1, run.start + MAX_UTILISATION_MINUTES + 1)
    latest = run.end + bisect_left(ends, True, key=lambda end: bool(against(end)))
    return latest, against(latest + 1)
