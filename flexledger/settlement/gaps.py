"""The readings that a provider has yet to send for minutes that are paid or judged."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from flexledger.core.calendar import Month, Span, from_minute, subtract, to_minute
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.core.series import Series
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.metering import queries as metering
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.rules import schemes
from flexledger.rules.case import Utilisation
from flexledger.settlement.queries.bills import cut_off_at, readings_due_at

__all__ = ["Gap", "cut_off_at", "gaps_in"]


@dataclass(frozen=True)
class Gap:
    instruction: Instruction
    unit: Unit
    starts_at: datetime
    ends_at: datetime
    minutes: int
    at_stake_pence: int
    """What the whole group earns for these minutes by delivering in full. A gap can lower its availability too."""
    cut_off_at: datetime


def _missing(part: Utilisation, unit: Unit, metered: Series, now: datetime) -> Iterator[Span]:
    """A reading is not missing until its period is over."""
    end = min(part.end, to_minute(now) // unit.minutes * unit.minutes)
    if end > part.start:
        held = metered.within([(part.start, end)]).without_gaps().runs
        yield from (Span(*span) for span in subtract([(part.start, end)], ((run.start, run.end) for run in held)))


def gaps_in(month: Month, *, provider_id: int, now: datetime) -> list[Gap]:
    """For the events and proving tests that start in the month, in order of time."""
    begun = instructions.instructions_of(provider_id=provider_id, month=month).filter(starts_at__lt=now)
    rows = list(begun.order_by("starts_at", "id"))
    parts, needed = assessed_parts_of(rows), defaultdict[int, list[Utilisation]](list)
    units = {row.id: sorted(row.group.units.all(), key=lambda unit: unit.ref) for row in rows if row.group}
    for row in rows:
        for unit in units[row.id]:
            needed[unit.id] += parts[row.id]
    metered, parameters = metering.metered(provider_id=provider_id, needed=needed), registry.parameters()
    cut_offs = {each: readings_due_at(provider_id=provider_id, month=each) for each in (month, month.plus(1))}
    gaps = []
    for row in rows:
        assert row.award
        due_at = cut_offs[schemes.named(row.award.scheme).paying_month(row.start, row.award.parameters)]
        if row.kind == Instruction.Kind.PROVING:
            due_at = parameters.readings_due_at(row.ends_at)
        for unit in units[row.id]:
            for start, end in (span for part in parts[row.id] for span in _missing(part, unit, metered[unit.id], now)):
                pence = round_half_away(row.price_e4 * (row.size_w - row.unpaid_w) * (end - start), PER_PENNY)
                gaps.append(Gap(row, unit, from_minute(start), from_minute(end), end - start, pence, due_at))
    return gaps
