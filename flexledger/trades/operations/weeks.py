"""The weekly cycle: declarations and reduced prices until Wednesday midnight, then acceptance on Thursday."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import field
from datetime import datetime

from django.db.models import Exists, OuterRef

from flexledger.core.calendar import (
    END_OF_TIME,
    MINUTES_PER_DAY,
    from_minute,
    intersect,
    london_date,
    london_text,
    merge,
    subtract,
    to_minute,
)
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Conflict, Problem, RuleBroken, broken, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.lists import chunks
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Price
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules.cycles import Week
from flexledger.rules.payments.case import Window
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import DAYS, Clock, ClockEnd, Days, weekly_spans
from flexledger.trades.events import (
    AcceptedWindow,
    AvailabilityDeclared,
    AwardEnded,
    UtilisationPriceReduced,
    WeekCutOff,
    WeekDecided,
)
from flexledger.trades.models import Award, AwardWeek, Opportunity
from flexledger.trades.queries import weeks
from flexledger.trades.queries.declarations import enters_juc
from flexledger.trades.queries.overlaps import stored_overlaps
from flexledger.trades.terms import DeclarationTerms

WEEKS_AT_ONCE = 10

State = AwardWeek.State


class Acceptance(Input):
    """The times of the week to accept, and the most from each award. The default is all that was declared."""

    days: Days = field(default_factory=lambda: [*DAYS])
    start: Clock = 0
    end: ClockEnd = MINUTES_PER_DAY
    most_w: Capacity | None = None

    def problems(self) -> Iterator[Problem]:
        if self.end <= self.start:
            yield Problem("end", "must be after the start", "weekly-acceptance")


ALL_DECLARED = Acceptance()


def _refuse_unless_open(award: Award, week: Week, now: datetime, *, is_settled: bool) -> None:
    """`is_settled` catches a request that was in time when it arrived, but reached the lock after the cut-off did."""
    if not weeks.windows_in(week, [award.id], firm=not award.is_weekly):
        raise broken("outside-award", f"the award has no period in {week.name}")
    if now >= week.cut_off_at or is_settled:
        raise broken("weekly-cut-off", f"the cut-off for {week.name} was {london_text(week.cut_off_at)}")


def _too_short(award: Award, week: Week | None, terms: DeclarationTerms, now: datetime) -> Iterator[Problem]:
    """A group that offers no time as long as its minimum run could never be called, yet would be paid to be ready."""
    least, longest = weeks.limits_under(award, terms).min_run_minutes or 0, 0
    each = week or Week.containing(london_date(max(now, award.starts_at or now)))
    while longest < least and not weeks.has_ended_by(award, each):
        offered = merge((window.start, window.end) for window in weeks.offer_under(award, each, terms)[0])
        longest, each = max([longest, *(end - start for start, end in offered)]), each.plus(1)
        if week or not award.ends_at:
            break
    if 0 < longest < least:
        cause = f"a run of {least:,} minutes could never be called: you declare at most {longest:,} minutes on end"
        yield Problem("min_run_minutes", cause, "run-time")


def refuse_unless_declarable(award: Award, week: Week | None, *, now: datetime) -> None:
    refuse_if_any(while_barred(Provider.objects.get(id=award.provider_id)))
    if not award.is_weekly:
        raise broken(
            "award-is-firm", "this award's availability was fixed when it was made, and is not declared weekly"
        )
    if week:
        _refuse_unless_open(award, week, now, is_settled=bool(weeks.week_of(award, week).state))


@checked
def declare(*, award: Award, week: Week | None, terms: DeclarationTerms, by: Actor, now: datetime) -> None:
    """Declare for one week or, with no week, for every later week that has no declaration of its own."""

    def write() -> None:
        refuse_unless_declarable(award, week, now=now)
        event = AvailabilityDeclared(
            provider_id=award.provider_id, award_id=award.id, monday=week.monday if week else None, terms=terms
        )
        log.append([event], by=by, at=now)

    def check(position: int) -> Checked[None]:
        refuse_unless_declarable(award, week, now=now)
        problems = [*weeks.limits_under(award, terms).broken_rules(), *_too_short(award, week, terms, now)]
        if terms.capacity_w > (most := max(award.windows.values_list("capacity_w", flat=True), default=0)):
            problems.append(
                Problem("capacity_kw", f"is more than the {format_kw(most)} kW awarded", "declared-capacity")
            )
        refuse_if_any(problems)
        return Checked(lambda: optimistic.has_moved_for(award.provider_id, [AwardEnded], since=position), write)

    optimistic.record_one(check)


def refuse_unless_competing(award: Award, week: Week, *, now: datetime) -> None:
    refuse_if_any(while_barred(Provider.objects.get(id=award.provider_id)))
    if not enters_juc(award):
        raise broken("juc", "only a firm, long-term Dynamic award enters the joint utilisation competition")
    competitions = Opportunity.objects.filter(
        zone_id=award.zone_id, closes_at=week.cut_off_at, starts_at=week.starts_at
    )
    _refuse_unless_open(award, week, now, is_settled=competitions.filter(stage__in=("closed", "awarded")).exists())


@checked
def reduce_utilisation_price(*, award: Award, week: Week, price_e4: Price, by: Actor, now: datetime) -> None:
    """Enter a long-term award into the week's competition below its capped price, which is then what it is paid."""
    with log.locked(log.MARKET):
        refuse_unless_competing(award, week, now=now)
        if price_e4 > (cap := award.utilisation_price_e4 or 0):
            raise broken(
                "utilisation-cap", f"is above the award's capped price of {format_price(cap)}", "utilisation_price"
            )
        if price_e4 != weeks.utilisation_price(award, week):
            event = UtilisationPriceReduced(
                provider_id=award.provider_id,
                award_id=award.id,
                monday=week.monday,
                price_e4=price_e4,
                sealed_until=week.cut_off_at,
            )
            log.append([event], by=by, at=now)


