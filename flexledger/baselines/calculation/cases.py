"""Turning recipes back into baseline cases. The workers and the evidence both do it here, so they cannot differ."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from msgspec.structs import astuple, replace

from flexledger.baselines.calculation import history
from flexledger.baselines.calculation.history import Fleet, Need, Readings
from flexledger.baselines.calculation.unit_assets import Member, members_by_id, properties
from flexledger.baselines.models import Nomination, Profile
from flexledger.baselines.recipes import Part, Recipe, Roster, as_series
from flexledger.core.calendar import END_OF_TIME, Span, intersect, subtract
from flexledger.core.series import Series
from flexledger.metering.blocks import BlockReader
from flexledger.rules.assets import FIXED_REFERENCE, PLANNING_PROFILE, PRIOR_YEAR
from flexledger.rules.baselines.averages import as_recorded
from flexledger.rules.baselines.calculation import history_needed
from flexledger.rules.baselines.case import (
    BY_ASSET,
    SILENT_PERCENT,
    Asset,
    BaselineCase,
    Battery,
    PlanningValue,
    ReferenceProfile,
    ServiceWindows,
)
from flexledger.rules.baselines.case import Nomination as CaseNomination
from flexledger.rules.baselines.methods import parameters_of
from flexledger.rules.baselines.nominations import nominated
from flexledger.rules.members import Share, reduced
from flexledger.rules.payments.substitutes import covered

_SHAPE_BEFORE_MINUTES = 8 * 1_440
"""A shape is compared with the last reading, which a method's parameters may let be a week old."""


def outline(recipe: Recipe) -> BaselineCase:
    """The case without its assets or any series."""
    return BaselineCase(
        recipe.method,
        recipe.start,
        recipe.end,
        parameters=as_recorded(recipe.parameters),
        events=[Span(*event) for event in recipe.events],
        direction=recipe.direction,
        region=recipe.holidays,
        added_holidays=recipe.added_holidays,
        cancelled_holidays=recipe.cancelled_holidays,
        as_of=recipe.as_of,
        windows=ServiceWindows(*astuple(recipe.window)) if recipe.window else None,
        instructed_at=recipe.instructed,
        silent_percent=SILENT_PERCENT if recipe.silent_percent is None else recipe.silent_percent,
    )


def all_parameters(recipe: Recipe) -> dict[str, str | int | bool]:
    """With the defaults spelt out, so that a later release cannot change what a recorded case gives."""
    assets = [Asset(methods=roster.methods) for roster in recipe.assets]
    return dict(parameters_of(BaselineCase(recipe.method, 0, 0, recipe.parameters, assets=assets)))


def _needed(recipe: Recipe) -> list[tuple[int, int]]:
    return intersect(history_needed(outline(recipe)), [recipe.history]) if recipe.history else []


