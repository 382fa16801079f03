"""The recipes of a unit's day: one for each stretch in which its award, assets, method and nomination stay the same."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

from msgspec.structs import replace

from flexledger.baselines.calculation import cases, schedule
from flexledger.baselines.calculation.market_state import MarketState
from flexledger.baselines.calculation.schedule import UnitInstruction
from flexledger.baselines.models import Nomination
from flexledger.baselines.recipes import Recipe, Roster
from flexledger.core.calendar import Month, Span, london_at, london_date, subtract, to_minute
from flexledger.core.errors import Refusal
from flexledger.rules import schemes
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP, NOMINATION, PRIOR_YEAR, ZERO, baseline_methods
from flexledger.rules.baselines.averages import FOUR_WEEK_AVERAGE, THREE_WEEK_AVERAGE
from flexledger.rules.baselines.calculation import history_needed
from flexledger.rules.baselines.case import BY_ASSET
from flexledger.rules.baselines.days import clock_span
from flexledger.rules.baselines.last_observation import LAST_OBSERVATION
from flexledger.rules.baselines.methods import METHODS
from flexledger.rules.baselines.nominations import nominated
from flexledger.rules.baselines.similar_days import RECENT_HISTORY, SAME_WEEKDAY
from flexledger.rules.cycles import UpdateCycle
from flexledger.trades.models import Award

SAME_DAY = "same_day_adjustment"

_MOST_DAYS_AHEAD = {RECENT_HISTORY.name: 1, SAME_WEEKDAY.name: 6}
"""Any earlier, and days that the method would use are still to come."""
_MONTHLY = (FOUR_WEEK_AVERAGE.name, THREE_WEEK_AVERAGE.name)


def four_week_date(day: date) -> date:
    """The second-last Tuesday on which the value for this day was due."""
    month = Month.containing(london_at(day)).plus(-1)
    if london_at(day) < UpdateCycle.of(month).effective_at:
        month = month.plus(-1)
    return london_date(UpdateCycle.of(month).submit_by) - timedelta(days=1)


def is_in_time(nomination: Nomination, call: UnitInstruction | None) -> bool:
    return call is None or (call.id not in nomination.too_late_for and nomination.submitted_at <= call.instructed_at)


class DayPlan:
    def __init__(self, market: MarketState, unit_id: int, day: date) -> None:
        self.market, self.unit_id, self.day = market, unit_id, day
        self.span = start, end = clock_span(day)
        self.calls = [call for call in market.calls[unit_id] if call.start < end and start < call.end]
        self.windows = [window for window in market.windows[unit_id] if window.start < end and start < window.end]
        self.assets = market.assets[unit_id]
        self.assignment = market.assignment(unit_id, day)
        self._rosters: dict[tuple[int, str, str], tuple[Roster, ...]] = {}

    @cached_property
    def recipes(self) -> list[Recipe]:
        """Those that are due to have been calculated by now."""
        if self.assignment and self._is_too_early(self.assignment.method):
            return []
        return [recipe for draft in self.drafts() if self._is_open(recipe := self.finished(draft))]

    @property
    def assets_left_out(self) -> dict[int, str]:
        return self.assets.left_out(self.span) if self.recipes else {}

    def drafts(self) -> list[Recipe]:
        found: list[Recipe] = []
        for span in self._stretches():
            if (draft := self._draft(span)) is None:
                continue
            if found and found[-1].end == draft.start and replace(found[-1], start=span.start, end=span.end) == draft:
                found[-1] = replace(found[-1], end=draft.end)
            else:
                found.append(draft)
        return found

    def _stretches(self) -> Iterator[Span]:
        spans = [(each.start, each.end) for each in self.calls] + [(each.start, each.end) for each in self.windows]
        given = self.market.given[self.unit_id].within([self.span]).runs
        for start, end in subtract(spans, ((run.start, run.end) for run in given)):
            start, end = max(start, self.span.start), min(end, self.span.end)
            nominated_edges = (edge for _, own in self._nominated for span in own for edge in span)
            edges = {*(edge for span in spans for edge in span), *self.assets.edges, *nominated_edges}
            if start < end:
                yield from map(Span._make, pairwise([start, *sorted(e for e in edges if start < e < end), end]))

    @cached_property
    def _nominated(self) -> list[tuple[Nomination, list[Span]]]:
        """Newest first, as far back as any can matter, with the minutes that each covers."""
        found = []
        for row in self.market.nominations.get(self.unit_id, ()):
            runs = () if row.terms.is_forecast else nominated(row.as_rule, self.span).without_gaps().runs
            if spans := [Span(run.start, run.end) for run in runs]:
                found.append((row, spans))
                if not subtract([self.span], spans) and all(is_in_time(row, call) for call in self.calls):
                    break
        return found

    def _draft(self, span: Span) -> Recipe | None:
        """A unit follows one instruction in any minute, and Restore displaces any other."""
        running = (call for call in self.calls if call.start <= span.start < call.end)
        call = max(running, key=lambda call: (call.is_restore, -call.id), default=None)
        open_windows = (window.award_id for window in self.windows if window.start <= span.start < window.end)
        award = self.market.awards[call.award_id if call else min(open_windows)]
        parameters, direction = self.market.parameters(award), self._direction(award, call)
        rosters = self._rosters_at(span.start, parameters.baseline_table, direction)
        methods = {method for roster in rosters for method in roster.methods}
        method = self.assignment.method if self.assignment else min(methods) if len(methods) == 1 else BY_ASSET
        draft = Recipe(
            start=span.start,
            end=span.end,
            award_id=award.id,
            method=method,
            direction=direction,
            holidays=parameters.holiday_region,
            parameters=self.assignment.parameters if self.assignment else {},
            assets=rosters,
        )
        if not rosters and self.market.leavers.has_emptied(self.unit_id, span.start):
            return replace(draft, method=ZERO, parameters={})
        if method == NOMINATION:
            covering = (row for row, own in self._nominated if any(s <= span.start < e for s, e in own))
            key = next((row.id for row in covering if is_in_time(row, call)), None)
            share = self.market.leavers.of_nomination(self.unit_id, key, span.start) if key else None
            return replace(draft, nomination_id=key, nominated_share=share)
        if method == LAST_OBSERVATION.name:
            return self._observed(draft, call or self._recovering_from(award, span))
        if draft.parameters.get(SAME_DAY) and not any(earlier.start <= span.start for earlier in self.calls):
            return replace(draft, parameters=draft.parameters | {SAME_DAY: False})
        return draft

    def _direction(self, award: Award, call: UnitInstruction | None) -> str:
        """An award from a book may have none, but its events show it."""
        shown_by = call or next((each for each in self.calls if each.award_id == award.id), None)
        return award.direction or (DEMAND_UP if shown_by and shown_by.dispatched_w < 0 else DEMAND_DOWN)

    def _rosters_at(self, minute: int, table: str, direction: str) -> tuple[Roster, ...]:
        if (key := (self.assets.stage(minute), table, direction)) not in self._rosters:
            by_kind, alike = defaultdict(list), defaultdict[tuple[str, ...], list[int]](list)
            for member in self.assets.at(minute):
                by_kind[member.kind].append(member.version_id)
            methods = {kind: baseline_methods(table, kind, direction) for kind in by_kind}
            # A nomination is of the whole unit, so nothing can be added to it.
            is_nominated = any(NOMINATION in own for own in methods.values())
            whole = self.assignment.method if self.assignment else NOMINATION if is_nominated else None
            for kind, ids in by_kind.items():
                alike[(whole,) if whole else methods[kind]] += ids
            self._rosters[key] = tuple(Roster.of(own, ids) for own, ids in sorted(alike.items()))
        return self._rosters[key]

    def _recovering_from(self, award: Award, span: Span) -> UnitInstruction | None:
        before = [call for call in self.calls if call.award_id == award.id and call.end <= span.start]
        return before[-1] if before and schemes.named(award.scheme).checks_recovery else None

    def _observed(self, draft: Recipe, call: UnitInstruction | None) -> Recipe | None:
        if call is None:
            return None
        forecasts = (
            row.id
            for row in self.market.nominations.get(self.unit_id, ())
            if row.terms.is_forecast and row.as_rule.start <= call.start < row.as_rule.end and is_in_time(row, call)
        )
        return replace(draft, instructed=to_minute(call.instructed_at), nomination_id=next(forecasts, None))

    def finished(self, draft: Recipe) -> Recipe:
        """With everything that depends on the whole of its span."""
        recipe = replace(draft, profile_ids=self.market.profile_ids(draft.methods, self.day))
        # Last year's season may end after this day, but every other method looks only backwards.
        holidays = self.market.holidays(recipe.holidays, until=date.max if recipe.method == PRIOR_YEAR else self.day)
        recipe = replace(recipe, added_holidays=holidays.added, cancelled_holidays=holidays.cancelled)
        if recipe.method == PRIOR_YEAR:
            windows = self.market.service_windows(self.market.awards[recipe.award_id])
            recipe = replace(recipe, window=schedule.nearest(windows, Span(recipe.start, recipe.end)))
        elif recipe.method == FOUR_WEEK_AVERAGE.name:
            recipe = replace(recipe, as_of=four_week_date(self.day))
        recipe = replace(recipe, parameters=cases.all_parameters(recipe))
        if recipe.method == BY_ASSET or not METHODS[recipe.method].history_needed:
            return recipe
        try:
            needed = history_needed(cases.outline(replace(recipe, events=self._events(self.span.start))))
        except Refusal:  # Calculating it will record the cause.
            return recipe
        if not needed:
            return recipe
        start, end = needed[0].start, needed[-1].end
        if recipe.assets and self.market.has_asset_readings:
            most = self.market.parameters(self.market.awards[recipe.award_id]).silent_history_percent
            recipe = replace(recipe, silent_percent=most)
        if recipe.method == PRIOR_YEAR:
            return replace(recipe, history=(start, end))
        if recipe.method == RECENT_HISTORY.name and self.day > self.market.today:
            # Today is not eligible until it is over, so its readings need not each start a calculation.
            end = max(start + 1, min(end, clock_span(self.market.today).start))
        moved = self.assets.last_move(recipe.start)
        moved, shares = self.market.leavers.of_history(self.unit_id, Span(start, end), at=recipe.start, moved=moved)
        recipe = replace(recipe, history_shares=shares)
        members_until = min(moved, end) if moved is not None and moved > start else None
        return replace(recipe, history=(start, end), events=self._events(start), members_until=members_until)

    def _events(self, since: int) -> tuple[tuple[int, int], ...]:
        return tuple(
            (c.start, c.end) for c in self.market.calls[self.unit_id] if c.end > since and c.start < self.span.end
        )

    def _is_open(self, recipe: Recipe) -> bool:
        if recipe.method in _MONTHLY and recipe.history and recipe.history[1] > clock_span(self.market.today).start:
            return False
        return not self._is_too_early(recipe.method)

    def _is_too_early(self, method: str) -> bool:
        ahead = (self.day - self.market.today).days
        return ahead > min(self.market.days_ahead, _MOST_DAYS_AHEAD.get(method, ahead))
