"""Products that dispatch themselves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count, groupby
from typing import NamedTuple

from django.db.models import Exists, OuterRef

from flexledger.core.calendar import (
    END_OF_TIME,
    MINUTES_PER_DAY,
    Span,
    aligned,
    from_minute,
    intersect,
    next_minute,
    subtract,
    to_minute,
)
from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.values import Reason
from flexledger.dispatch.events.availability import UnavailabilityNotified
from flexledger.dispatch.events.instructions import InstructionIssued
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.dispatch.operations.instructions import for_award, issue, stop
from flexledger.dispatch.queries import groups, instructions, outages
from flexledger.dispatch.values import StartAndEnd
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.registry.queries.qualification import if_terminated, while_barred
from flexledger.rules import schemes
from flexledger.rules.cycles import Week
from flexledger.rules.dispatch.outages import BARRED, LIMITS, Outage
from flexledger.rules.dispatch.schedule import Planner, scheduled_runs
from flexledger.rules.payments.reductions import Level
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS, SIGNAL_MINUTES
from flexledger.trades.models import AvailabilityWindow, Award

LEAD = timedelta(minutes=SIGNAL_MINUTES, seconds=30)
"""A little over the notice, so that the scheduler's own delay never eats into it."""

RUNS_AT_ONCE = 50
LONGEST_STAND_DOWN_DAYS = 31

_LONGEST_RUN_MINUTES = MINUTES_PER_DAY + 60
"""The day on which the clocks go back."""

Kind, State = Instruction.Kind, Instruction.State


class Run(NamedTuple):
    award: Award
    level: Level
    price_e4: int
    is_beyond_limits: bool = False
    """Then it is time for which the group cannot be instructed, and is not paid."""


def _windows(during: Span) -> ReadModelQuerySet[AvailabilityWindow]:
    codes = [code for code, product in PRODUCTS.items() if product.is_scheduled]
    rows = AvailabilityWindow.objects.filter(is_firm=True, award__product__in=codes, capacity_w__gt=0)
    rows = rows.filter(starts_at__lt=from_minute(during.end), ends_at__gt=from_minute(during.start))
    return rows.select_related("award__dispatch_group", "award__provider")


def _price_e4(window: AvailabilityWindow) -> int:
    own = window.utilisation_price_e4
    return (window.award.utilisation_price_e4 or 0) if own is None else own


def _prevented(award: Award, own: Sequence[Outage]) -> list[tuple[int, int]]:
    """Where notices lower an event, it is issued whole and settlement applies those that staff accept."""
    if any(if_terminated(award.provider)):  # Its schedule will never resume, so it is told that each run is stood down.
        own = [outage for outage in own if outage.cause != BARRED]
    if schemes.named(award.scheme).notices_lower_events:
        own = [outage for outage in own if not (outage.notice.excuses or outage.notice.remaining_w)]
    return [(notice.start, notice.end) for notice in groups.blocking(award, own)]


def _taken(row: Instruction) -> Iterator[tuple[int, int]]:
    """A scheduled instruction keeps its time even when it is stopped or stood down, or it would be issued again."""
    if row.kind == Kind.SCHEDULED and row.first_ends_at:
        yield row.start, to_minute(row.first_ends_at)
    elif row.state != State.STOOD_DOWN and not row.is_restore:
        yield row.start, row.end