class CaseBuilder:
    """The records that some recipes name. None of them ever changes, so members that are `known` are not read."""

    def __init__(self, provider_id: int, recipes: Sequence[Recipe], known: Iterable[Member] = ()) -> None:
        self.provider_id, self.reader = provider_id, BlockReader(provider_id)
        self._fleets: dict[tuple[Roster, ...], Fleet] = {}
        rosters = {roster: roster.ids() for roster in {roster for recipe in recipes for roster in recipe.assets}}
        found = {member.version_id: member for member in known}
        found |= members_by_id(set().union(*rosters.values()) - found.keys())
        self._members = {roster: [found[version_id] for version_id in ids] for roster, ids in rosters.items()}
        referenced = {recipe.assets: recipe for recipe in recipes if FIXED_REFERENCE in recipe.methods}
        self._properties = {key: properties(m for m, _ in self.members(recipe)) for key, recipe in referenced.items()}
        profile_ids = (key for recipe in recipes for key in recipe.profile_ids)
        self._profiles = {row.id: row for row in Profile.objects.among("id", profile_ids)}
        nomination_ids = (recipe.nomination_id for recipe in recipes if recipe.nomination_id)
        self._nominations = {
            row.id: row for row in Nomination.objects.owned_by(provider_id).among("id", nomination_ids)
        }

    def members(self, recipe: Recipe) -> Iterator[tuple[Member, tuple[str, ...]]]:
        return ((member, roster.methods) for roster in recipe.assets for member in self._members[roster])

    def _fleet(self, recipe: Recipe) -> Fleet:
        if recipe.assets not in self._fleets:
            members = [member for roster in recipe.assets for member in self._members[roster]]
            columns = [member.asset_id for member in members], [member.capacity_w for member in members]
            self._fleets[recipe.assets] = Fleet(*np.array(columns, dtype=np.int64))
        return self._fleets[recipe.assets]

    def needs(self, unit_id: int, recipe: Recipe) -> Iterator[Need]:
        if recipe.history is None:
            return
        start, end = recipe.history
        if recipe.method == PRIOR_YEAR and recipe.assets:
            own_from = end
        else:
            own_from = start if recipe.members_until is None else recipe.members_until
        needed, until = _needed(recipe), own_from if recipe.silent_percent is None else end
        if recipe.assets and (spans := intersect(needed, [(start, until)] if start < until else [])):
            yield Need.during(unit_id, spans, self._fleet(recipe))
        if own_from < end and (spans := intersect(needed, [(own_from, end)])):
            yield Need.during(unit_id, spans)

    def recorded(self, unit_id: int, part: Part) -> BaselineCase:
        """The case exactly as it was calculated, whatever has been stored since."""
        positions = {"as_of": part.readings_position, "corrections_until": part.corrections_position}
        readings = history.read(self.reader, self.needs(unit_id, part.recipe), **positions)
        return self.case(unit_id, part.recipe, readings)

    def case(self, unit_id: int, recipe: Recipe, readings: Readings) -> BaselineCase:
        case, members = outline(recipe), list(self.members(recipe))
        needed = _needed(recipe)
        is_per_asset = recipe.method == PRIOR_YEAR and recipe.history and members
        labels = self._properties.get(recipe.assets, {}) if FIXED_REFERENCE in recipe.methods else {}
        assets = [
            Asset(
                ref=member.ref,
                methods=methods if recipe.method == BY_ASSET else (),
                technology=member.kind.technology,
                metering=member.kind.metering,
                capacity_w=member.capacity_w,
                property=labels.get(member.version_id, ""),
                history=readings.of_assets(unit_id)[member.asset_id].within(needed) if is_per_asset else None,
            )
            for member, methods in members
        ]
        if needed and not is_per_asset:
            case = replace(case, history=self._history(unit_id, recipe, needed, readings))
        return self._with_nomination(self._with_profiles(replace(case, assets=assets), recipe), recipe)

    def _history(self, unit_id: int, recipe: Recipe, needed: list[tuple[int, int]], readings: Readings) -> Series:
        own = reduced(readings.of_unit(unit_id), recipe.history_shares)
        since = needed if recipe.members_until is None else intersect(needed, [(recipe.members_until, END_OF_TIME)])
        lacking = subtract(needed, since if recipe.silent_percent is None else covered(own.within(since)))
        sums = (
            readings.of_fleet(unit_id, self._fleet(recipe), Span(*span), silent_percent=recipe.silent_percent or 0)
            for span in (lacking if recipe.assets else ())
        )
        return Series([*(run for each in sums for run in each.runs), *own.within(subtract(since, lacking)).runs])

    def _with_profiles(self, case: BaselineCase, recipe: Recipe) -> BaselineCase:
        # In order of name, since a database may reorder keys, and a profile for all days must come before the others.
        rows = (self._profiles[key] for key in recipe.profile_ids)
        each = [(row, name, watts) for row in rows for name, watts in sorted(row.watts.items())]
        references = [
            ReferenceProfile(row.applies_to, tuple(watts), row.first_date, row.last_date, days)
            for row, days, watts in each
            if row.method == FIXED_REFERENCE
        ]
        if PLANNING_PROFILE not in recipe.methods:
            return replace(case, profiles=references)
        planning_values = [
            PlanningValue(row.applies_to, season, watts[0], row.first_date, row.last_date)
            for row, season, watts in each
            if row.method == PLANNING_PROFILE
        ]
        return replace(case, profiles=references, planning_values=planning_values)

    def _with_nomination(self, case: BaselineCase, recipe: Recipe) -> BaselineCase:
        if recipe.nomination_id is None:
            return case
        row = self._nominations[recipe.nomination_id]
        if row.terms.battery_wh:
            return replace(case, battery=Battery(*row.terms.battery_wh))
        if row.terms.shape:
            since = (recipe.instructed or recipe.start) - _SHAPE_BEFORE_MINUTES
            return replace(case, shape=as_series(row.terms.shape).within([(since, recipe.end)]))
        span = Span(recipe.start, recipe.end)
        shares = [Share(*span, *recipe.nominated_share)] if recipe.nominated_share else []
        return replace(case, nominations=[CaseNomination(*span, series=reduced(nominated(row.as_rule, span), shares))])
