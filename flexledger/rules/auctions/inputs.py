"""What the auction is given. Each type refuses to be built with values that the rules do not allow."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

from msgspec import Struct

from flexledger.core.calendar import format_instant
from flexledger.core.errors import InvalidInput, Problem, TooLarge, quote
from flexledger.core.money import MAX_PRICE_POUNDS, PRICE_PLACES, format_price
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS
from flexledger.rules.auctions.reasons import ACCEPTED, REASONS

Pricing = Literal["pay-as-bid", "pay-as-clear"]
PRICINGS: tuple[Pricing, ...] = get_args(Pricing)

HALF_HOUR = 30
MAX_STEPS = 10
MAX_HALF_HOURS = 50
"""The day on which the clocks go back."""
MAX_BIDS = 10_000

OFF_THE_HALF_HOUR = "must be on the hour or the half hour"
_MAX_PRICE_E4 = MAX_PRICE_POUNDS * 10**PRICE_PLACES
_PRICE_RANGE = f"must be from 0 to {MAX_PRICE_POUNDS:,}"


class Step(NamedTuple):
    power_w: int
    """On top of the cheaper steps."""
    price_e4: int


class Need(Struct, frozen=True, kw_only=True):
    start: int
    """In minutes since 1970, like every start here."""
    power_w: int
    ceiling_e4: int

    def __post_init__(self) -> None:
        place = f"need at {format_instant(self.start)}"
        _refuse(Problem(place, cause) for cause in self._objections())

    def _objections(self) -> Iterator[str]:
        if self.start % HALF_HOUR:
            yield OFF_THE_HALF_HOUR
        if self.power_w < 0:
            yield "must not be negative"
        if self.power_w > MAX_WATTS:
            yield BEYOND_LIMIT
        if not 0 <= self.ceiling_e4 <= _MAX_PRICE_E4:
            yield f"the ceiling {_PRICE_RANGE}"


class Bid(Struct, frozen=True, kw_only=True):
    id: str
    offers: Mapping[int, Sequence[Step]]
    """By the start of the half hour, cheapest first."""
    is_divisible: bool = True
    max_wh: int | None = None
    left_out: Mapping[int, str] = {}
    """Half hours in which the bid may not compete, each with its key of `REASONS`."""

    def __post_init__(self) -> None:
        _refuse(problem.within(f"bid {quote(self.id)}") for problem in self._problems())

    def _problems(self) -> Iterator[Problem]:
        if self.max_wh is not None and self.max_wh < 0:
            yield Problem("", "the most kWh must not be negative")
        if len(self.offers) > MAX_HALF_HOURS:
            yield Problem("", f"offers more than the {MAX_HALF_HOURS} half hours of the longest day")
            return
        for start, steps in self.offers.items():
            if start % HALF_HOUR:
                yield Problem(format_instant(start), OFF_THE_HALF_HOUR)
            for cause in step_objections(steps):
                yield Problem(format_instant(start), cause)
        for start, reason in self.left_out.items():
            if reason not in REASONS or reason == ACCEPTED:
                yield Problem(format_instant(start), f"{quote(reason)} is not a reason to leave it out")


class Auction(Struct, frozen=True, kw_only=True):
    needs: Sequence[Need]
    bids: Sequence[Bid]
    """In order of arrival."""
    pricing: Pricing = "pay-as-bid"

    def __post_init__(self) -> None:
        check_counts(needs=len(self.needs), bids=len(self.bids))
        _refuse(self._problems())

    def _problems(self) -> Iterator[Problem]:
        if self.pricing not in PRICINGS:
            yield Problem("pricing", f"must be one of {', '.join(PRICINGS)}")
        for start, times in Counter(need.start for need in self.needs).items():
            if times > 1:
                yield Problem(f"need at {format_instant(start)}", "is listed twice")
        for bid_id, times in Counter(bid.id for bid in self.bids).items():
            if times > 1:
                yield Problem(f"bid {quote(bid_id)}", "is listed twice")


def check_counts(*, needs: int, bids: int) -> None:
    if needs > MAX_HALF_HOURS:
        raise TooLarge([Problem("needs", f"has more than the {MAX_HALF_HOURS} half hours of the longest day")])
    if bids > MAX_BIDS:
        raise TooLarge([Problem("bids", f"has more than the limit of {MAX_BIDS:,} bids")])


def step_objections(steps: Sequence[Step]) -> Iterator[str]:
    """What is wrong with one half hour's steps, wherever they were typed."""
    if not 1 <= len(steps) <= MAX_STEPS:
        yield f"must have from 1 to {MAX_STEPS} steps, not {len(steps):,}"
        return
    total_w, before_e4 = 0, -1
    for number, (power_w, price_e4) in enumerate(steps, 1):
        if power_w <= 0:
            yield f"step {number} must be of more than 0 kW"
        if not 0 <= price_e4 <= _MAX_PRICE_E4:
            yield f"step {number}'s price {_PRICE_RANGE}"
        elif price_e4 <= before_e4:
            yield f"prices must rise, but step {number} is at {format_price(price_e4)} after {format_price(before_e4)}"
        total_w, before_e4 = total_w + power_w, price_e4
    if total_w > MAX_WATTS:
        yield f"the sum of the steps {BEYOND_LIMIT}"


def _refuse(problems: Iterable[Problem]) -> None:
    if found := list(problems):
        raise InvalidInput(found)
