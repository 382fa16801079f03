"""Products that dispatch themselves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from django.db.models import Exists, OuterRef

from flexledger.core.calendar import (
    END_OF_TIME,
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
from flexledger.rules.dispatch.outages import Outage
from flexledger.rules.dispatch.schedule import scheduled_runs
from flexledger.rules.products import PRODUCTS, SIGNAL_MINUTES
from flexledger.rules.reductions import Level
from flexledger.rules.scope import Stretch
from flexledger.trades.models import AvailabilityWindow, Award

LEAD = timedelta(minutes=SIGNAL_MINUTES, seconds=30)
"""A little over the notice, so that the scheduler's own delay never eats into it."""

RUNS_AT_ONCE = 50
LONGEST_STAND_DOWN_DAYS = 31

_LONGEST_RUN_MINUTES = MINUTES_PER_DAY + 60
"""The day on which the clocks go back."""

Kind, State = Instruction.Kind, Instruction.State
Run = tuple[Award, Level]


def _windows(during: Span) -> ReadModelQuerySet[AvailabilityWindow]:
    codes = [code for code, product in PRODUCTS.items() if product.is_scheduled]
    rows = AvailabilityWindow.objects.filter(is_firm=True, award__product__in=codes, capacity_w__gt=0)
    rows = rows.filter(starts_at__lt=from_minute(during.end), ends_at__gt=from_minute(during.start))
    return rows.select_related("award__dispatch_group", "award__provider")


def _prevented(award: Award, own: Sequence[Outage]) -> list[tuple[int, int]]:
    """Where notices lower an event, it is issued whole and settlement applies those that staff accept."""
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
    out, runs = {} if despite_outages else outages.outages_by_group(awards, near), []
    for window in sorted(windows, key=lambda window: (window.start, window.award_id)):
        award, group_id = window.award, window.award.dispatch_group.id
        # What fell before the award reached the portal is the other system's history.
        without = [(0, max(next_minute(award.recorded_at), reach.start)), (reach.end, END_OF_TIME)]
        without += [span for other in neighbours[group_id] for span in taken[other]]
        without += _prevented(award, out.get(group_id, ()))
        step = schemes.named(award.scheme).step_minutes
        for start, end in scheduled_runs(window.start, window.end, without=aligned(without, step)):
            if start < during.end and end > during.start:
                runs.append((award, Level(start, end, window.capacity_w)))
                taken[group_id].append((start, end))
    return sorted(runs, key=lambda run: (run[1].start, run[0].id))


def _draft(award: Award, run: Level, *, stood_down_for: str = "") -> InstructionIssued:
    reason = stood_down_for or "; ".join(problem.cause for problem in while_barred(award.provider))
    price_e4 = award.utilisation_price_e4 or 0
    state = State.STOOD_DOWN if reason else State.ISSUED
    return for_award(award, Kind.SCHEDULED, run, price_e4=price_e4, state=state.value, reason=reason)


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
            starts = Span(max(some[0][1].start, during.start), max(some[-1][1].start, during.start) + 1)
            own = _windows(starts).among("award_id", (award.id for award, _ in some))
            issued += len(issue([_draft(award, run) for award, run in _unissued(list(own), starts)], by=by, now=now))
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
        windows = list(_windows(period).filter(award=award))
        drafts = [
            _draft(award, Level(start, end, run.watts), stood_down_for=reason)
            # Time that is unavailable is stood down too, or withdrawing the notice would bring it back.
            for _, run in _unissued(windows, period, despite_outages=True)
            for start, end in intersect([(run.start, run.end)], [period])
        ]
        if not drafts and not signalled:
            raise broken("nothing-scheduled", "the award has no scheduled delivery in that period")
        return len(signalled) + len(issue(drafts, by=by, now=now))
