"""Whether units would have a baseline for time that is still to come, by trying the calculation and storing nothing."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import lru_cache
from itertools import groupby, islice
from typing import NamedTuple

from msgspec.structs import replace

from flexledger.baselines.calculation import history, schedule
from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.calculation.market_state import MarketState
from flexledger.baselines.calculation.planning import DayPlan
from flexledger.baselines.days import Days
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import Recipe, Roster, ServiceWindow
from flexledger.core.calendar import Span, to_minute
from flexledger.core.errors import Refusal
from flexledger.core.series import Series
from flexledger.eventlog import log
from flexledger.rules.baselines.arithmetic import flat
from flexledger.rules.baselines.calculation import calculate
from flexledger.rules.baselines.days import days_in
from flexledger.rules.baselines.result import TooLittleHistory
from flexledger.trades.models import Award

DAYS_TRIED = 7
"""Enough to meet every day of a weekly template."""
_UNIT_DAYS_TRIED = 200
_HISTORIES_READ, _LEAST_SAMPLE, _SAMPLE_SILENT_PERCENT = 500, 10, 50


class Prospect(NamedTuple):
    """Time for which a unit is in an award, or may be."""

    unit_id: int
    spans: Sequence[Span]
    """In order."""
    award: Award
    """One that is not yet made has the id 0, and only a direction, a scheme and the time at which it was recorded."""


class MissingBaseline(NamedTuple):
    prospect: Prospect
    start: int
    code: str
    cause: str


class _Supposing(MarketState):
    def suppose(self, prospect: Prospect, tried: Sequence[Span]) -> None:
        """That the unit has these windows of the award, whether or not they are yet firm, and no others."""
        award = self.awards[prospect.award.id] = prospect.award
        self.windows[prospect.unit_id] = [schedule.Window(*span, award.id, 0) for span in tried]
        self._prospect = prospect

    def service_windows(self, award: Award) -> list[ServiceWindow]:
        if award.id:
            return super().service_windows(award)
        holidays = self.holidays(self.parameters(award).holiday_region, until=date.max)
        return _service_windows(tuple(self._prospect.spans), holidays, is_traded=True)


_service_windows = lru_cache(maxsize=4)(schedule.as_service_windows)


def missing_baselines(
    prospects: Sequence[Prospect], *, provider_id: int, overdue_before: int, now: datetime
) -> list[MissingBaseline]:
    """On the first days of each. Readings that are not yet overdue are taken to arrive. Call it in a snapshot."""
    most_days = min(DAYS_TRIED, max(1, _UNIT_DAYS_TRIED // max(1, len(prospects))))
    tried = [(each, days) for each in prospects if (days := list(islice(_days(each.spans, now), most_days)))]
    if not tried:
        return []
    reach = Days(min(days[0][0] for _, days in tried), max(days[-1][0] for _, days in tried))
    unit_ids = sorted({each.unit_id for each, _ in tried})
    market, most_assets = _Supposing(unit_ids, reach, now=now), max(_LEAST_SAMPLE, _HISTORIES_READ // len(unit_ids))
    whole = [(each, recipe) for each, days in tried for recipe in _recipes(market, each, days)]
    recipes = [(each, _sampled(recipe, market, each.unit_id, most_assets)) for each, recipe in whole]
    builder, [position] = CaseBuilder(provider_id, [recipe for _, recipe in recipes]), log.heads(provider_id)
    needs = [need for each, recipe in recipes for need in builder.needs(each.unit_id, recipe)]
    readings, found = history.read(builder.reader, needs, as_of=position, corrections_until=position), []
    for each, recipe in recipes:
        try:
            case = builder.case(each.unit_id, recipe, readings)
            if recipe.history and overdue_before < recipe.end:
                case = replace(case, history=Series([flat(Span(overdue_before, recipe.end), 0)]).over(case.history))
            calculate(case)
        except Refusal as refusal:
            found.append(MissingBaseline(each, recipe.start, refusal.code, "; ".join(map(str, refusal.problems[:3]))))
    sampled = [
        (each, recipe)
        for (each, recipe), (_, tried_as) in zip(whole, recipes, strict=True)
        if _is_sample(tried_as, recipe)
    ]
    return [*found, *_as_calculated(sampled, reach)]


def _days(spans: Sequence[Span], now: datetime) -> Iterator[tuple[date, list[Span]]]:
    minute = to_minute(now)
    parts = (part for start, end in spans if end > minute for part in days_in(Span(max(start, minute), end)))
    return ((day, [span for _, span in own]) for day, own in groupby(parts, key=lambda part: part[0]))


def _recipes(market: _Supposing, prospect: Prospect, days: Sequence[tuple[date, list[Span]]]) -> Iterator[Recipe]:
    market.suppose(prospect, [span for _, own in days for span in own])
    for day, _ in days:
        plan = DayPlan(market, prospect.unit_id, day)
        yield from (plan.finished(draft) for draft in plan.drafts() if draft.award_id == prospect.award.id)


def _sampled(recipe: Recipe, market: MarketState, unit_id: int, most_assets: int) -> Recipe:
    """A large fleet's history is judged from evenly spaced members. For any other method one of each kind will do."""
    if (number := sum(roster.count for roster in recipe.assets)) <= most_assets:
        return recipe
    if recipe.history:
        rosters = (Roster.of(each.methods, each.ids()[:: -(-number // most_assets)]) for each in recipe.assets)
        silent_percent = None if recipe.silent_percent is None else _SAMPLE_SILENT_PERCENT
        return replace(recipe, assets=tuple(rosters), silent_percent=silent_percent)
    kinds = {member.version_id: member.kind for member in market.assets[unit_id].at(recipe.start)}
    rosters = (Roster.of(each.methods, {kinds[key]: key for key in each.ids()}.values()) for each in recipe.assets)
    return replace(recipe, assets=tuple(rosters))


def _is_sample(tried: Recipe, whole: Recipe) -> bool:
    return tried is not whole and whole.history is not None


def _as_calculated(sampled: Sequence[tuple[Prospect, Recipe]], reach: Days) -> Iterator[MissingBaseline]:
    """Once it has won, the workers' own calculation sees what a sample may miss."""
    prospects = {(each.unit_id, each.award.id): each for each, _ in sampled}
    rows = values.versions(during=reach.span).filter(is_missing=True).only("id")
    for version in values.events_of(rows.among("unit_id", (unit_id for unit_id, _ in prospects))):
        for part in version.parts:
            if part.code == TooLittleHistory.code and (each := prospects.get((version.unit_id, part.recipe.award_id))):
                yield MissingBaseline(each, part.recipe.start, part.code, part.cause)
