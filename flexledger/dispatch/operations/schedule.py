"""Products that dispatch themselves."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from django.db.models import Max

from flexledger.core.calendar import (
    MINUTES_PER_DAY,
    Span,
    aligned,
    from_minute,
    intersect,
    next_minute,
    to_minute,
)
from flexledger.core.errors import broken
from flexledger.core.lists import chunks
from flexledger.dispatch.events.instructions import InstructionIssued
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations.instructions import for_award, issue, stop
from flexledger.dispatch.queries import groups, instructions, outages
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules import schemes
from flexledger.rules.dispatch.schedule import scheduled_runs
from flexledger.rules.products import PRODUCTS, SIGNAL_MINUTES
from flexledger.rules.reductions import Level
from flexledger.rules.scope import Stretch
from flexledger.trades.models import AvailabilityWindow, Award

LEAD = timedelta(minutes=SIGNAL_MINUTES, seconds=30)
"""A little over the notice, so that the scheduler's own delay never eats into it."""

RUNS_AT_ONCE = 100
LONGEST_STAND_DOWN_DAYS = 31

Kind, State = Instruction.Kind, Instruction.State
Run = tuple[Award, Level]


def _windows() -> ReadModelQuerySet[AvailabilityWindow]:
    codes = [code for code, product in PRODUCTS.items() if product.is_scheduled]
    rows = AvailabilityWindow.objects.filter(is_firm=True, award__product__in=codes, capacity_w__gt=0)
    return rows.select_related("award__dispatch_group", "award__provider")


def _prevented(award: Award, own: Sequence[outages.Outage]) -> list[tuple[int, int]]:
    """Where notices lower an event, it is issued whole and settlement applies those that staff accept."""
    if schemes.named(award.scheme).notices_lower_events:
        own = [outage for outage in own if outage.spares_events and not outage.notice.remaining_w]
    return [(notice.start, notice.end) for notice in groups.blocking(award, own)]


def _taken(row: Instruction) -> Iterator[tuple[int, int]]:
    """A scheduled instruction keeps its time even when it is stopped or stood down, or it would be issued again."""
    if row.kind == Kind.SCHEDULED and row.first_ends_at:
        yield row.start, to_minute(row.first_ends_at)
    elif row.state != State.STOOD_DOWN and not row.is_restore:
        yield row.start, row.end


def _unissued(windows: Sequence[AvailabilityWindow]) -> list[Run]:
    """What these windows have yet to be given instructions for, in order of time."""
    if not windows:
        return []
    awards = list({window.award_id: window.award for window in windows}.values())
    reach = Stretch(min(w.start for w in windows) - MINUTES_PER_DAY, max(w.end for w in windows) + MINUTES_PER_DAY)
    neighbours = instructions.sharing_units(award.dispatch_group.id for award in awards)
    issued = instructions.by_group(instructions.touching(reach), set().union(*neighbours.values()))
    out, without = outages.outages_by_group(awards, reach), {}
    for award in awards:
        group_id = award.dispatch_group.id
        taken = [span for other in neighbours[group_id] for row in issued[other] for span in _taken(row)]
        # What fell before the award reached the portal is the other system's history.
        before = (0, next_minute(award.recorded_at))
        step = schemes.named(award.scheme).step_minutes
        without[award.id] = aligned([before, *taken, *_prevented(award, out[group_id])], step)
    runs = [
        (window.award, Level(start, end, window.capacity_w))
        for window in windows
        for start, end in scheduled_runs(window.start, window.end, without=without[window.award_id])
    ]
    return sorted(runs, key=lambda run: (run[1].start, run[0].id))


def _draft(award: Award, run: Level, *, stood_down_for: str = "") -> InstructionIssued:
    reason = stood_down_for or "; ".join(problem.cause for problem in while_barred(award.provider))
    price_e4 = award.utilisation_price_e4 or 0
    state = State.STOOD_DOWN if reason else State.ISSUED
    return for_award(award, Kind.SCHEDULED, run, price_e4=price_e4, state=state.value, reason=reason)


def issue_scheduled(*, by: Actor, now: datetime) -> int:
    """Issue what is about to start, and whatever was missed while the portal was down. Gives the number issued."""
    # Runs are issued in order of time, so none is outstanding before the latest that has been.
    done = instructions.standing().filter(kind=Kind.SCHEDULED).aggregate(last=Max("starts_at"))["last"]
    windows = _windows().filter(starts_at__lte=now + LEAD)
    if done:
        windows = windows.filter(ends_at__gt=min(done, now))
    horizon, issued = to_minute(now + LEAD), 0
    due = [run for run in _unissued(list(windows)) if run[1].start <= horizon]
    for some in chunks(due, RUNS_AT_ONCE):
        with log.locked(log.MARKET):
            last = some[-1][1].start
            own = windows.filter(starts_at__lte=from_minute(last), ends_at__gt=from_minute(some[0][1].start))
            runs = _unissued(list(own.among("award_id", (award.id for award, _ in some))))
            issued += len(issue([_draft(award, run) for award, run in runs if run.start <= last], by=by, now=now))
    return issued


def stand_down_schedule(*, award: Award, period: Span, reason: str, by: Actor, now: datetime) -> int:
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
            stop(instruction=row, end=end, at_once=True, reason=reason, by=by, now=now)
        windows = _windows().filter(award=award, starts_at__lt=stretch.ends_at, ends_at__gt=stretch.starts_at)
        drafts = [
            _draft(award, Level(start, end, run.watts), stood_down_for=reason)
            for _, run in _unissued(list(windows))
            for start, end in intersect([(run.start, run.end)], [period])
        ]
        if not drafts and not signalled:
            raise broken("nothing-scheduled", "the award has no scheduled delivery in that period")
        return len(signalled) + len(issue(drafts, by=by, now=now))
