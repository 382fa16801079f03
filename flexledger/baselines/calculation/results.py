"""Calculating planned days, with only the corrections that may count."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

from django import db

from flexledger.baselines.calculation import history
from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.calculation.history import LastChanges, Need, Readings
from flexledger.baselines.calculation.planning import DayPlan
from flexledger.baselines.models import Review
from flexledger.baselines.recipes import Part, Recipe
from flexledger.core.errors import Refusal
from flexledger.core.series import GAP, Series
from flexledger.rules.assets import PRIOR_YEAR
from flexledger.rules.baselines import calculation

logger = logging.getLogger(__name__)


class Result(NamedTuple):
    parts: list[Part]
    series: Series
    withheld: Series | None = None
    """What it would be if corrections that favour the provider were approved."""


class Calculator:
    """Make and use this inside the snapshot that the plans were made in."""

    def __init__(self, builder: CaseBuilder, readings_position: int) -> None:
        self.builder, self.position = builder, readings_position
        self._position_before = cache(partial(history.position_before, builder.provider_id))
        self._readings: dict[int, Readings] = {}

    def results(self, plans: Sequence[DayPlan], accepted: Sequence[int], last_changes: LastChanges) -> list[Result]:
        """`accepted` is, for each plan, the position up to which its standing version counted corrections."""
        needs: dict[int, list[Need]] = defaultdict(list)
        for plan in plans:
            for recipe in plan.recipes:
                needs[self.counts_until(plan, recipe)].extend(self.builder.needs(plan.unit_id, recipe))
        self._readings = {until: self._read(own, until) for until, own in needs.items()}
        by_unit = sorted(range(len(plans)), key=lambda index: plans[index].unit_id)
        found = {index: self._result(plans[index], accepted[index], last_changes) for index in by_unit}
        return [found[index] for index in range(len(plans))]

    def _read(self, needs: Iterable[Need], until: int) -> Readings:
        return history.read(self.builder.reader, needs, as_of=self.position, corrections_until=until)

    def counts_until(self, plan: DayPlan, recipe: Recipe) -> int:
        """NIE's baseline persists: it sees no correction after its award, or after its last approved recalculation."""
        if recipe.method != PRIOR_YEAR:
            return self.position
        awarded = self._position_before(plan.market.awards[recipe.award_id].recorded_at)
        return max([awarded, *approved_positions(plan, Review.Kind.RECALCULATION)])

    def _result(self, plan: DayPlan, accepted: int, last_changes: LastChanges) -> Result:
        untils = [self.counts_until(plan, recipe) for recipe in plan.recipes]
        latest = [self._part(plan.unit_id, r, self._readings[u], u) for r, u in zip(plan.recipes, untils, strict=True)]
        result = _joined(latest)
        guarded = [recipe for recipe in plan.recipes if recipe.history and recipe.method != PRIOR_YEAR]
        if not (plan.calls and guarded):
            return result
        instructed_at: datetime = min(call.instructed_at for call in plan.calls)
        trusted = max(self._position_before(instructed_at), accepted, *approved_positions(plan, Review.Kind.CORRECTION))
        needs = [need for recipe in guarded for need in self.builder.needs(plan.unit_id, recipe)]
        if last_changes.latest(needs) <= trusted:
            return result
        readings = self._read(needs, trusted)
        uncorrected = _joined(
            [
                self._part(plan.unit_id, recipe, readings, trusted) if recipe in guarded else done
                for recipe, done in zip(plan.recipes, latest, strict=True)
            ]
        )
        return uncorrected._replace(withheld=result.series) if _gains(plan, uncorrected, result) else result

    def part(self, unit_id: int, recipe: Recipe, until: int) -> tuple[Part, Series]:
        return self._part(unit_id, recipe, self._read(self.builder.needs(unit_id, recipe), until), until)

    def _part(self, unit_id: int, recipe: Recipe, readings: Readings, until: int) -> tuple[Part, Series]:
        """Even a fault in the portal takes away only the baseline that it strikes."""
        positions = (self.position, until) if recipe.history else (0, 0)
        part = partial(Part, recipe=recipe, readings_position=positions[0], corrections_position=positions[1])
        try:
            found = calculation.calculate(self.builder.case(unit_id, recipe, readings))
        except Refusal as refusal:
            return part(code=refusal.code, cause="; ".join(map(str, refusal.problems[:3]))), Series()
        except db.Error:  # Readings are fetched as they are needed, and a job that loses its database starts again.
            raise
        except Exception as error:
            logger.exception("The baseline of unit %d could not be calculated from %s", unit_id, recipe)
            cause = f"the calculation failed ({type(error).__name__}); the operator's logs have the details"
            return part(code="calculation-failed", cause=cause), Series()
        return part(days_used=list(found.days), days_left_out=dict(found.days_left_out)), found.series


def approved_positions(plan: DayPlan, kind: str) -> list[int]:
    """A correction is approved for its own day, and a recalculation from its day on."""
    return [
        review.readings_position
        for review in plan.market.approvals.get(plan.unit_id, ())
        if review.kind == kind
        and (review.day == plan.day if kind == Review.Kind.CORRECTION else review.day <= plan.day)
    ]


def _joined(parts: list[tuple[Part, Series]]) -> Result:
    return Result([part for part, _ in parts], Series(run for _, series in parts for run in series.runs))


def _gains(plan: DayPlan, before: Result, after: Result) -> bool:
    """Whether any minute of an event would show more delivery. Payment is by the minute, so losses offset nothing."""
    for call in plan.calls:
        old, new = (result.series.by_minute(call.start, call.end) for result in (before, after))
        is_better = new < old if call.dispatched_w > 0 else new > old
        if ((new != GAP) & ((old == GAP) | is_better)).any():
            return True
    return False
