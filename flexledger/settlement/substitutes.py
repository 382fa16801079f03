"""Finding what stands in for units' missing readings, and keeping it with a result."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from django.db.models import Q
from msgspec.structs import replace

from flexledger.baselines.queries.shares import of_silent_assets
from flexledger.baselines.recipes import as_runs, as_series
from flexledger.core.calendar import Interval, Span, from_minute, intersect, merge, subtract
from flexledger.core.series import GAP, Run, Series
from flexledger.metering import fleets, overruling
from flexledger.metering import queries as metering
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.metering.fleets import MemberSum
from flexledger.rules.payments import substitutes as rules
from flexledger.rules.payments.case import Silence, Substitutes, UnitPower
from flexledger.settlement.events.statements import CaseUnit
from flexledger.settlement.models import Estimate

Needed = Mapping[int, Sequence[Interval]]


def recorded(unit: CaseUnit) -> Substitutes:
    if not (unit.readings or unit.estimates):
        return rules.NONE
    return Substitutes(as_series(unit.readings), unit.silences, as_series(unit.estimates))


def recording(unit: CaseUnit, found: Substitutes, periods: Iterable[Interval]) -> CaseUnit:
    """Only what bears on these periods, so that a record never depends on which others were read with it."""
    if found.is_empty:
        return CaseUnit(unit.id, unit.ref)
    own = rules.within(found, merge((period.start, period.end) for period in periods))
    return CaseUnit(unit.id, unit.ref, as_runs(own.readings), list(own.silences), as_runs(own.estimates))


def power_of(unit: CaseUnit, baseline: Series, readings: Series) -> UnitPower:
    return rules.unit_power(unit.ref, baseline, readings, recorded(unit))


def _estimates(needed: Needed, as_of: int | None) -> dict[int, Series]:
    spans = [span for own in needed.values() for span in own]
    if not spans:
        return {}
    stands = Q(withdrawn_by=None) if as_of is None else Q(id__lte=as_of) & ~Q(withdrawn_by__lte=as_of)
    rows = Estimate.objects.filter(
        stands,
        is_stored_as_readings=False,
        starts_at__lt=from_minute(max(span.end for span in spans)),
        ends_at__gt=from_minute(min(span.start for span in spans)),
    )
    found: dict[int, Series] = defaultdict(Series)
    for row in rows.order_by("id").among("unit_id", needed):
        found[row.unit_id] = found[row.unit_id].over(Series([Run.of(row.start, row.end - row.start, [row.watts])]))
    return dict(found)


def _value(series: Series, period: MemberSum) -> int:
    return int(series.by_minute(period.start, period.start + 1)[0])


class _Reader:
    def __init__(self, provider_id: int, as_of: int | None) -> None:
        self.provider_id, self.as_of = provider_id, as_of

    def units(self, needed: Needed, left_out: LeftOut) -> dict[int, Series]:
        return metering.metered(provider_id=self.provider_id, needed=needed, as_of=self.as_of, left_out=left_out)

    def members(self, needed: Needed, left_out: LeftOut) -> dict[int, list[MemberSum]]:
        return fleets.member_sums(provider_id=self.provider_id, needed=needed, as_of=self.as_of, left_out=left_out)

    def periods(self, needed: Needed, metered: Mapping[int, Series], left_out: LeftOut) -> dict[int, list[MemberSum]]:
        """Those in which the unit's reading must come from its members'. With nothing left out, give only gaps."""
        if left_out == NOTHING:
            return self.members(needed, left_out)
        found, counted = {}, self.members(needed, left_out)
        needed = {key: needed[key] for key in counted}
        wholes, sums = self.members(needed, NOTHING), self.units(needed, NOTHING)
        overruled = {
            (each.unit_id, each.start): each.watts
            for each in overruling.find(provider_id=self.provider_id, needed=needed, as_of=self.as_of)
            if each.position in left_out.corrections
        }
        for key, own in counted.items():
            # A stored sum may hold a member's reading that is left out, if the last member reported after it.
            summed = {p.start: p.watts for p in wholes[key] if not p.silent and p.watts == _value(sums[key], p)}
            differs = {p.start for p in own if p.start in summed and (p.silent or p.watts != summed[p.start])}
            differs |= {p.start for p in own if overruled.get((key, p.start)) == _value(metered[key], p)}
            found[key] = [p for p in own if p.start in differs or _value(metered[key], p) == GAP]
        return found


def _silences(periods: Sequence[MemberSum], own_baseline: Series) -> Iterator[Silence]:
    last = None
    for period in (period for period in periods if period.silent_w):
        own = own_baseline.by_minute(period.start, period.end)
        edges = [0, *(np.flatnonzero(np.diff(own)) + 1).tolist(), len(own)]
        for first, end in pairwise(edges):
            baseline_w = None if own[first] == GAP else int(own[first])
            facts = len(period.silent), period.silent_w, period.capacity_w, baseline_w
            silence = Silence(period.start + first, period.start + end, *facts)
            if last and replace(last, start=last.end, end=silence.end) == silence:
                last = replace(last, end=silence.end)
            else:
                yield from filter(None, [last])
                last = silence
    yield from filter(None, [last])


def _as_series(periods: Sequence[MemberSum]) -> Series:
    runs: list[tuple[int, int, list[int]]] = []
    for period in periods:
        if runs and runs[-1][0] + runs[-1][1] * len(runs[-1][2]) == period.start:
            runs[-1][2].append(period.watts)
        else:
            runs.append((period.start, period.end - period.start, [period.watts]))
    return Series(Run.of(*run) for run in runs)


def of_periods(periods: Sequence[MemberSum], own_baseline: Series) -> Substitutes:
    return Substitutes(_as_series(periods), list(_silences(periods, own_baseline)))


class _LateReadings(NamedTuple):
    own: Series
    members: Sequence[MemberSum]


def _late_readings(
    reader: _Reader, estimates: Mapping[int, Series], needed: Needed, metered: Mapping[int, Series], left_out: LeftOut
) -> dict[int, _LateReadings]:
    """By unit, those in its estimated time. An estimate gives way to any real reading, however late."""
    if not estimates or left_out.late_after is None:
        return {}
    spans = {
        key: intersect(rules.covered(own), ((s.start, s.end) for s in needed[key])) for key, own in estimates.items()
    }
    estimated = {key: list(map(Span._make, own)) for key, own in spans.items()}
    filling = left_out._replace(late_fills_gaps=True)
    sent = reader.units(estimated, filling)
    members = reader.periods(estimated, sent, filling)
    return {
        key: _LateReadings(sent[key].within(own).outside(metered[key]).without_gaps(), members.get(key, ()))
        for key, own in spans.items()
    }


def _still_lacking(needed: Sequence[Interval], metered: Series, real: Substitutes) -> list[tuple[int, int]]:
    """The time in which the unit has no reading, or has a silent member. Only there does an estimate count."""
    complete = subtract(rules.covered(real.readings.over(metered)), rules.silent_spans(real))
    return subtract(((span.start, span.end) for span in needed), complete)


def find(
    metered: Mapping[int, Series],
    *,
    provider_id: int,
    needed: Needed,
    market_position: int | None = None,
    readings_position: int | None = None,
    left_out: LeftOut = NOTHING,
) -> dict[int, Substitutes]:
    """By unit, for those that have any. `metered` is what metering gave for the same arguments."""
    if left_out == NOTHING:
        needed = {key: lacking for key, spans in needed.items() if (lacking := fleets.gaps(metered[key], spans))}
    reader, estimates = _Reader(provider_id, readings_position), _estimates(needed, market_position)
    periods, late = (
        reader.periods(needed, metered, left_out),
        _late_readings(reader, estimates, needed, metered, left_out),
    )
    for key, sent in late.items():
        unestimated = (p for p in periods.get(key, ()) if _value(estimates[key], p) == GAP)
        periods[key] = sorted([*unestimated, *sent.members])
    shares, found = of_silent_assets(periods, provider_id=provider_id, as_of=market_position), {}
    for key in {key for key, own in periods.items() if own}.union(estimates):
        real = of_periods(periods.get(key, []), shares[key])
        if key in late:
            real = replace(real, readings=real.readings.over(late[key].own))
        wanted = _still_lacking(needed[key], metered[key], real)
        found[key] = replace(real, estimates=estimates.get(key, Series()).within(wanted))
    return found


def any_estimate(unit_ids: Iterable[int]) -> bool:
    return any(Estimate.objects.among("unit_id", unit_ids))


def changed_since(position: int, *, unit_ids: Iterable[int]) -> bool:
    return any(Estimate.objects.filter(Q(id__gt=position) | Q(withdrawn_by__gt=position)).among("unit_id", unit_ids))
