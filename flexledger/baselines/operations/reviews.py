"""What providers ask about their baselines, and what staff decide."""

from datetime import date, datetime, timedelta
from typing import Annotated, Literal

from flexledger.baselines import slips
from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.calculation.market_state import MarketState
from flexledger.baselines.calculation.planning import DayPlan
from flexledger.baselines.calculation.results import Calculator
from flexledger.baselines.days import Days
from flexledger.baselines.events import ReviewOpened
from flexledger.baselines.models import Review
from flexledger.baselines.operations.methods import MethodAssignment, assign_method
from flexledger.baselines.operations.refreshing import refresh, refresh_later, review_closed
from flexledger.baselines.recipes import BaselineRun, as_runs
from flexledger.core.calendar import date_text, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import InvalidInput, Problem, broken
from flexledger.core.inputs import Input, checked
from flexledger.core.values import Reason, choice
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit
from flexledger.rules.assets import NOMINATION, PRIOR_YEAR

MAX_DAYS_RECALCULATED = 62
_LOOK_AHEAD = timedelta(days=366)

Kind, State = Review.Kind, Review.State
Verdict = Literal[Review.State.APPROVED, Review.State.REJECTED, Review.State.CLOSED]

_REQUESTS = (Kind.RECALCULATION.value, Kind.NOMINATION.value)
RequestKind = Annotated[str, choice(_REQUESTS, "kind")]


class ReviewRequest(Input):
    kind: RequestKind
    from_date: date | None = None
    """With none, tomorrow."""
    reason: Reason


@checked
def recalculate(*, unit: Unit, days: Days, by: Actor, now: datetime) -> int:
    """Calculate again at once, and give the number of new versions. What needs approval still needs it."""
    if not 0 <= (days.last - days.first).days < MAX_DAYS_RECALCULATED:
        raise InvalidInput(
            [Problem("last_date", f"must be from 0 to {MAX_DAYS_RECALCULATED - 1} days after the first")]
        )
    return refresh(provider_id=unit.provider_id, wanted={unit.id: days.each()}, is_forced=True, by=by, now=now)


def _prior_year_change(unit: Unit, first: date, position: int, now: datetime) -> list[list[BaselineRun]]:
    """The unit's next prior-year baseline as it stands, and as it would be with every correction."""
    days = Days(first, first + _LOOK_AHEAD)
    market = MarketState([unit.id], days, now=now)
    for plan in (DayPlan(market, unit.id, day) for day in days.each()):
        if draft := next((draft for draft in plan.drafts() if draft.method == PRIOR_YEAR), None):
            recipe = plan.finished(draft)
            builder = CaseBuilder(unit.provider_id, [recipe])
            calculator = Calculator(builder, position)
            both = [
                calculator.part(unit.id, recipe, until) for until in (calculator.counts_until(plan, recipe), position)
            ]
            if cause := both[1][0].cause:
                raise broken("recalculation-impossible", cause)
            return [as_runs(series) for _, series in both]
    raise broken(
        "not-prior-year", "the unit has no prior-year baseline to come; any other is recalculated without approval"
    )


@checked
def request_review(*, unit: Unit, request: ReviewRequest, by: Actor, now: datetime) -> Review:
    """Ask to recalculate a prior-year baseline, or to move to nomination."""
    kind, reason, tomorrow = request.kind, request.reason, london_date(now) + timedelta(days=1)
    if (day := request.from_date or tomorrow) < tomorrow:
        raise broken("request-backdated", f"must be {date_text(tomorrow)} or later", "from_date")
    with log.snapshot():
        [position] = log.heads(unit.provider_id)
        in_force, proposed = _prior_year_change(unit, day, position, now) if kind == Kind.RECALCULATION else ([], [])
    wish = "to have its prior-year baseline recalculated" if kind == Kind.RECALCULATION else "to nominate its baseline"
    event = ReviewOpened(
        provider_id=unit.provider_id,
        unit_id=unit.id,
        kind=kind,
        day=day,
        summary=f"The provider asks {wish} from {date_text(day)}.",
        reason=reason,
        readings_position=position,
        in_force=in_force,
        proposed=proposed,
    )
    with log.locked(log.MARKET):
        if waiting := Review.objects.filter(unit=unit, kind=kind, state=State.WAITING).first():
            if (waiting.day, waiting.reason, waiting.readings_position) == (day, reason, position):
                return waiting
            log.append([review_closed(waiting, State.LAPSED, waiting.day, "The provider asked again.")], by=by, at=now)
        log.append([event], by=by, at=now)
        return Review.objects.get(id=log.heads(log.MARKET)[0])


@checked
def decide(
    *,
    review: Review,
    state: Verdict,
    from_date: date | None = None,
    decision: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    """An accuracy review is only closed: staff act on it by assigning another method or by an override."""
    if (state == State.CLOSED) != (review.kind == Kind.ACCURACY):
        raise broken("review-kind", f"a review of this kind cannot be {state}")
    is_request = review.kind in _REQUESTS
    day = from_date if from_date and is_request else review.day
    with log.locked(log.MARKET):
        if not Review.objects.filter(id=review.id, state=State.WAITING).exists():
            raise broken("review-decided", "it has already been decided, or overtaken by another")
        if is_request and state == State.APPROVED:
            confirmed.require(slips.from_date_doubts(day, now))
        log.append([review_closed(review, state, day, decision)], by=by, at=now)
        if state != State.APPROVED:
            return
        if review.kind == Kind.NOMINATION:
            assignment = MethodAssignment(method=NOMINATION, from_date=day, reason=decision)
            assign_method(unit=review.unit, assignment=assignment, by=by, now=now)
        else:
            last = None if is_request else day
            refresh_later(provider_id=review.provider_id, unit_ids=[review.unit_id], first=day, last=last, now=now)