def _unissued(windows: Sequence[AvailabilityWindow], during: Span, *, despite_outages: bool = False) -> list[Run]:
    """The runs that touch the period and that these windows have yet to be given instructions for, in order of time."""
    if not windows:
        return []
    awards = list({window.award_id: window.award for window in windows}.values())
    reach = Stretch(
        max(min(window.start for window in windows), during.start - _LONGEST_RUN_MINUTES),
        min(max(window.end for window in windows), during.end + _LONGEST_RUN_MINUTES),
    )
    neighbours = instructions.sharing_units(award.dispatch_group.id for award in awards)
    # An instruction that was stopped early, or an outage, can take time a little beyond its own.
    near = Stretch(reach.start - _LONGEST_RUN_MINUTES, reach.end + _LONGEST_RUN_MINUTES)
    issued = instructions.by_group(instructions.touching(near), set().union(*neighbours.values()))
    taken = defaultdict(list, {group: [span for row in own for span in _taken(row)] for group, own in issued.items()})
    out, runs = outages.outages_by_group(awards, near), []
    for window in sorted(windows, key=lambda window: (window.start, window.award_id)):
        award, group_id = window.award, window.award.dispatch_group.id
        # What fell before the award reached the portal is the other system's history.
        without = [(0, max(next_minute(award.recorded_at), reach.start)), (reach.end, END_OF_TIME)]
        without += [span for other in neighbours[group_id] for span in taken[other]]
        without += _prevented(award, [o for o in out[group_id] if o.cause == LIMITS or not despite_outages])
        step = schemes.named(award.scheme).step_minutes
        for start, end in scheduled_runs(window.start, window.end, without=aligned(without, step)):
            if start < during.end and end > during.start:
                runs.append(Run(award, Level(start, end, window.capacity_w), _price_e4(window)))
                taken[group_id].append((start, end))
    runs = [run for run in _within_limits(runs) if run.level.start < during.end and run.level.end > during.start]
    return sorted(runs, key=lambda run: (run.level.start, run.award.id))


def _planners(awards: Sequence[Award], week: Week, planned: dict[int, list[Span]]) -> dict[int, Planner]:
    """By award id. `planned` has the runs that are about to be issued for earlier weeks."""
    near = Stretch(week.plus(-1).span.start, week.plus(1).span.end)
    issued = instructions.by_group(instructions.touching(near), (award.dispatch_group.id for award in awards))
    found = groups.groups_for(awards, Span(week.span.start, week.span.end + _LONGEST_RUN_MINUTES))
    planners = {}
    for award in awards:
        own = issued[award.dispatch_group.id]
        planners[award.id] = Planner(
            replace(found[award.id], calls=[Span(row.start, row.end) for row in own if row.state != State.STOOD_DOWN]),
            taken=[*planned[award.id], *(span for row in own for span in _taken(row))],
            step=schemes.named(award.scheme).step_minutes,
            period=groups.fee_period(award),
        )
    return planners


def _within_limits(runs: Sequence[Run]) -> Iterator[Run]:
    """Each divided into what its group can run, under the limits of the week in which it starts, and what it cannot."""
    planned = defaultdict[int, list[Span]](list)
    in_order = sorted(runs, key=lambda run: run.level.start)
    for week, same_week in groupby(in_order, key=lambda run: groups.week_of(run.level.start)):
        some = list(same_week)
        limited = groups.with_limits(list(dict.fromkeys(run.award for run in some)), week.span)
        planners = _planners(limited, week, planned) if limited else {}
        for award, (start, end, watts), price_e4, _ in some:
            free = Span(start, end)
            spans = planners[award.id].runs_in(free) if award.id in planners else [free]
            planned[award.id] += spans
            yield from (Run(award, Level(*span, watts), price_e4) for span in spans)
            beyond = subtract([free], spans)
            yield from (Run(award, Level(*span, watts), price_e4, is_beyond_limits=True) for span in beyond)


def _draft(run: Run, *, stood_down_for: str = "") -> InstructionIssued:
    reason = stood_down_for or "; ".join(problem.cause for problem in while_barred(run.award.provider))
    state = State.STOOD_DOWN if reason else State.ISSUED
    return for_award(run.award, Kind.SCHEDULED, run.level, price_e4=run.price_e4, state=state.value, reason=reason)


def _record(runs: Sequence[Run], *, stood_down_for: str = "", by: Actor, now: datetime) -> int:
    """Gives the number of instructions. Hold the market's lock."""
    if beyond := [run for run in runs if run.is_beyond_limits]:
        ids = count(Unavailability.objects.next_id())
        notices = [
            UnavailabilityNotified(
                provider_id=award.provider_id,
                unavailability_id=next(ids),
                dispatch_group_id=award.dispatch_group.id,
                starts_at=from_minute(level.start),
                ends_at=from_minute(level.end),
                remaining_w=None,
                spares_events=True,
                source=Unavailability.Source.LIMITS.value,
                state=Unavailability.State.ACCEPTED.value,
                reason="The run limits that the provider declared do not let it run then.",
            )
            for award, level, *_ in beyond
        ]
        log.append(notices, by=by, at=now)
    drafts = [_draft(run, stood_down_for=stood_down_for) for run in runs if not run.is_beyond_limits]
    return len(issue(drafts, by=by, now=now))


