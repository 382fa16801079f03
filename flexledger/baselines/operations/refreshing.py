"""Recording a new version of each day's baseline that differs from the last."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import chain, groupby

import msgspec
from django.db.models import Q

from flexledger.baselines.calculation import history, schedule
from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.calculation.market_state import MarketState
from flexledger.baselines.calculation.planning import DayPlan
from flexledger.baselines.calculation.results import Calculator, Result, approved_positions
from flexledger.baselines.calculation.unit_assets import calculable
from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineCalculated, ReviewClosed, ReviewOpened
from flexledger.baselines.models import Checked, Review, stored_series
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import Part, as_runs
from flexledger.core.calendar import MINUTES_PER_DAY, Span, date_text, london_date, merge
from flexledger.core.lists import chunks
from flexledger.eventlog import jobs, log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Event
from flexledger.metering.operations.rechecking import hold_impossible
from flexledger.registry import queries as registry
from flexledger.trades.models import GroupMember

REFRESH = "baselines.refresh"
UNITS_IN_A_JOB = 100
DAYS_AT_ONCE = 32
DAYS_IN_A_COMMIT = 50

Key = tuple[int, date]


@dataclass
class _Check:
    """One unit's day, as it was found."""

    plan: DayPlan
    inputs_hash: bytes
    standing: int | None
    events: Sequence[Event] = ()

    @property
    def key(self) -> Key:
        return self.plan.unit_id, self.plan.day

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.inputs_hash + str(self.standing).encode()).digest()[:16]


def _check_id(plan: DayPlan) -> int:
    return child_id(plan.unit_id, plan.day.toordinal())


def run_of(provider_id: int, now: datetime) -> str:
    return f"baselines:{provider_id}:{london_date(now)}"


def refresh_later(*, provider_id: int, unit_ids: Iterable[int], first: date, last: date | None, now: datetime) -> None:
    """Write jobs in the caller's transaction. Days past the horizon are left until it reaches them."""
    horizon = london_date(now) + timedelta(days=registry.parameters().baseline_days_ahead)
    last, each = min(last or date.max, horizon), []
    for some in chunks(calculable(unit_ids) if first <= last else [], UNITS_IN_A_JOB):
        since = first if (last - first).days < DAYS_AT_ONCE else max(first, schedule.first_day(some) or last)
        each += [
            {"provider_id": provider_id, "unit_ids": some, "first": str(days[0]), "last": str(days[-1])}
            for days in chunks(Days(since, last).each(), DAYS_AT_ONCE)
        ]
    if each:
        jobs.enqueue(REFRESH, each, run=run_of(provider_id, now), due_at=now)


def bring_up_to_date(*, provider_id: int, award_ids: Iterable[int], during: Span, by: Actor, now: datetime) -> None:
    """Calculate whatever is stale or absent for these awards' events, and for the rest of the windows they end in."""
    awards = set(award_ids)
    members = GroupMember.objects.owned_by(provider_id).filter(group__award_id__among=list(awards))
    if not (unit_ids := calculable(members.values_list("unit_id", flat=True))):
        return
    latest = during.end + MINUTES_PER_DAY  # A round-the-clock window may run for a year.
    windows = schedule.windows_by_unit(unit_ids, Span(during.start, latest))
    wanted: dict[int, set[date]] = defaultdict(set)
    for unit_id, calls in schedule.calls_by_unit(unit_ids, during).items():
        service = merge((window.start, window.end) for window in windows[unit_id] if window.award_id in awards)
        for call in calls:
            if call.award_id in awards:
                closes = next((end for start, end in service if start < call.end <= end), call.end)
                wanted[unit_id].update(Days.touching(Span(call.start, max(call.end, min(closes, latest)))).each())
    refresh(provider_id=provider_id, wanted=wanted, by=by, now=now)


