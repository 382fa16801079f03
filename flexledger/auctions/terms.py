"""What markets, needs, bids and outcomes say. The log stores these, so fields may only be added.

A half hour goes by its start: minutes since 1970 or, in a standing bid, minutes after midnight by the London clock.
"""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Annotated

from msgspec import Struct, field

from flexledger.core import typed
from flexledger.core.calendar import MINUTES_PER_DAY, london_at, to_minute
from flexledger.core.errors import Problem, quote
from flexledger.core.inputs import Format
from flexledger.core.text import parse_ref, parse_text
from flexledger.core.values import Capacity, Name, Pence, Price, Ref, choice, whole
from flexledger.rules.assets import DEMAND_DOWN
from flexledger.rules.auctions import HALF_HOUR, PRICINGS, Outcome, Step
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import DAYS, Days, format_clock
from flexledger.trades.values import Direction

PRODUCT = PRODUCTS["scheduled-utilisation"]
MAX_MARKET_REF_LENGTH = 60
"""Which leaves room for the day and a number in an award's ref."""
DAYS_AHEAD = 31
LEAST_NOTICE_MINUTES = 30
"""From the gate to delivery: time to clear, and then for the signal."""


def _parse_time_of_day(value: object) -> int:
    if (minutes := typed.typed_clock(value)) is None or minutes >= MINUTES_PER_DAY:
        raise ValueError(f"{quote(value)} is not a time of day, such as 12:00")
    return minutes


MarketRef = Annotated[str, Format(lambda value: parse_ref(parse_text(value, longest=MAX_MARKET_REF_LENGTH)))]
AuctionPricing = Annotated[str, choice(PRICINGS, "pricing")]
TimeOfDay = Annotated[int, Format(_parse_time_of_day, format_clock)]
"""Minutes after midnight by the London clock."""
DaysBefore = Annotated[int, whole(0, 7)]


def half_hours_of(day: date) -> range:
    """The start of each: 48 of them, or 46 or 50 when the clocks change."""
    return range(to_minute(london_at(day)), to_minute(london_at(day + timedelta(days=1))), HALF_HOUR)


class MarketTerms(Struct, frozen=True, kw_only=True):
    ref: MarketRef
    name: Name
    zones: list[Ref]
    direction: Direction = DEMAND_DOWN
    days: Days = field(default_factory=lambda: list(DAYS))
    """Of delivery."""
    pricing: AuctionPricing = "pay-as-bid"
    least_bid_w: Capacity | None = None
    """Of a bid's steps together, in each half hour."""
    ceiling_e4: Price
    """For a need that gives none."""
    publish_time: TimeOfDay = 10 * 60
    publish_days_before: DaysBefore = 1
    gate_time: TimeOfDay = 12 * 60
    gate_days_before: DaysBefore = 1
    spend_limit_pence: Pence | None = None
    """A day's result that would cost more waits for staff."""

    def problems(self) -> Iterator[Problem]:
        if not self.zones:
            yield Problem("zones", "must name at least one")
        if (-self.publish_days_before, self.publish_time) >= (-self.gate_days_before, self.gate_time):
            yield Problem("gate_time", "the gate must come after the needs are published")
        if not self.gate_days_before and self.gate_time > MINUTES_PER_DAY - HALF_HOUR - LEAST_NOTICE_MINUTES:
            yield Problem("gate_time", "leaves no half hour of the day to buy")
        if (self.spend_limit_pence or 0) < 0:
            yield Problem("spend_limit", "must not be negative")

    def runs_on(self, day: date) -> bool:
        return DAYS[day.weekday()] in self.days

    def publishes_at(self, day: date) -> datetime:
        return london_at(day - timedelta(days=self.publish_days_before), self.publish_time)

    def gate_at(self, day: date) -> datetime:
        return london_at(day - timedelta(days=self.gate_days_before), self.gate_time)


class Needed(Struct, frozen=True, array_like=True):
    power_w: int
    ceiling_e4: int | None
    """`None` is the auction's default."""


class BidTerms(Struct, frozen=True, kw_only=True, omit_defaults=True):
    unit_ids: list[int]
    offers: dict[int, list[Step]]
    """By half hour, in order."""
    is_divisible: bool = True
    max_wh: int | None = None


class BidOutcome(Struct, frozen=True, omit_defaults=True):
    half_hours: dict[int, Outcome]
    """For every half hour that was offered, in order."""
    note: str = ""
    """Whatever kept it out of any of them, in full."""

    @property
    def accepted_w(self) -> int:
        """Summed over the half hours."""
        return sum(each.accepted_w for each in self.half_hours.values())