def _open_windows(during: Span) -> ReadModelQuerySet[AvailabilityWindow]:
    """Those that touch the period, except the usual kind: one that a single instruction has taken whole."""
    whole = Instruction.objects.filter(
        group=OuterRef("award__dispatch_group"),
        starts_at=OuterRef("starts_at"),
        first_ends_at=OuterRef("ends_at"),
        kind=Kind.SCHEDULED,
    )
    return _windows(during).filter(~Exists(whole))


def _issue_during(windows: ReadModelQuerySet[AvailabilityWindow], during: Span, by: Actor, now: datetime) -> int:
    issued = 0
    for some in chunks(_unissued(list(windows), during), RUNS_AT_ONCE):
        with log.locked(log.MARKET):
            starts = Span(max(some[0].level.start, during.start), max(some[-1].level.start, during.start) + 1)
            own = _windows(starts).among("award_id", (run.award.id for run in some))
            issued += _record(_unissued(list(own), starts), by=by, now=now)
    return issued


def issue_scheduled(*, by: Actor, now: datetime) -> int:
    """Issue what is about to start, and whatever was missed while the portal was down. Gives the number issued."""
    # Runs are issued in order of time, so none is outstanding before the latest that has been.
    latest = instructions.standing().filter(kind=Kind.SCHEDULED).order_by("-starts_at").first()
    due = Span(min(latest.start, to_minute(now)) if latest else 0, to_minute(now + LEAD) + 1)
    return _issue_during(_open_windows(due), due, by, now)


def issue_freed(*, award: Award, period: Span, by: Actor, now: datetime) -> None:
    """Issue past runs that something has ceased to prevent. The scheduler never looks back for them."""
    issue_scheduled(by=by, now=now)  # It must not be overtaken, or it would take earlier runs as done.
    if period.start < (end := min(period.end, to_minute(now))):
        past = Span(period.start, end)
        _issue_during(_open_windows(past).filter(award=award), past, by, now)


@checked
def stand_down_schedule(*, award: Award, period: StartAndEnd, reason: Reason, by: Actor, now: datetime) -> int:
    """Cancel an award's scheduled delivery for a period, whether or not it has been signalled yet.

    Gives the number of instructions. Any arming fee is still paid.
    """
    with log.locked(log.MARKET):
        step = schemes.named(award.scheme).step_minutes
        if period.start < to_minute(now):
            raise broken("dispatch-period", "has passed", "start")
        if not 0 < period.end - period.start <= LONGEST_STAND_DOWN_DAYS * MINUTES_PER_DAY:
            raise broken("dispatch-period", f"must be after the start, by up to {LONGEST_STAND_DOWN_DAYS} days", "end")
        if aligned([period], step) != [period]:
            raise broken("dispatch-period", f"must start and end on a multiple of {step} minutes", "start")
        stretch = Stretch(*period)
        signalled = list(instructions.standing(stretch).filter(group=award.dispatch_group, kind=Kind.SCHEDULED))
        for row in signalled:
            if row.end > period.end:
                cause = f"falls inside an instruction that has been issued ({row}), which can be stopped but not split"
                raise broken("dispatch-period", cause, "end")
            end = max(period.start, next_minute(now))
            stop(instruction=row, end=end if end > row.start else None, at_once=True, reason=reason, by=by, now=now)
        windows = list(_windows(period).filter(award=award))
        runs = [
            run._replace(level=Level(start, end, run.level.watts))
            # Time that is unavailable is stood down too, or withdrawing the notice would bring it back.
            for run in _unissued(windows, period, despite_outages=True)
            for start, end in intersect([(run.level.start, run.level.end)], [period])
        ]
        if not runs and not signalled:
            raise broken("nothing-scheduled", "the award has no scheduled delivery in that period")
        return len(signalled) + _record(runs, stood_down_for=reason, by=by, now=now)
