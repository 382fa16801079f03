"""What an award's result is waiting for, as things now stand."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from flexledger.baselines.queries import values as baselines
from flexledger.core.calendar import Month, Span, from_minute, intersect, merge, subtract, to_minute
from flexledger.dispatch.queries.assessed import utilisations_by_group
from flexledger.registry.models import Unit
from flexledger.rules import schemes
from flexledger.rules.formats.terms import recorded_terms
from flexledger.rules.payments.substitutes import covered
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.models import AwardResult
from flexledger.settlement.queries.gaps import gaps_in
from flexledger.settlement.queries.statements import estimates_for, event_of


class Lack(NamedTuple):
    unit: Unit
    span: Span
    silent_assets: tuple[str, ...] = ()
    """If the unit's other assets sent readings."""


def missing_baselines(result: AwardResult) -> list[Lack]:
    """The stretches of its events for which a unit has no baseline."""
    award, group = result.award, result.award.dispatch_group
    needed = schemes.named(award.scheme).scope(Month.parse(result.month), award.parameters).needed
    if not (spans := merge((u.start, u.end) for u in utilisations_by_group([group.id], during=needed)[group.id])):
        return []
    units = list(group.units.order_by("ref"))
    in_force = baselines.in_force([unit.id for unit in units], during=Span(spans[0][0], spans[-1][1]))
    return [Lack(unit, Span(*span)) for unit in units for span in subtract(spans, covered(in_force[unit.id]))]


def missing_readings(result: AwardResult, *, now: datetime) -> list[Lack]:
    """The stretches of its events that have neither a reading nor an estimate, in whole readings of each unit."""
    if not isinstance(event := event_of(result), AwardSettled):
        return []
    spans = merge((u.start, u.end) for u in recorded_terms(event.terms).utilisations)
    estimated = defaultdict(list)
    for row in estimates_for(result).filter(withdrawn_by=None):
        estimated[row.unit_id].append((to_minute(row.starts_at), to_minute(row.ends_at)))
    found = []
    for month in sorted({Month.containing(from_minute(start)) for start, _ in spans}):
        for gap in gaps_in(month, provider_id=result.provider_id, now=now, award_id=result.award_id):
            step, own = gap.unit.minutes, intersect([(to_minute(gap.starts_at), to_minute(gap.ends_at))], spans)
            for start, end in subtract(own, estimated[gap.unit.id]):
                found.append(Lack(gap.unit, Span(start // step * step, -(-end // step) * step), gap.silent_assets))
    return found
