"""What dispatch gives to settlement: the events and notices of each award's case."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from django.db.models import F, Q

from flexledger.core.calendar import Span, from_minute, london_text
from flexledger.core.errors import Refusal
from flexledger.dispatch.models import Instruction, ProvingTest
from flexledger.dispatch.queries import instructions, outages
from flexledger.rules import schemes
from flexledger.rules.dispatch.outages import Outage, case_notices, reach
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Notice, Utilisation
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import Award


class NoticeUndecided(Refusal):
    code = "notice-undecided"


class ProvingTestUndecided(Refusal):
    code = "proving-test-undecided"


class Assessed(NamedTuple):
    utilisations: list[Utilisation]
    notices: list[Notice]
    undecided: Refusal | None
    """What staff must decide before the award can be settled."""


def claimed_by(row: Instruction, *, now: datetime) -> Span | None:
    """The minutes that it pays for or may yet, before any displacement by Restore."""
    if (instructed := row.as_instructed()).as_sent():
        start = instructed.first_minute()
        return Span(start, row.end) if start < row.end else None
    return None if row.is_over(now) else Span(row.start, row.end)


def _displaced(rows: Sequence[Instruction]) -> dict[int, list[tuple[int, int]]]:
    """For each group, the times at which one of its units is following a Restore instruction of another group."""
    found = defaultdict(list)
    during = Stretch(min(row.start for row in rows), max(row.end for row in rows))
    candidates = instructions.standing(during).filter(is_restore=True)
    restores = list(candidates.among("provider_id", (row.provider_id for row in rows)))
    neighbours = instructions.sharing_units(row.group_id or 0 for row in restores)
    for row in restores:
        if span := row.as_instructed().displaces():
            for group_id in neighbours[row.group_id or 0] - {row.group_id}:
                found[group_id].append(span)
    return found


def assessed_parts_of(rows: Sequence[Instruction]) -> dict[int, list[Utilisation]]:
    """The events that each instruction gives, by its id."""
    live = [row for row in rows if row.kind != Instruction.Kind.RECORDED and row.group_id]
    displaced = _displaced(rows) if rows else {}
    awards = Award.objects.annotate(group=F("dispatch_group"))
    affected = {row.group_id for row in live}.union(displaced)
    steps = {
        award.group: schemes.named(award.scheme).step_minutes for award in awards.among("dispatch_group", affected)
    }
    return {
        row.id: row.as_instructed().assessed(
            displaced=displaced.get(row.group_id or 0, ()), step_minutes=steps.get(row.group_id or 0, 1)
        )
        for row in rows
    }


def utilisations_by_group(group_ids: Iterable[int], *, during: Stretch | None = None) -> dict[int, list[Utilisation]]:
    """The events to be paid, in order of time, and only those that start in the stretch if one is given."""
    paid = instructions.standing(during).exclude(kind__in=Instruction.UNPAID)
    rows = list(paid.defer("test_units").order_by("starts_at").among("group_id", group_ids))
    parts, found = assessed_parts_of(rows), defaultdict[int, list[Utilisation]](list)
    for row in rows:
        found[row.group_id or 0] += [u for u in parts[row.id] if not during or during.start <= u.start < during.end]
    return found


def _undecided(own: list[Outage], tests: list[ProvingTest], during: Stretch) -> Refusal | None:
    if waiting := next((outage.notice for outage in own if outage.is_waiting), None):
        since = london_text(from_minute(waiting.start))
        return NoticeUndecided(f"staff have yet to accept or reject the notice of unavailability from {since}")
    for test in tests:
        if test.outcome == ProvingTest.Outcome.WAITING and test.instruction.end < during.end:
            when = london_text(test.instruction.starts_at)
            return ProvingTestUndecided(f"the proving test of {when} has yet to be decided")
    return None


def for_cases(awards: Sequence[Award], needed: Stretch) -> dict[int, Assessed]:
    """By award id. What an award is given never depends on which others are read with it."""
    groups = [award.dispatch_group.id for award in awards]
    events, tests = utilisations_by_group(groups, during=needed), outages.tests_by_group(groups)
    widest = reach(needed, (u for own in events.values() for u in own))
    every = outages.outages_by_group(awards, widest, with_rejected=True, tests=tests)
    found = {}
    for award, group in zip(awards, groups, strict=True):
        during = reach(needed, events[group])
        own = [outage for outage in every[group] if outage.notice.start < during.end]
        lowers_events = schemes.named(award.scheme).notices_lower_events
        notices = case_notices(own, events[group], needed=needed, lowers_events=lowers_events)
        found[award.id] = Assessed(events[group], notices, _undecided(own, tests[group], during))
    return found


def changed_since(position: int, *, group_ids: Sequence[int], during: Stretch) -> bool:
    """Whether anything that these groups' cases take from dispatch changed after a position in the market chain."""
    # An instruction that was stopped early may no longer reach the stretch.
    near = instructions.starting_in(Stretch(during.start - MAX_UTILISATION_MINUTES, during.end))
    return any(
        rows.filter(position__gt=position).exists()
        for rows in (
            near.filter(Q(group_id__in=group_ids) | Q(is_restore=True)),
            outages.notices_touching(during).filter(group_id__in=group_ids),
            outages.stops_bearing_on(during).filter(unit__dispatch_groups__in=group_ids),
            ProvingTest.objects.filter(group_id__in=group_ids),
        )
    )
