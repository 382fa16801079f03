"""The readings that a provider has yet to send for minutes that are paid or judged."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from flexledger.core.calendar import Month, Span, from_minute, intersect, subtract, to_minute
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import format_ratio, round_half_away
from flexledger.core.series import Series
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.metering import fleets
from flexledger.metering import queries as metering
from flexledger.metering.fleets import MemberSum
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit
from flexledger.rules import schemes
from flexledger.rules.payments.case import Utilisation
from flexledger.settlement.queries.bills import cut_off_at, readings_due_at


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
    silent_assets: tuple[str, ...] = ()
    """If the unit's other assets reported. Then only these ones' share of the earnings is at stake."""
    silent_share: str | None = None


def _over(parts: Iterable[Utilisation], unit: Unit, now: datetime) -> list[Span]:
    """A reading is not missing until its period is over."""
    last = to_minute(now) // unit.minutes * unit.minutes
    return [Span(part.start, min(part.end, last)) for part in parts if part.start < last]


def _missing(spans: list[Span], metered: Series, periods: list[MemberSum]) -> Iterator[tuple[Span, MemberSum | None]]:
    """Each stretch in which the same assets are silent, with its first period unless all of them are."""
    lacking = fleets.gaps(metered, spans)
    pieces: list[tuple[Span, MemberSum | None]] = [
        (Span(*span), None) for span in subtract(lacking, ((period.start, period.end) for period in periods))
    ]
    for _, alike in groupby(periods, key=lambda period: (period.silent, period.silent_w, period.capacity_w)):
        if (own := list(alike))[0].silent:
            pieces += [(Span(*span), own[0]) for span in intersect(lacking, ((p.start, p.end) for p in own))]
    return iter(sorted(pieces, key=lambda piece: piece[0]))


def gaps_in(month: Month, *, provider_id: int, now: datetime, award_id: int | None = None) -> list[Gap]:
    """For the events and proving tests that start in the month, in order of time."""
    begun = instructions.instructions_of(provider_id=provider_id, month=month).filter(starts_at__lt=now)
    begun = begun if award_id is None else begun.filter(group__award=award_id)
    rows = list(begun.order_by("starts_at", "id"))
    parts, needed = assessed_parts_of(rows), defaultdict[int, list[Span]](list)
    units = {row.id: sorted(row.group.units.all(), key=lambda unit: unit.ref) for row in rows if row.group}
    for row in rows:
        for unit in units[row.id]:
            needed[unit.id] += _over(parts[row.id], unit, now)
    metered, parameters = metering.metered(provider_id=provider_id, needed=needed), registry.parameters()
    partial = fleets.partly_reported(metered, provider_id=provider_id, needed=needed)
    cut_offs = {each: readings_due_at(provider_id=provider_id, month=each) for each in (month, month.plus(1))}
    gaps, holidays = [], registry.bank_holidays(parameters)
    for row in rows:
        assert row.award
        due_at = cut_offs[schemes.named(row.award.scheme).paying_month(row.start, row.award.parameters)]
        if row.kind == Instruction.Kind.PROVING:
            due_at = parameters.readings_due_at(row.ends_at, holidays)
        for unit in units[row.id]:
            for (start, end), period in _missing(_over(parts[row.id], unit, now), metered[unit.id], partial[unit.id]):
                silent_w, whole_w = (period.silent_w, period.capacity_w) if period else (1, 1)
                in_full = row.price_e4 * (row.size_w - row.unpaid_w) * (end - start)
                pence = round_half_away(in_full * silent_w, PER_PENNY * whole_w)
                silent = (period.silent, format_ratio((silent_w, whole_w))) if period else ((), None)
                gaps.append(Gap(row, unit, from_minute(start), from_minute(end), end - start, pence, due_at, *silent))
    return gaps


def open_months(now: datetime) -> list[Month]:
    """A week may be paid in the month after that in which it starts."""
    recent = (Month.containing(now).plus(-ago) for ago in (2, 1, 0))
    return [month for month in recent if now < cut_off_at(month.plus(1))]


def open_gaps(*, provider_id: int, now: datetime) -> list[Gap]:
    """Those whose cut-off is still to come."""
    months = open_months(now)
    return [gap for month in months for gap in gaps_in(month, provider_id=provider_id, now=now) if now < gap.cut_off_at]
