"""The instructions of a product that dispatches itself."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta

from flexledger.core.calendar import (
    MINUTES_PER_DAY,
    Span,
    from_minute,
    intersect,
    london_at,
    london_date,
    merge,
    subtract,
    to_minute,
)
from flexledger.rules.dispatch.limits import Allowance, Group


def _days(start: int, end: int) -> Iterator[tuple[int, int]]:
    while start < end:
        midnight = to_minute(london_at(london_date(from_minute(start)) + timedelta(days=1)))
        yield start, min(end, midnight)
        start = midnight


def scheduled_runs(start: int, end: int, *, without: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """A window less the times that are taken or unavailable.

    One longer than a day is cut at London midnights, so that each month pays for its own days.
    """
    free = subtract([(start, end)], without)
    return free if end - start <= MINUTES_PER_DAY else [day for span in free for day in _days(*span)]


def _latest_end(group: Group, free: Span, begun: int) -> int:
    """For a run from the start of the free time. `begun` is the start of the run that it would continue, if earlier."""
    end = min(begun + group.longest_run, group.latest_end(free.start))
    following = min((call for call in group.calls if call.start >= free.start), default=None)
    if following and not (following.start == free.end <= end and following.end - begun <= group.longest_run):
        end = min(end, following.start - max(group.recovery_minutes or 0, 1))
    return end


def _after_run(group: Group, run: Span) -> Group:
    left = [
        Allowance(week, minutes - sum(b - a for a, b in intersect([week], [run]))) for week, minutes in group.allowances
    ]
    return replace(group, allowances=left)


class Planner:
    """Keeps one group's scheduled runs within its limits. Give it the free times in order.

    `taken` is when the group has been scheduled, as first issued, so that stopping a run early does not earn another.
    A run ends on a multiple of `step`, and after a rest starts on a multiple of `period`, in which fees are lost.
    """

    def __init__(self, group: Group, *, taken: Iterable[tuple[int, int]], step: int, period: int) -> None:
        self._group, self._taken, self._step, self._period = group, merge(taken), step, period
        self._windows = merge((window.start, window.end) for window in group.windows)

    def runs_in(self, free: Span) -> list[Span]:
        """Each starts as soon as it may. With no recovery time, a run that reaches its limit is the last."""
        runs, start, rest = [], free.start, self._group.recovery_minutes
        while start < free.end:
            first, last = max((run for run in self._taken if run[0] < start), default=(0, 0))
            if last < start < last + (rest or 0):
                start = -(-(last + (rest or 0)) // self._period) * self._period
            elif run := self._run(Span(start, free.end), first if last == start else start):
                runs.append(run)
                self._group, self._taken = _after_run(self._group, run), merge([*self._taken, run])
                start = run.end
            elif last == start and rest is not None:
                start = -(-(last + max(rest, 1)) // self._period) * self._period
            else:
                start = min((week.end for week, _ in self._group.allowances if week.end > start), default=free.end)
        return runs

    def _run(self, free: Span, begun: int) -> Span | None:
        latest = _latest_end(self._group, free, begun) // self._step * self._step
        # Windows that meet make one run, though each has its own instruction.
        is_window_end = any(window.end == free.end for window in self._group.windows)
        open_until = next((b for a, b in self._windows if a < free.end <= b and is_window_end), free.end)
        if latest <= free.start or min(latest, open_until) - begun < self._group.min_run_minutes:
            return None
        return Span(free.start, min(latest, free.end))