def _decide(award: Award, week: Week, state: AwardWeek.State, windows: Iterable[Window]) -> WeekDecided:
    return WeekDecided(
        provider_id=award.provider_id,
        award_id=award.id,
        monday=week.monday,
        state=state.value,
        windows=[*map(AcceptedWindow.of, windows)],
    )


def _cut_off(award: Award, week: Week, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if weeks.week_of(award, week).state:
            return
        offered, limits = weeks.offer_for(award, week)
        if any(while_barred(Provider.objects.get(id=award.provider_id))):
            offered = []
        event = WeekCutOff(
            provider_id=award.provider_id,
            award_id=award.id,
            monday=week.monday,
            offered=[*map(AcceptedWindow.of, offered)],
            limits=limits,
        )
        log.append([event], by=by, at=now)
        if offered and PRODUCTS[award.product].is_restore:
            log.append([_decide(award, week, State.ACCEPTED, offered)], by=by, at=now)


@checked
def advance_weeks(*, by: Actor, now: datetime) -> None:
    """Take declarations at the cut-off, accept Restore's, and let the rest lapse when acceptance ends."""
    this_week, hour = Week.containing(london_date(now)), registry.parameters().acceptance_hour
    for week in (week for week in (this_week, this_week.plus(1)) if now >= week.cut_off_at):
        taken = AwardWeek.objects.filter(monday=week.monday).exclude(state="").values("award_id")
        running = Award.objects.filter(is_weekly=True, starts_at__lt=week.ends_at, ends_at__gt=week.starts_at).exclude(
            id__in=taken
        )
        for award in running.filter(Exists(weeks.touching(week, firm=False).filter(award=OuterRef("id")))).order_by(
            "id"
        ):
            _cut_off(award, week, by, now)
    waiting = AwardWeek.objects.filter(state=State.DECLARED).select_related("award")
    for row in (row for row in waiting.order_by("id") if now >= Week(row.monday).accept_by(hour=hour)):
        with log.locked(log.MARKET):
            if waiting.filter(id=row.id).exists():
                log.append([_decide(row.award, Week(row.monday), State.NOT_REQUIRED, ())], by=by, at=now)


@checked
def accept_week(
    *,
    rows: Sequence[AwardWeek],
    wanted: Acceptance = ALL_DECLARED,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> int:
    """Accept or arm what was declared for the times wanted, and count the awards that gained any.

    What is accepted is owed, so a later call can add to it but nothing takes it back. All are checked before any is
    stored, and they are then stored a few at a time.
    """
    with log.snapshot():
        gaining = {(event.award_id, event.monday) for event in _acceptances(rows, wanted, now)}
    if not gaining:
        cause = "nothing more was declared for those times; the capacity of a time that is accepted is fixed"
        raise broken("weekly-acceptance", cause)
    confirmed.require(
        _limit_doubts(wanted.most_w, declared_w=max((w for row in rows for *_, w in row.offered), default=0))
    )
    accepted = 0
    for some in chunks((row for row in rows if (row.award_id, row.monday) in gaining), WEEKS_AT_ONCE):
        with log.locked(log.MARKET):
            try:
                events = _acceptances(some, wanted, now)
            except RuleBroken as refusal:
                raise Conflict(f"{refusal}; {accepted:,} were accepted before that") from None
            log.append(events, by=by, at=now)
        accepted += len(events)
    return accepted


def _acceptances(rows: Sequence[AwardWeek], wanted: Acceptance, now: datetime) -> list[WeekDecided]:
    hour, events = registry.parameters().acceptance_hour, []
    for row in AwardWeek.objects.select_related("award__provider").order_by("id").among("id", (row.id for row in rows)):
        week, award = Week(row.monday), row.award
        if not row.state:
            raise broken("weekly-cut-off", f"declarations are open until {london_text(week.cut_off_at)}", award.ref)
        if now >= week.accept_by(hour=hour) or row.state == State.NOT_REQUIRED:
            raise broken(
                "weekly-acceptance", f"acceptance ended at {london_text(week.accept_by(hour=hour))}", award.ref
            )
        refuse_if_any(problem.within(award.ref) for problem in while_barred(award.provider))
        firm = [(w.start, w.end) for w in weeks.windows_in(week, [award.id], firm=True)[award.id]]
        asked = weekly_spans(week, wanted.days, wanted.start, wanted.end)
        spans = subtract(asked, [*firm, (to_minute(award.ends_at or week.ends_at), END_OF_TIME)])
        refuse_if_any(_sold_elsewhere(award, week, intersect(spans, ((s, e) for s, e, _ in row.offered))))
        windows = [
            Window(start, end, min(watts, wanted.most_w or watts), award.availability_price_e4 or 0)
            for first, last, watts in row.offered
            for start, end in intersect([(first, last)], spans)
            if end > start
        ]
        if windows:
            events.append(
                _decide(award, week, State.ARMED if PRODUCTS[award.product].is_armed else State.ACCEPTED, windows)
            )
    return events


def _sold_elsewhere(award: Award, week: Week, spans: Sequence[tuple[int, int]]) -> Iterator[Problem]:
    """An overlap that is already stored must not become a second payment."""
    for overlap in stored_overlaps(award):
        firm = weeks.windows_in(week, [overlap.other.id], firm=True)[overlap.other.id]
        if clash := intersect(spans, ((w.start, w.end) for w in firm)):
            when = london_text(from_minute(clash[0][0]))
            cause = f"unit {overlap.unit} is already sold in award {overlap.other} for {when}"
            yield Problem(award.ref, cause, "sold-twice")


def _limit_doubts(most_w: int | None, *, declared_w: int) -> Iterator[Problem]:
    if most_w and most_w * 100 < declared_w:
        cause = f"{format_kw(most_w)} kW is under 1% of the {format_kw(declared_w)} kW declared; was it meant as MW?"
        yield Problem("", cause, "unlikely-power")
