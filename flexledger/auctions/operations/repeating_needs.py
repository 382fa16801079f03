"""The same need in many zones, at the same times on many days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

from flexledger.auctions.inputs import MAX_NEEDS_AT_ONCE, NeedDraft, NeededPower
from flexledger.auctions.models import Market
from flexledger.auctions.operations.needs import set_needs
from flexledger.auctions.queries.markets import auction_on
from flexledger.auctions.terms import DAYS_AHEAD, LEAST_NOTICE_MINUTES, half_hours_of
from flexledger.core.calendar import MINUTES_PER_DAY, date_text, london_at, to_minute
from flexledger.core.errors import Problem, Refusal, TooLarge, broken
from flexledger.core.inputs import checked
from flexledger.core.values import Price, Ref
from flexledger.eventlog.actors import Actor
from flexledger.rules.auctions import HALF_HOUR
from flexledger.rules.requirements import DAYS, Clock, ClockEnd, Days


@dataclass(frozen=True, kw_only=True)
class RepeatingNeed:
    zones: Sequence[Ref]
    first_date: date
    last_date: date
    days: Days | None = None
    """`None` is every day on which the market runs."""
    start: Clock = 0
    end: ClockEnd = MINUTES_PER_DAY
    power_w: NeededPower
    """Zero takes needs away."""
    ceiling_e4: Price | None = None
    replaces: bool = False
    """Whether the zones' needs at other times of those days are taken away."""

    def problems(self) -> Iterator[Problem]:
        if self.last_date < self.first_date:
            yield Problem("last_date", "must not be before the first day")
        elif (self.last_date - self.first_date).days > DAYS_AHEAD:
            yield Problem("last_date", f"needs can be set up to {DAYS_AHEAD} days ahead")
        if self.end <= self.start:
            yield Problem("end", "must be after the start; set a need that crosses midnight in two parts")


class NeedsChanged(NamedTuple):
    days: list[date]
    half_hours: int


@checked
def set_repeating_need(*, market: Market, need: RepeatingNeed, by: Actor, now: datetime) -> NeedsChanged:
    """On all of its days or on none. Those on which the market does not run are passed over."""
    span = (need.first_date + timedelta(days=n) for n in range((need.last_date - need.first_date).days + 1))
    days = [day for day in span if market.terms.runs_on(day) and DAYS[day.weekday()] in (need.days or DAYS)]
    if not days:
        raise broken("market-days", "the market runs on none of these days", "first_date")
    parts = [(date_text(day), *part) for day in days for part in _parts(market, need, day)]
    if len(parts) * len(need.zones) > MAX_NEEDS_AT_ONCE:
        raise TooLarge(f"that is more than {MAX_NEEDS_AT_ONCE:,} needs; choose fewer zones or days")
    drafts = [
        NeedDraft(place=place, zone=zone, start=start, end=end, power_w=watts, ceiling_e4=need.ceiling_e4)
        for place, start, end, watts in parts
        for zone in need.zones
    ]
    try:
        return NeedsChanged(days, set_needs(market=market, needs=drafts, by=by, now=now))
    except Refusal as refusal:
        refusal.problems, refusal.unlisted = list(dict.fromkeys(refusal.problems)), 0  # Each zone has the same.
        raise


def _parts(market: Market, need: RepeatingNeed, day: date) -> Iterator[tuple[int, int, int]]:
    """Each start, end and power. Nothing is taken away from before a gate on the day itself, where no need can be."""
    whole, notice_ends = half_hours_of(day), to_minute(auction_on(market, day).gate_at) + LEAST_NOTICE_MINUTES
    earliest = max(whole.start, notice_ends + -notice_ends % HALF_HOUR)
    start, end = (to_minute(london_at(day, clock)) for clock in (need.start, need.end))
    others = [(whole.start, start, 0), (end, whole.stop, 0)] if need.replaces else []
    for since, until, watts in [(start, end, need.power_w), *others]:
        if (since := since if watts else max(since, earliest)) < until:
            yield since, until, watts
