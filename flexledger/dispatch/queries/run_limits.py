"""How soon, and how late, an instruction can be made to end."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from flexledger.core.calendar import Span, next_minute
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import groups
from flexledger.rules import schemes
from flexledger.rules.dispatch import limits
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES


def group_of(row: Instruction, period: Span) -> limits.Group | None:
    """An award with no product has no limits."""
    if row.award and row.award.product:
        return groups.groups_for([row.award], period, but=row)[row.award.id]
    return None


def _step(row: Instruction) -> int:
    return schemes.named(row.award.scheme).step_minutes if row.award else 1


def minimum_end(row: Instruction, group: limits.Group | None) -> int:
    return min(row.start + (group.min_run_minutes if group else 1), row.end)


def stopped_end(row: Instruction, group: limits.Group | None, wanted: int) -> int:
    """When it ends if it is told to stop at that minute."""
    return min(-(-max(wanted, minimum_end(row, group)) // _step(row)) * _step(row), row.end)


def soonest_ends(rows: Iterable[Instruction], *, now: datetime) -> dict[int, tuple[int | None, int]]:
    """By id, each one's minimum run, and when it would end if it were stopped now."""
    by_start: dict[int, list[Instruction]] = defaultdict(list)
    for row in rows:
        by_start[row.start].append(row)
    found = {}
    for start, alike in by_start.items():
        awards = list(groups.awards().filter(dispatch_group__in=[row.group_id for row in alike]).exclude(product=""))
        by_award = groups.groups_for(awards, Span(start, max(row.end for row in alike)))
        for row in alike:
            group = by_award.get(row.award.id) if row.award else None
            found[row.id] = group.min_run_minutes if group else None, stopped_end(row, group, next_minute(now))
    return found


class RunLimits(NamedTuple):
    group: limits.Group
    soonest_end: int
    latest_end: int
    why_no_later: list[limits.Reason]


def run_limits(row: Instruction, *, now: datetime) -> RunLimits | None:
    if (group := group_of(row, Span(row.start, row.start + MAX_UTILISATION_MINUTES))) is None:
        return None
    latest, why = limits.longest_extension(group, Span(row.start, row.end), row.size_w)
    soonest = stopped_end(row, group, next_minute(now))
    return RunLimits(group, soonest, max(latest // _step(row) * _step(row), row.end), why)
