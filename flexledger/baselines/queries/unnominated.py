"""Units whose baseline is nominated, and that have contracted time which no nomination covers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from flexledger.baselines.models import Assignment, Nomination
from flexledger.baselines.queries import nominations, values
from flexledger.baselines.queries.outlook import Prospect, missing_baselines
from flexledger.core.calendar import Span, from_minute, intersect, london_date, subtract, to_minute
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.registry.queries.units import members_at
from flexledger.rules.assets import DIRECTIONS, NOMINATION, baseline_methods
from flexledger.rules.baselines.nominations import nominated
from flexledger.rules.baselines.result import MissingNomination
from flexledger.rules.payments.substitutes import covered
from flexledger.trades.models import AvailabilityWindow, Award, GroupMember
from flexledger.trades.models.awards import AS_AWARDED

AHEAD = timedelta(days=62)
"""NGED's deadline for a month's last day is nearly two months before it."""
MOST_UNITS = 200


class NominationDue(NamedTuple):
    unit: Unit
    needed_at: datetime
    """The first contracted minute that has none."""
    due_at: datetime
    """The first instant that is too late for that minute or, if `is_late`, for as much as can still be nominated."""
    is_late: bool


def nominating(unit_ids: Sequence[int], *, now: datetime) -> set[int]:
    return baselined_by(NOMINATION, unit_ids, now=now)


def baselined_by(wanted: str, unit_ids: Sequence[int], *, now: datetime) -> set[int]:
    """Those that have the method for some service, now or from a later day. No fleet is read asset by asset."""
    table, today = registry.parameters().baseline_table, london_date(now)
    usual = defaultdict[int, set[str]](set)
    for unit_id, members in members_at(unit_ids, now).items():
        services = ((each.kind, way) for each in members for way in DIRECTIONS if each.kind.serves(way))
        usual[unit_id] = {method for service in services for method in baseline_methods(table, *service)}
    methods = usual.copy()
    for row in Assignment.objects.order_by("id").among("unit_id", unit_ids):
        until_then = methods[row.unit_id] if row.from_date > today else set()
        methods[row.unit_id] = until_then | ({row.method} if row.method else usual[row.unit_id])
    return {unit_id for unit_id, own in methods.items() if wanted in own}


def _uncovered(unit_ids: list[int], during: Span) -> Iterator[tuple[int, int, list[Span]]]:
    """Each unit and award, with the parts of its windows that nothing gives a value."""
    starts_at, ends_at = map(from_minute, during)
    unit, spans = "award__dispatch_group__members__unit_id", defaultdict(list)
    windows = AvailabilityWindow.objects.filter(AS_AWARDED, ends_at__gt=starts_at, starts_at__lt=ends_at)
    rows = windows.filter(**{f"{unit}__among": unit_ids}).order_by("starts_at")
    for unit_id, award_id, *span in rows.values_list(unit, "award_id", Minute("starts_at"), Minute("ends_at")):
        spans[unit_id, award_id].append(tuple(span))
    valued = defaultdict(list, {key: [*covered(own)] for key, own in values.given(unit_ids, during=during).items()})
    for row in Nomination.objects.exclude(ends_at__lte=starts_at).among("unit_id", unit_ids):
        valued[row.unit_id] += covered(nominated(row.as_rule, during))
    for (unit_id, award_id), own in spans.items():
        if left := subtract(intersect(own, [during]), valued[unit_id]):
            yield unit_id, award_id, [Span(*span) for span in left]


def missing_nominations(*, provider_id: int, now: datetime) -> list[NominationDue]:
    """One for each unit, of up to `MOST_UNITS`, the soonest due first."""
    parameters, minute = registry.parameters(), to_minute(now)
    with log.snapshot():
        awarded = GroupMember.objects.owned_by(provider_id).filter(group__award__ends_at__gt=now).order_by()
        if not (unit_ids := sorted(nominating(list(awarded.values_list("unit_id", flat=True).distinct()), now=now))):
            return []
        firsts: dict[int, tuple[int, list[Span]]] = {}
        for unit_id, award_id, spans in _uncovered(unit_ids, Span(minute, to_minute(now + AHEAD))):
            if unit_id not in firsts or spans[0] < firsts[unit_id][1][0]:
                firsts[unit_id] = award_id, spans[:1]
        soonest = sorted(firsts.items(), key=lambda pair: pair[1][1])[:MOST_UNITS]
        awards = Award.objects.in_bulk({award_id for _, (award_id, _) in soonest})
        prospects = [Prospect(unit_id, spans, awards[award_id]) for unit_id, (award_id, spans) in soonest]
        missing = missing_baselines(prospects, provider_id=provider_id, overdue_before=minute, now=now)
    starts = {each.prospect.unit_id: each.start for each in reversed(missing) if each.code == MissingNomination.code}
    found, (next_due_at, _) = [], nominations.next_deadline(now, parameters)
    for unit in Unit.objects.among("id", starts):
        due_at = nominations.due_at(needed_at := from_minute(starts[unit.id]), parameters)
        found.append(NominationDue(unit, needed_at, max(due_at, next_due_at), due_at <= now))
    return sorted(found, key=lambda each: (each.due_at, each.unit.ref))
