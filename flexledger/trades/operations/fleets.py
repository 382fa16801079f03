"""Domestic assets joining, leaving and moving, with no approval.

Every change is checked before any is stored. They are then stored in chunks, to keep the market's lock brief; if that
is cut short, sending the same list again stores the rest.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, partial

from flexledger.core.errors import Conflict, InvalidInput, Problem, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks_by_weight
from flexledger.core.values import Ref
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry import queries as registry
from flexledger.registry.formats.assets import Record
from flexledger.registry.formats.fleet_changes import GIVE_UP, FleetChange, read_change
from flexledger.registry.models import Provider, Unit, UnitChange
from flexledger.registry.operations import units
from flexledger.registry.operations.asset_upload import PREVIEWED
from flexledger.registry.operations.fleets import Outcome, Plan, Step
from flexledger.registry.operations.memberships import Timing
from flexledger.registry.queries.units import Joiner, Members, grouping_with
from flexledger.trades.models import Award
from flexledger.trades.queries.awards import award_places, last_award_ends, running_awards
from flexledger.trades.queries.eligibility import fit_problems

CHANGES_AT_ONCE = 250


class BadChanges(InvalidInput):
    code = "bad-changes"


@dataclass
class FleetReport:
    outcomes: list[Outcome] = field(default_factory=list)
    """In the order of the list. A dry run has none."""
    problems: list[Problem] = field(default_factory=list)
    actions: Counter[str] = field(default_factory=Counter)
    first_steps: list[Step] = field(default_factory=list)
    """These two are for a dry run: how many of each action are allowed, and the first few in full."""

    @property
    def changed(self) -> int:
        return sum(outcome.is_changed for outcome in self.outcomes)


@checked
def change_fleet(
    *,
    provider: Provider,
    records: Iterable[Record],
    problems: Sequence[Problem] = (),
    dry_run: bool = False,
    skip_bad_rows: bool = False,
    by: Actor,
    now: datetime,
) -> FleetReport:
    """Each record has the fields of `formats.fleet_changes`. `problems` are those of rows that could not be read."""
    report = FleetReport(problems=list(problems))
    changes = list(_read(records, report.problems))
    # A unit's changes are kept together, so that each chunk has few events.
    parts = list(chunks_by_weight(sorted(changes, key=lambda change: change.unit), CHANGES_AT_ONCE, _weight))
    if dry_run or (not skip_bad_rows and (report.problems or len(parts) > 1)):
        for some in parts:
            with log.snapshot():
                plan = _plan(provider, some, now)
            report.problems += plan.problems
            report.actions.update(step.change.action for step in plan.steps)
            report.first_steps += plan.steps[: PREVIEWED - len(report.first_steps)]
    if report.problems and not skip_bad_rows:
        raise BadChanges(report.problems)

    def check(some: list[FleetChange], position: int) -> Checked[tuple[Plan, list[Outcome]]]:
        plan = _plan(provider, some, now)
        if plan.problems and not skip_bad_rows:
            if not report.outcomes:
                raise BadChanges(plan.problems)
            cause = f"{len(report.outcomes):,} changes were stored before these became impossible; mend and send again"
            raise Conflict([Problem("", cause), *plan.problems])
        timing, is_sold = _timing(plan.unit_ids, now)
        has_moved = units.watching(provider.id, plan.asset_ids, position)
        return Checked(lambda: has_moved() or is_sold(), lambda: (plan, plan.store(timing, by=by)))

    for some in () if dry_run else parts:
        plan, outcomes = optimistic.record_one(partial(check, some))
        report.problems += plan.problems
        report.outcomes += outcomes
    order = {change.asset: index for index, change in enumerate(changes)}
    report.outcomes.sort(key=lambda outcome: order[outcome.asset])
    return report


@checked
def request_change(*, unit: Unit, add: Sequence[Ref], remove: Sequence[Ref], by: Actor, now: datetime) -> UnitChange:
    """Its domestic assets need no approval. If it has others, they wait for staff as the change that is given back."""

    def check(position: int) -> Checked[UnitChange]:
        request = units.ChangeRequest(unit, add, remove, now)
        refuse_if_any(_award_problems(request.joiners, now))
        timing, is_sold = _timing([unit.id], now)
        has_moved = units.watching(unit.provider_id, request.adding, position)
        return Checked(lambda: has_moved() or is_sold(), lambda: request.store(unit, timing, by=by))

    return optimistic.record_one(check)


def _weight(change: FleetChange) -> int:
    """These change the asset as well as its unit."""
    return 2 if change.site or change.action == GIVE_UP else 1


def _read(records: Iterable[Record], problems: list[Problem]) -> Iterator[FleetChange]:
    places: dict[str, str] = {}
    for place, record in records:
        change = read_change(place, record)
        if isinstance(change, list):
            problems += change
        elif change.asset in places:
            problems.append(Problem(f"{place}, asset", f"{quote(change.asset)} is also at {places[change.asset]}"))
        else:
            places[change.asset] = place
            yield change


def _plan(provider: Provider, changes: Sequence[FleetChange], now: datetime) -> Plan:
    plan = Plan(provider, changes, now)
    joiners = list(plan.joiners())
    plan.refuse([*grouping_with(joiners, table=registry.parameters().baseline_table), *_award_problems(joiners, now)])
    return plan


def _timing(unit_ids: Collection[int], now: datetime) -> tuple[Timing, Callable[[], bool]]:
    """With a test, for under the lock, of whether the units' awards have changed."""

    def awards() -> tuple[dict[int, datetime], int]:
        return last_award_ends(unit_ids, now=now), award_places(unit_ids)

    seen = awards()
    return Timing(now, seen[0], registry.parameters().joiners_follow_cycle), lambda: awards() != seen


def _award_problems(joiners: Sequence[Joiner], now: datetime) -> Iterator[Problem]:
    """A joiner must suit each trade that its unit has won. Nothing is asked of a leaver, nor of the unit's size."""
    awards, table = running_awards({each.unit.id for each in joiners}, now=now), registry.parameters().baseline_table

    @cache
    def misfits(unit: Unit, members: Members) -> list[Problem]:
        return [p for award in awards.get(unit.id, ()) for p in _misfits(unit, members, award, table)]

    for place, unit, members in joiners:
        yield from (Problem(place, p.cause, p.rule) for p in misfits(unit, members._replace(capacity_w=0)))


def _misfits(unit: Unit, members: Members, award: Award, table: str) -> Iterator[Problem]:
    cause = f"would not suit award {award.ref}: unit {unit.ref}"
    if award.opportunity:
        for problem in fit_problems(unit, [members], terms=award.opportunity.terms, zone=award.zone, table=table):
            if problem.rule != "least-unit-capacity":
                yield Problem("", f"{cause} then {problem.cause}", problem.rule)
    elif award.direction and not members.kind.serves(award.direction):
        yield Problem("", f"{cause} then has 1 asset not registered for {award.direction}", "direction")
