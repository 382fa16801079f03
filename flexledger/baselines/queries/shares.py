"""Some assets' own part of their unit's baseline, where its method is a sum over assets."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache

from msgspec.structs import replace

from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import Part
from flexledger.core.calendar import Span
from flexledger.core.errors import Refusal
from flexledger.core.series import Run, Series
from flexledger.metering.fleets import MemberSum
from flexledger.rules import assets
from flexledger.rules.baselines.calculation import calculate
from flexledger.rules.baselines.case import BaselineCase

_SUMS = {assets.ZERO, assets.ASSET_CAPACITY, assets.PLANNING_PROFILE, assets.FIXED_REFERENCE, assets.PRIOR_YEAR}


def _is_a_sum(part: Part) -> bool:
    """Any share of nothing is nothing, so `zero` alone needs no calculation."""
    methods = set(part.recipe.methods)
    return bool(part.recipe.assets) and not part.cause and methods <= _SUMS and methods != {assets.ZERO}


def _own(case: BaselineCase, periods: Sequence[MemberSum]) -> list[Run]:
    by_ref = {asset.ref: asset for asset in case.assets}

    @cache
    def of(refs: tuple[str, ...]) -> Series:
        silent = [by_ref[ref] for ref in refs if ref in by_ref]
        try:
            return calculate(replace(case, assets=silent)).series if silent else Series()
        except Refusal:  # They have too little history of their own.
            return Series()

    inside = (period for period in periods if period.start < case.end and case.start < period.end)
    return [run for period in inside for run in of(period.silent).within([(period.start, period.end)]).runs]


def of_silent_assets(
    periods: Mapping[int, Sequence[MemberSum]], *, provider_id: int, as_of: int | None = None
) -> dict[int, Series]:
    """By unit. It has a gap wherever the baseline in force is no such sum, so the share must go by capacity."""
    found: dict[int, Series] = defaultdict(Series)
    if not (silent := {key: some for key, own in periods.items() if (some := [p for p in own if p.silent])}):
        return found
    during = Span(min(own[0].start for own in silent.values()), max(own[-1].end for own in silent.values()))
    rows = values.versions(during=during, as_of=as_of).only("id").among("unit_id", silent)
    parts = [
        (version.unit_id, part)
        for version in values.events_of(rows)
        for part in version.parts
        if _is_a_sum(part) and part.touches((p.start, p.end) for p in silent[version.unit_id])
    ]
    if not parts:
        return found
    builder, runs = CaseBuilder(provider_id, [part.recipe for _, part in parts]), defaultdict[int, list[Run]](list)
    for unit_id, part in parts:
        runs[unit_id] += _own(builder.recorded(unit_id, part), silent[unit_id])
    given = values.given(runs, during=during, as_of=as_of)
    found.update((unit_id, Series(own).outside(given[unit_id])) for unit_id, own in runs.items())
    return found
