"""What dispatch gives to settlement: the events and notices of each award's case."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from django.db.models import F, Q
from msgspec.structs import replace

from flexledger.core.calendar import Span, from_minute, london_text, subtract, to_minute
from flexledger.core.errors import Refusal
from flexledger.dispatch.models import Instruction, ProvingTest
from flexledger.dispatch.queries import instructions, outages
from flexledger.rules import schemes
from flexledger.rules.case import MAX_UTILISATION_MINUTES, Notice, Utilisation
from flexledger.rules.dispatch.assessment import assessed_from, assessed_parts
from flexledger.rules.scope import Stretch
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


def _as_sent(row: Instruction) -> tuple[Utilisation, int] | None:
    """As much of it as the provider was sent, and the first minute of which it had notice."""
    if row.is_ruled_unsent or row.state == Instruction.State.STOOD_DOWN:
        return None
    if row.notice_minutes is None:
        return row.as_rule(), row.start
    if row.sent_at is None or row.sent_until is None:
        return None
    first = assessed_from(sent_at=row.sent_at, notice_minutes=row.notice_minutes, is_restore=row.is_restore)
    return replace(row.as_rule(), end=min(row.end, to_minute(row.sent_until))), first


def claimed_by(row: Instruction, *, now: datetime) -> Span | None:
    """The minutes that it pays for or may yet, before any displacement by Restore."""
    if sent := _as_sent(row):
        start = max(row.start, sent[1])
        return Span(start, row.end) if start < row.end else None
    return None if row.is_over(now) else Span(row.start, row.end)


def _displaced(rows: Sequence[Instruction]) -> dict[int, list[tuple[int, int]]]:
    """For each group, the times at which one of its units is following a Restore instruction of another group."""
    found = defaultdict(list)
    reach = Stretch(min(row.start for row in rows), max(row.end for row in rows))
    candidates = instructions.standing(reach).filter(is_restore=True)
    restores = list(candidates.among("provider_id", (row.provider_id for row in rows)))
    neighbours = instructions.sharing_units(row.group_id or 0 for row in restores)
    for row in restores:
        if not (sent := _as_sent(row)):
            continue
        # Its start can have passed when it is sent, and until then the units were following their other instruction.
        start = max(row.start, to_minute(row.sent_at or row.starts_at))
        if start < sent[0].end:
            for group_id in neighbours[row.group_id or 0] - {row.group_id}:
                found[group_id].append((start, sent[0].end))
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
    parts = {}
    for row in rows:
        sent, group_id = _as_sent(row), row.group_id or 0
        if sent and group_id in steps:
            lost = displaced.get(group_id, ())
            parts[row.id] = assessed_parts(sent[0], first_minute=sent[1], displaced=lost, step_minutes=steps[group_id])
        else:
            parts[row.id] = [sent[0]] if sent else []
    return parts


def utilisations_by_group(group_ids: Iterable[int], *, during: Stretch | None = None) -> dict[int, list[Utilisation]]:
    """The events to be paid, in order of time, and only those that start in the stretch if one is given."""
    paid = instructions.standing(during).exclude(kind__in=Instruction.UNPAID)
    rows = list(paid.order_by("starts_at").among("group_id", group_ids))
    parts, found = assessed_parts_of(rows), defaultdict[int, list[Utilisation]](list)
    for row in rows:
        found[row.group_id or 0] += [u for u in parts[row.id] if not during or during.start <= u.start < during.end]
    return found


def reach(needed: Stretch, utilisations: Iterable[Utilisation]) -> Stretch:
    """Where a notice can matter: an event that starts inside the stretch may run on past its end."""
    return Stretch(needed.start, max([needed.end, *(u.end for u in utilisations)]))


def _notices(award: Award, own: list[outages.Outage], events: list[Utilisation], during: Stretch) -> Iterator[Notice]:
    lowers_events = schemes.named(award.scheme).notices_lower_events
    for outage in own:
        # Cut to the case, so that what happens to it in a later month does not reissue this one's statement.
        spans = [(max(outage.notice.start, during.start), min(outage.notice.end, during.end))]
        if lowers_events and outage.spares_events:
            spans = subtract(spans, ((u.start, u.end) for u in events))
        yield from (Notice(start, end, outage.notice.remaining_w) for start, end in spans)


def _undecided(own: list[outages.Outage], tests: list[ProvingTest], during: Stretch) -> Refusal | None:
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
    every = outages.outages_by_group(awards, reach(needed, (u for own in events.values() for u in own)))
    found = {}
    for award, group in zip(awards, groups, strict=True):
        during = reach(needed, events[group])
        own = [outage for outage in every[group] if outage.notice.start < during.end]
        notices = list(_notices(award, own, events[group], during))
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
            outages.stops_touching(during).filter(unit__dispatch_groups__in=group_ids),
            ProvingTest.objects.filter(group_id__in=group_ids),
        )
    )