def refresh(
    *, provider_id: int, wanted: Mapping[int, Collection[date]], is_forced: bool = False, by: Actor, now: datetime
) -> int:
    """Check these days of these units, and give the number of new versions. It is safe to repeat or to race."""
    made = 0
    for unit_ids in chunks(calculable(wanted), UNITS_IN_A_JOB):
        hold_impossible(provider_id=provider_id, units=unit_ids, now=now)
        keys = sorted(((unit_id, day) for unit_id in unit_ids for day in wanted[unit_id]), key=lambda key: key[::-1])
        for _, near in groupby(keys, key=lambda key: (key[1] - keys[0][1]).days // DAYS_AT_ONCE):
            made += _refresh(provider_id, list(near), is_forced, by, now)
    return made


def _refresh(provider_id: int, keys: list[Key], is_forced: bool, by: Actor, now: datetime) -> int:
    def commits(keys: Sequence[Key]) -> Iterator[optimistic.Commit[Key, int]]:
        with log.snapshot():
            position, stale = _calculate(provider_id, keys, is_forced, now)
        _note(check for check in stale if not check.events)
        for some in chunks([check for check in stale if check.events], DAYS_IN_A_COMMIT):
            days = [check.key for check in some]
            yield optimistic.Commit(days, partial(_are_overtaken, some, position), partial(_record, some, by, now))

    giving_up = optimistic.InputsKeepMoving("the baselines changed during every calculation")
    return sum(optimistic.record(keys, commits, giving_up=giving_up))


def _days(keys: Sequence[Key]) -> Days:
    return Days(min(day for _, day in keys), max(day for _, day in keys))


def _standing(keys: Sequence[Key]) -> dict[Key, int]:
    rows = values.versions(during=_days(keys).span).filter(unit_id__among=list({unit_id for unit_id, _ in keys}))
    return {(unit_id, day): key for unit_id, day, key in rows.values_list("unit_id", "day", "id")}


def _calculate(provider_id: int, keys: Sequence[Key], is_forced: bool, now: datetime) -> tuple[int, list[_Check]]:
    market_position, readings_position = log.heads(log.MARKET, provider_id)
    market, standing = MarketState(sorted({unit_id for unit_id, _ in keys}), _days(keys), now=now), _standing(keys)
    plans = [plan for key in keys if (plan := DayPlan(market, *key)).recipes or key in standing]
    members = (member for plan in plans for recipe in plan.recipes for member in plan.assets.at(recipe.start))
    builder = CaseBuilder(provider_id, [recipe for plan in plans for recipe in plan.recipes], members)
    rows = Checked.objects.filter(id__among=[_check_id(plan) for plan in plans]).values_list("id", "digest")
    seen = {} if is_forced else {key: bytes(digest) for key, digest in rows}
    calculator, done = Calculator(builder, readings_position), list[tuple[_Check, Result]]()
    last: dict[int, BaselineCalculated] = {}
    for needs in _in_turns(plans, builder):
        last_changes = history.LastChanges(builder.reader, chain(*needs.values()))
        checks = (
            _Check(plan, _hash(plan, last_changes.latest(own)), standing.get((plan.unit_id, plan.day)))
            for plan, own in needs.items()
        )
        if stale := [check for check in checks if seen.get(_check_id(check.plan)) != check.digest]:
            records = log.read(log.MARKET, (check.standing for check in stale if check.standing))
            last |= {record.position: record.event for record in records}
            accepted = [_corrections_accepted(last.get(check.standing or 0)) for check in stale]
            done += zip(stale, calculator.results([check.plan for check in stale], accepted, last_changes), strict=True)
    reviews = _undecided_corrections([check.key for check, _ in done]) if done else {}
    for check, result in done:
        old = last.get(check.standing or 0)
        new = BaselineCalculated(
            provider_id=provider_id,
            unit_id=check.plan.unit_id,
            day=check.plan.day,
            number=old.number + 1 if old else 1,
            replaces=check.standing,
            market_position=market_position,
            parts=result.parts,
            runs=as_runs(result.series),
            assets_left_out=check.plan.assets_left_out,
        )
        changed = [] if old and _substance(old) == _substance(new) else [new]
        check.events = [*changed, *_review_events(new, result, reviews[check.key], readings_position)]
    return market_position, sorted((check for check, _ in done), key=lambda check: check.key[::-1])


def _in_turns(plans: Sequence[DayPlan], builder: CaseBuilder) -> Iterable[dict[DayPlan, list[history.Need]]]:
    """A unit that needs its assets' readings goes alone, so that it is calculated from what its check has fetched."""
    needs = {plan: [need for r in plan.recipes for need in builder.needs(plan.unit_id, r)] for plan in plans}
    with_fleets = {need.unit_id for need in chain(*needs.values()) if need.fleet}
    turns = defaultdict[int | None, dict[DayPlan, list[history.Need]]](dict)
    for plan, own in needs.items():
        turns[plan.unit_id if plan.unit_id in with_fleets else None][plan] = own
    return turns.values()


def _corrections_accepted(version: BaselineCalculated | None) -> int:
    return max((part.corrections_position for part in version.parts), default=0) if version else 0


def _hash(plan: DayPlan, readings_position: int) -> bytes:
    approvals = [approved_positions(plan, kind) for kind in (Review.Kind.CORRECTION, Review.Kind.RECALCULATION)]
    inputs = (plan.recipes, plan.calls, sorted(plan.assets_left_out.items()), approvals, readings_position)
    return hashlib.sha256(msgspec.json.encode(inputs, order="deterministic")).digest()


def _substance(version: BaselineCalculated) -> object:
    """What people are shown. Positions and the events round about can move without changing any of it."""

    def shown(part: Part) -> object:
        recipe = msgspec.structs.replace(
            part.recipe, history=None, events=(), members_until=None, silent_percent=None, profile_ids=()
        )
        recipe = msgspec.structs.replace(recipe, added_holidays=(), cancelled_holidays=())
        return recipe, part.days_used, part.days_left_out, part.cause

    return [shown(part) for part in version.parts], version.runs, version.assets_left_out


def _undecided_corrections(keys: Sequence[Key]) -> dict[Key, list[Review]]:
    """With those that were rejected, so that staff are not asked the same thing twice."""
    states = (Review.State.WAITING, Review.State.REJECTED)
    rows = Review.objects.filter(kind=Review.Kind.CORRECTION, state__in=states, day__range=_days(keys))
    found = defaultdict(list)
    for review in rows.among("unit_id", (unit_id for unit_id, _ in keys)):
        found[review.unit_id, review.day].append(review)
    return found


def review_closed(review: Review, state: Review.State, day: date, decision: str) -> ReviewClosed:
    return ReviewClosed(
        provider_id=review.provider_id, review_id=review.id, state=str(state), day=day, decision=decision
    )


def _review_events(new: BaselineCalculated, result: Result, reviews: list[Review], position: int) -> Iterator[Event]:
    proposed = None if result.withheld is None else as_runs(result.withheld)
    same = [review for review in reviews if as_runs(stored_series(review.proposed)) == proposed]
    for review in reviews:
        if review.state == Review.State.WAITING and review not in same:
            yield review_closed(review, Review.State.LAPSED, review.day, "The baseline's inputs changed again.")
    if proposed is not None and not same:
        yield ReviewOpened(
            provider_id=new.provider_id,
            unit_id=new.unit_id,
            kind=Review.Kind.CORRECTION.value,
            day=new.day,
            summary=f"Readings corrected after the instruction would raise the delivery on {date_text(new.day)}.",
            readings_position=position,
            in_force=new.runs,
            proposed=proposed,
        )


def _are_overtaken(checks: Sequence[_Check], position: int) -> bool:
    """By another version or review. Any other input that has moved has queued a refresh of its own."""
    standing = _standing([check.key for check in checks])
    if any(standing.get(check.key) != check.standing for check in checks):
        return True
    if not (reviewed := [check for check in checks if not isinstance(check.events[-1], BaselineCalculated)]):
        return False
    closing = [event.review_id for check in reviewed for event in check.events if isinstance(event, ReviewClosed)]
    since = Q(id__gt=position) | (Q(id__in=closing) & ~Q(state=Review.State.WAITING))
    return not {check.key for check in checks}.isdisjoint(Review.objects.filter(since).values_list("unit_id", "day"))


def _record(checks: Sequence[_Check], by: Actor, now: datetime) -> int:
    """Gives the number of new versions."""
    events = sorted((event for check in checks for event in check.events), key=lambda event: type(event).__name__)
    log.append(events, by=by, at=now)
    standing = _standing([check.key for check in checks])
    _note(replace(check, standing=standing.get(check.key)) for check in checks)
    return sum(isinstance(event, BaselineCalculated) for event in events)


def _note(checks: Iterable[_Check]) -> None:
    rows = sorted((Checked(id=_check_id(check.plan), digest=check.digest) for check in checks), key=lambda row: row.id)
    Checked.objects.bulk_create(rows, update_conflicts=True, update_fields=["digest"], unique_fields=["id"])
